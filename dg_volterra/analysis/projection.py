"""The extended mixed Ritz-Volterra projection of a given function."""

import math
from dataclasses import dataclass
from typing import Any

from dolfinx import fem

from ..base import checks
from ..model.problem import Problem
from ..space.discretisation import Discretisation
from ..space.fields import Output
from ..space.flux import Flux
from ..space.space import Degree
from ..stepping.histories import Grid
from ..stepping.methods import TOLERANCE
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
        degree: As for `solve`.
        t: The time.
        steps: The number of steps of the trapezoidal rule for the projection's own memory
            integral, each of which costs a solve. It is needed if t > 0 and there is a B.
        flux: As for `solve`.
    """
    t, scheme = checks.within("t", t, 0, math.inf), Discretisation(problem, degree, flux)
    if steps is None and t > 0 and (problem.B is not None or problem.kernels):
        raise ValueError("at t > 0 the projection has a memory integral: give steps")
    steps = 1 if steps is None else checks.count("steps", steps)
    exact = exact_of(problem) if u is None else Exact(problem, u, t)
    exact.check(t)
    grid = Grid(t / steps, steps, 2, staggered=False) if t else Grid(1.0, 0, 2, staggered=False)
    U, Q, Z = project(scheme, exact.fields["u"], exact.fields["sigma"], grid, TOLERANCE)
    output = Output(scheme.space)
    q, sigma = output("q", *scheme.tensor(Q)), output("sigma", *scheme.tensor(Z))
    return Projection(t, output("u", U, problem.shape), q, sigma)
