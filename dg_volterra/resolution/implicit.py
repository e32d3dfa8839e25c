"""The step of an implicit method, which a `Simulation` must be given."""

import math
from contextlib import ExitStack, closing

from ..base.arrays import Array
from ..base.time_grid import rounded
from ..medium.medium import Medium
from ..model.boundaries import PML, Absorbing
from ..model.flux import Flux
from ..model.problem import Problem
from ..operators.matrix_free import Layout, why_unsupported
from ..space.discretisation import Discretisation
from ..stepping.limits import SAFETY
from ..stepping.path import lanes_for, make_operator
from ..stepping.stepper import Method


def implicit_step(
    problem: Problem, degrees: Array, flux: Flux | None, method: Method, T: float, longest: float
) -> float:
    """A stable step of at most `longest`, of which T is a whole number. Collective."""
    # Only damping limits an implicit step, and only above order 2.
    if method.order > 2 and any(isinstance(bc, PML | Absorbing) for bc in problem.bcs):
        limit = _limit(problem, degrees, flux, method)
        longest = min(longest, rounded(SAFETY * limit))
    return T / math.ceil(T / longest)


def _limit(problem: Problem, degrees: Array, flux: Flux | None, method: Method) -> float:
    disc = Discretisation(problem, degrees, lanes_for(problem.mesh.comm, method.system))
    medium = Medium(disc, problem, flux)
    with ExitStack() as objects:
        if method.system in ("auto", "matrix-free") and not why_unsupported(medium):
            layout = objects.enter_context(closing(Layout(disc)))
            operator = make_operator("matrix-free", medium, layout)
        else:
            operator = make_operator("condensed", Medium(disc.with_lanes(1), problem, flux), None)
        objects.callback(operator.close)
        return method.step_limit(operator)
