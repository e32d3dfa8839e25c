"""One solve of a manufactured problem, with its errors."""

from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np

from ..base import checks
from ..base.linear import PetscOptions
from ..medium.medium import Medium
from ..mesh import geometry
from ..model.flux import Flux
from ..model.problem import Problem
from ..model.resolve import Resolve
from ..solver import Solver
from ..space.discretisation import Discretisation
from ..space.functions import FIELDS
from ..space.space import Degree
from ..stepping.methods import PAPER
from ..stepping.stepper import Method
from .exact import exact_of
from .jumps import Jumps
from .norms import Norms


@dataclass(frozen=True)
class Run:
    """The result of `measure`: plain data, the same on every rank but for the timings.

    Attributes:
        h: The largest diameter of a cell.
        p: The highest degree.
        k: The step.
        unknowns: How many u has.
        errors: The L2 errors in "u", "v", "q" and "sigma", and the error in the "energy" norm.
        stats: As `Solver.stats`.
    """

    h: float
    p: int
    k: float
    unknowns: int
    errors: dict[str, float]
    stats: dict[str, Any]


def measure(
    problem: Problem,
    *,
    degree: Degree | Resolve,
    T: float | None = None,
    steps: int | None = None,
    flux: Flux | None = None,
    method: Method = PAPER,
    petsc_options: PetscOptions | None = None,
    when: str = "end",
) -> Run:
    """Solve a manufactured problem and measure the errors. Collective.

    The square of the energy norm is m(v, v) + 𝒜2(q, q) + J1(sigma, sigma) + J(u, u). The
    arguments are those of `solve`, but for these:

    Args:
        T: The final time; by default, the one that `manufactured` was given.
        when: "end" for the errors at T, or "max" for their maxima over all steps, from t = 0.
    """
    exact = exact_of(problem)
    checks.one_of("when", when, ("end", "max"))
    T = exact.T if T is None else checks.positive("T", T)
    exact.check(T)
    dt = None if steps is None else T / checks.count("steps", steps)
    with Solver(
        problem, degree=degree, dt=dt, T=T, flux=flux, method=method, petsc_options=petsc_options
    ) as solver:
        medium = Medium(Discretisation(problem, solver.degrees), problem, flux)
        norms = Norms(problem)
        jumps = Jumps(medium, norms.programs["u"])
        last = round(T / solver.dt)
        found = []
        for n in range(last + 1):
            if n:
                solver.step()
            if n == last or when == "max":
                fields = {name: getattr(solver, name) for name in FIELDS}
                squares = norms.squares(fields, solver.t)
                squares["energy"] += jumps(fields["u"], fields["sigma"], solver.t)
                found.append(list(squares.values()))
        stats = solver.stats
    h = problem.mesh.comm.allreduce(geometry.diameters(problem.mesh).max(initial=0), MPI.MAX)
    errors = dict(zip(squares, np.sqrt(np.max(found, axis=0)).tolist(), strict=True))
    p = medium.space.all_degrees[-1]
    return Run(float(h), p, stats["dt"], stats["unknowns"], errors, stats)
