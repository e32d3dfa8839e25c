"""Refuses a run whose fields, history or traces cannot fit in memory, before they are made."""

import numpy as np

from ..base.arrays import REAL, Array
from ..base.resources import Machines
from ..base.time_grid import TimeGrid
from ..dynamics import Dynamics
from ..mesh.reference import reference
from ..model.problem import Problem
from ..shot.recording import Recording
from .stepper import Method

_LIKE_U = {False: 5, True: 8}
_LIKE_Q = 2
"""Fields that every run holds at once: of u's kind, by whether it is implicit, and of Q's. These
are lower bounds, so that nothing is refused which would have fitted."""


def require_room_for_fields(problem: Problem, degrees: Array, method: Method) -> None:
    """Collective. The histories check their own fields."""
    msh = problem.mesh
    cell = msh.topology.cell_name()
    present, counts = np.unique(degrees, return_counts=True)
    dofs = sum(int(n) * reference(cell, int(p)).dofs for p, n in zip(present, counts, strict=True))
    unknowns = msh.comm.allreduce(dofs) * problem.kinematics.components
    Machines(msh.comm).require(
        _field_bytes(problem, dofs, method),
        f"a run with {unknowns:,} unknowns",
        "take a lower degree or fewer cells, or use more machines",
    )


def require_room_for_traces(
    problem: Problem, recording: Recording, receivers: int, grid: TimeGrid
) -> None:
    """Collective."""
    samples, remedy = "", "take a shorter T, fewer steps or fewer receivers"
    if recording.sampling is not None:
        samples = f" and of samples {recording.sampling:g} apart"
        remedy += ", or a longer sampling"
    Machines(problem.mesh.comm).require(
        _trace_bytes(problem, recording, receivers, grid),
        f"recording the times of {grid.steps:,.6g} steps{samples}, with the traces of "
        f"{receivers:,} receivers,",
        remedy,
    )


def require_room_for_run(
    problem: Problem, method: Method, dynamics: Dynamics, recording: Recording, receivers: int
) -> None:
    """Refuse traces that cannot fit, or parts that fit only one by one. Collective.

    A `Solver` with no receivers records nothing, so its T may be as late as the user likes.
    """
    space, grid = dynamics.disc.space, dynamics.rule.grid
    history_fields = sum(history.first_room for history in dynamics.memory.histories)
    size = _field_bytes(problem, space.size, method)
    size += space.dtype.itemsize * history_fields * problem.kinematics.strains * space.size
    if receivers and grid.steps is not None:
        require_room_for_traces(problem, recording, receivers, grid)
        size += _trace_bytes(problem, recording, receivers, grid)
    space.machines.require(
        size,
        f"a run with {space.unknowns * problem.kinematics.components:,} unknowns, a history of "
        f"{history_fields:,} fields and the traces of {receivers:,} receivers",
        "make one of them smaller, or use more machines",
    )


def _field_bytes(problem: Problem, dofs: int, method: Method) -> float:
    kinematics = problem.kinematics
    scalar_fields = _LIKE_U[method.is_implicit] * kinematics.components
    scalar_fields += _LIKE_Q * kinematics.strains
    return np.dtype(method.dtype).itemsize * scalar_fields * dofs


def _trace_bytes(problem: Problem, recording: Recording, receivers: int, grid: TimeGrid) -> float:
    """In the end each rank holds the times and all records, beside its own share at each step."""
    steps = grid.horizon("the room for traces")
    intervals = steps if recording.sampling is None else steps * grid.dt / recording.sampling
    numbers = receivers * recording.numbers(problem.kinematics)
    own_share = (steps + 1) * numbers / problem.mesh.comm.size
    return REAL.itemsize * (own_share + (intervals + 1) * (1 + numbers))
