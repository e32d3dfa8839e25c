"""From a `Resolve` to the degrees and the step of a run."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base import log
from ..base.arrays import REAL, Array
from ..mesh.geometry import largest_with_place
from ..model.flux import Flux
from ..model.problem import Problem
from ..model.resolve import Resolve
from ..shot.recording import Recording
from ..space.space import MAX_DEGREE, Space
from ..stepping.stepper import Method
from .cells import Cells
from .economy import cheapest
from .implicit import implicit_step
from .in_space import SpatialErrors
from .in_time import accurate_step, step_error
from .speeds import Speeds
from .survey import Survey

_SHARE_OF_STEP = 0.5
"""The share of the tolerance that the step may take."""

_SAMPLING_DEGREE = 2
"""The material is read at this degree's quadrature points."""

_MOST_RADIANS = 1e12
"""An ω T above this, or below its inverse, is taken for a mistake."""

_LEAST_IN_SINGLE = {"u": 1e-5, "others": 1e-3}
"""The tolerances that rounding in single precision allows, by what is recorded."""

_TOO_NEAR = 2
"""At a receiver within about so many cells of a source, no degree can be relied on."""


@dataclass(frozen=True)
class Plan:
    """What a `Resolve` comes to.

    Attributes:
        degrees: That of each owned cell.
        dt: The step, or None if an explicit method is still to find its limit.
        longest_step: The longest that is accurate enough.
    """

    degrees: Array
    dt: float | None
    longest_step: float


def plan(
    request: Resolve,
    problem: Problem,
    method: Method,
    *,
    T: float | None,
    dt: float | None,
    receivers: Any,
    recording: Recording,
    flux: Flux | None = None,
    degrees: Array | None = None,
) -> Plan:
    """Choose what is left open, and warn of whatever misses the tolerance. Collective.

    A run that resumes has its checkpoint's `dt` and `degrees`.
    """
    msh, omega, tolerance = problem.mesh, request.omega, request.tolerance
    if T is None:
        raise ValueError("Resolve needs T, since errors grow with the length of a run: give T")
    if not 1 / _MOST_RADIANS < omega * T < _MOST_RADIANS:
        raise ValueError(
            f"T = {T:g} is {request.frequency * T:.3g} periods of Resolve's frequency, "
            f"{request.frequency:g}; check their units"
        )
    cells = Cells(problem)
    nowhere = np.zeros(cells.count, bool)
    samples = Space(msh, np.full(cells.count, _SAMPLING_DEGREE), 1, nowhere, nowhere)
    speeds = Speeds.of(problem, samples, omega, T)
    survey = Survey.of(problem, receivers, recording)
    errors = SpatialErrors(cells, speeds, survey, omega, T)

    longest = accurate_step(method, omega, T, _SHARE_OF_STEP * tolerance)
    if degrees is None:
        least = errors.least_degrees(tolerance)
        degrees = cheapest(
            cells, least, speeds.fastest, problem.kinematics.components, dt or longest
        )
        remedy = f"even degree {MAX_DEGREE} is too low in %d of the cells; make them smaller"
    else:
        remedy = "the checkpoint's degrees, which a restart keeps, are too low in %d of the cells"
    _report(request, cells, degrees, errors.at(degrees), remedy)
    _warn_of_near_receivers(request, cells, survey)
    _warn_of_rounding(request, cells, method, recording)

    if dt is None and method.is_implicit:
        dt = implicit_step(problem, degrees, flux, method, T, longest)
    elif dt is not None and (error := step_error(method, omega, T, dt)) > tolerance:
        log.warn(
            msh.comm,
            "for %s, the step dt = %.3g is too long, and the error may be %.2g; take %d steps",
            request,
            dt,
            min(error, 1),
            math.ceil(T / longest),
        )
    return Plan(degrees, dt, longest)


def _report(request: Resolve, cells: Cells, degrees: Array, errors: Array, remedy: str) -> None:
    """Log the degrees, and warn of the cells that miss the tolerance. Collective."""
    comm = cells.comm
    counts = comm.allreduce(np.bincount(degrees, minlength=MAX_DEGREE + 1))
    listed = ", ".join(f"{count} of degree {p}" for p, count in enumerate(counts) if count)
    log.inform(comm, "for %s, the cells are %s", request, listed)

    if missing := comm.allreduce(int((errors > request.tolerance).sum())):
        error, place = largest_with_place(cells.mesh, errors)
        log.warn(
            comm,
            f"for %s, {remedy}. The worst is at %s, and the error may be %.2g",
            request,
            missing,
            place,
            min(error, 1),
        )


def _warn_of_rounding(request: Resolve, cells: Cells, method: Method, recording: Recording) -> None:
    least = _LEAST_IN_SINGLE["u" if set(recording.names) == {"u"} else "others"]
    if np.dtype(method.dtype) != REAL and request.tolerance < least:
        log.warn(
            cells.comm,
            "for %s, single precision is too coarse: these records may be good only to %g",
            request,
            least,
        )


def _warn_of_near_receivers(request: Resolve, cells: Cells, survey: Survey) -> None:
    """Collective. Only in 1D is the solution bounded at a source."""
    offsets = cells.distances(survey.sources) + cells.distances(survey.receivers)
    nearness, place = largest_with_place(cells.mesh, -offsets / cells.sizes)
    if -nearness < _TOO_NEAR and cells.shape.dim > 1:
        log.warn(
            cells.comm,
            "%s does not hold for a receiver within two cells of a source, as there is one near "
            "%s; if its trace matters, make the cells there smaller",
            request,
            place,
        )
