"""Joins a problem, a discretisation and a method."""

import time
from dataclasses import dataclass
from types import TracebackType
from typing import Any, Self

import numpy as np
from dolfinx import fem
from petsc4py import PETSc
from tqdm import tqdm

from .base import checks
from .base.arrays import Array
from .base.parallel import everywhere
from .model.problem import Problem
from .space.fields import Output
from .space.flux import Flux
from .space.load import Load
from .space.space import Degree
from .stepping.methods import Explicit, Implicit
from .stepping.plan import Plan
from .stepping.stepper import Stepper
from .stepping.systems import PetscOptions, checked_options
from .symbolic.watch import Watch

_PAPER = Implicit()


@dataclass(frozen=True)
class Solution:
    """The result of `solve`. The fields are at T, in discontinuous Lagrange spaces.

    Attributes:
        u: The solution.
        v: Its time derivative.
        q: Its gradient.
        sigma: The stress, memory included.
        times: The times of the steps, from 0 to T.
        traces: u at the receivers, of shape (times, receivers), on every rank.
        stats: As `Solver.stats`.
    """

    u: fem.Function
    v: fem.Function
    q: fem.Function
    sigma: fem.Function
    times: Array
    traces: Array
    stats: dict[str, Any]


class Solver:
    """A problem that is stepped by hand. Use it in a `with` block, which frees its PETSc objects.

    Making one, stepping it and reading its fields are collective. The arguments are those of
    `solve`, but for these:

    Args:
        dt: The step. An explicit method picks one when it is left out.
        T: The final time, which some histories need. Stepping past it raises.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        degree: Degree,
        dt: float | None = None,
        T: float | None = None,
        flux: Flux | None = None,
        method: Implicit | Explicit = _PAPER,
        receivers: Any = None,
        petsc_options: PetscOptions | None = None,
    ) -> None:
        began = time.perf_counter()
        if not isinstance(problem, Problem):
            raise TypeError(f"problem must be a Problem, got {problem!r}")
        if not isinstance(method, Implicit | Explicit):
            raise TypeError(f"method must be Implicit(...) or Explicit(...), got {method!r}")
        if receivers is not None:
            raise NotImplementedError("receivers are not supported")
        dt, T = (
            None if x is None else checks.positive(name, x) for name, x in (("dt", dt), ("T", T))
        )
        self._plan: Plan | None = Plan(
            problem, degree, flux, method, dt, T, checked_options(petsc_options)
        )
        self._problem, self._comm, self._grid = problem, problem.mesh.comm, self._plan.grid
        try:
            self._plan.start()
        except Exception:
            self.close()
            raise
        self._output = Output(self._stepper.scheme.space)
        self._materials, self._load = Watch(problem.A, problem.rho, problem.B), Watch(problem.f)
        self._seconds = {"setup_seconds": time.perf_counter() - began, "stepping_seconds": 0.0}

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self.close()

    def close(self) -> None:
        """Free the solver's memory and PETSc objects. Collective."""
        if self._plan is not None:
            self._plan.stepper.close()
            self._plan = None
            PETSc.garbage_cleanup(self._comm)

    @property
    def _stepper(self) -> Stepper:
        if self._plan is None:
            raise RuntimeError("the solver is closed; read its fields inside the `with` block")
        return self._plan.stepper

    def step(self) -> None:
        """Advance by `dt`. If this raises, it does so on every rank, and the state is kept.

        The constants and functions in f may be changed between steps; those in A, B and rho may not.
        """
        stepper = self._stepper
        if stepper.count == self._grid.steps:
            raise RuntimeError(
                f"the next step would pass T, at t = {self.t:g}; give the Solver a later T"
            )
        if not everywhere(self._comm, not (self._materials.changed() or self._load.changed())):
            if not everywhere(self._comm, not self._materials.changed()):
                raise NotImplementedError(
                    "a constant or function in A, B or rho has changed since the Solver was made; "
                    "make a new Solver"
                )
            stepper.load, self._load = Load(stepper.scheme), Watch(self._problem.f)
        self._advance()

    def _advance(self) -> None:
        stepper, began = self._stepper, time.perf_counter()
        number = stepper.count + 1
        try:
            stepper.step()
        except (ValueError, RuntimeError) as error:
            raise type(error)(f"step {number}, to t = {number * self.dt:g}: {error}") from None
        if number % 64 == 0 or number == self._grid.steps:
            if not np.isfinite(stepper.scheme.space.dot(stepper.u, stepper.u)):
                raise FloatingPointError(
                    f"u has overflowed by step {number}; does B feed energy in?"
                )
        self._seconds["stepping_seconds"] += time.perf_counter() - began

    @property
    def dt(self) -> float:
        """The step."""
        return self._grid.dt

    @property
    def t(self) -> float:
        """The current time."""
        return self._stepper.count * self.dt

    @property
    def u(self) -> fem.Function:
        """The solution now, as a new function."""
        return self._output("u", self._stepper.u)

    @property
    def v(self) -> fem.Function:
        """Its time derivative, likewise."""
        return self._output("v", self._stepper.velocity())

    @property
    def q(self) -> fem.Function:
        """Its gradient, likewise."""
        return self._output("q", self._stepper.strain()[0], (self._stepper.scheme.strains,))

    @property
    def sigma(self) -> fem.Function:
        """The stress, likewise."""
        scheme, (q, memory) = self._stepper.scheme, self._stepper.strain()
        stress = scheme.A(q, out=q)
        if memory is not None:
            stress += memory
        return self._output("sigma", stress, (scheme.strains,))

    def energy(self) -> float:
        """Half of m(V, V) + 𝒜2(Q, Q) + J1(Z, Z) + J(U, U), now."""
        return self._stepper.energy()

    @property
    def ksp(self) -> PETSc.KSP | None:
        """The linear solver, or None for an explicit method."""
        system = self._stepper.system
        return None if system is None else system.linear.ksp

    @property
    def stats(self) -> dict[str, Any]:
        """The path taken, and what it has cost so far; `docs/solving.md` lists the keys."""
        stepper, plan = self._stepper, self._plan
        assert plan is not None
        return {
            "system": plan.path,
            "history": stepper.history.name if stepper.history else "none",
            "history_fields": stepper.history.fields if stepper.history else 0,
            "unknowns": stepper.scheme.space.unknowns,
            "ranks": self._comm.size,
            "steps": stepper.count,
            "dt": self.dt,
            "dt_limit": plan.limit,
            "iterations": stepper.system.linear.iterations if stepper.system else 0,
            **self._seconds,
        }


