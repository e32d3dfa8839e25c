"""The extended mixed Ritz-Volterra projection of a given function."""

import math
from dataclasses import dataclass
from typing import Any

from dolfinx import fem

from ..base import checks
from ..medium.medium import Medium
from ..model.flux import Flux
from ..model.problem import Problem
from ..space.discretisation import Discretisation
from ..space.functions import Functions
from ..space.space import Degree
from ..stepping.ritz import project
from .exact import Exact, exact_of


@dataclass(frozen=True)
class Projection:
    """The projections of u, q and sigma at time t, in discontinuous Lagrange spaces."""

    t: float
    u: fem.Function
    q: fem.Function
    sigma: fem.Function


def ritz_volterra(
    problem: Problem,
    u: Any = None,
    *,
    degree: Degree,
    t: float = 0.0,
    steps: int | None = None,
    flux: Flux | None = None,
) -> Projection:
    """The fields whose errors meet the scheme's three equations, less u_tt and f. Collective.

    Args:
        problem: Gives the mesh, A and B.
        u: A function from t to UFL; by default, the solution of a manufactured problem.
        degree: As for `solve`, but not a `Resolve`.
        t: The time.
        steps: The number of steps of the trapezoidal rule for the projection's own memory
            integral, each of which costs a solve. It is needed if t > 0 and there is a B.
        flux: As for `solve`.
    """
    t = checks.within("t", t, 0, math.inf)
    medium = Medium(Discretisation(problem, degree), problem, flux)
    if steps is None and t > 0 and medium.given.has_memory:
        raise ValueError("at t > 0 the projection has a memory integral: give steps")
    steps = 1 if steps is None else checks.count("steps", steps)
    exact = exact_of(problem) if u is None else Exact(problem, u, t)
    exact.check(t)
    U, Q, Z = project(medium, exact.fields["u"], exact.fields["sigma"], t, steps)
    functions = Functions(medium.disc)
    return Projection(t, functions("u", U), functions("q", Q), functions("sigma", Z))