def solve(
    problem: Problem,
    *,
    degree: Degree,
    T: float,
    steps: int | None = None,
    flux: Flux | None = None,
    method: Implicit | Explicit = _PAPER,
    receivers: Any = None,
    petsc_options: PetscOptions | None = None,
    progress: bool | None = None,
) -> Solution:
    """Solve a problem up to time T. Collective.

    Args:
        problem: What to solve.
        degree: The polynomial degree: an integer, a function from cell midpoints of shape
            (3, cells) to integers, or a cell-wise `fem.Function`.
        T: The final time.
        steps: The number of steps. An explicit method picks it when it is left out.
        flux: The numerical flux. By default, an LDG flux that is scaled by the local modulus.
        method: `Implicit(...)` or `Explicit(...)`.
        receivers: Must be None.
        petsc_options: Options for the linear solver, by PETSc's own names.
        progress: Whether rank 0 shows a progress bar. By default it does on a terminal.
    """
    T = checks.positive("T", T)
    dt = None if steps is None else T / checks.count("steps", steps)
    with Solver(
        problem,
        degree=degree,
        dt=dt,
        T=T,
        flux=flux,
        method=method,
        receivers=receivers,
        petsc_options=petsc_options,
    ) as solver:
        times = np.linspace(0, T, round(T / solver.dt) + 1)
        hidden = True if problem.mesh.comm.rank else None if progress is None else not progress
        for _ in tqdm(times[1:], disable=hidden, unit="step", leave=False):
            solver._advance()
        return Solution(
            solver.u,
            solver.v,
            solver.q,
            solver.sigma,
            times,
            np.zeros((len(times), 0)),
            solver.stats,
        )
