"""Joins a problem, a discretisation and a method."""

import logging
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from types import TracebackType
from typing import Any, Self

import numpy as np
import numpy.typing as npt
from dolfinx import fem
from petsc4py import PETSc
from tqdm import tqdm

from .base import checks
from .base.arrays import Array
from .base.parallel import everywhere, together
from .io import checkpoints
from .io.paths import PathLike, checked_path, prepare
from .io.writers import Outputs, Request, Results
from .model.problem import Problem
from .space.fields import Output
from .space.flux import Flux
from .space.load import Load
from .space.receivers import Receivers
from .space.space import Degree
from .stepping.methods import Explicit, Implicit
from .stepping.plan import Plan
from .stepping.stepper import Stepper
from .stepping.systems import PetscOptions, checked_options
from .symbolic.watch import Watch

log = logging.getLogger("dg_volterra")

_PAPER = Implicit()


@dataclass(frozen=True)
class Solution(Results):
    """The result of `solve`. The fields are at T, in discontinuous Lagrange spaces.

    Attributes:
        u: The solution.
        v: Its time derivative.
        q: Its gradient.
        sigma: The stress, memory included.
        times: The times of the steps, from 0 to T.
        traces: u at the receivers, of shape (times, receivers), or for a solid
            (times, receivers, dim), on every rank.
        stats: As `Solver.stats`.
        receivers: Their points, of shape (receivers, dim).
        problem: What was solved.
    """

    u: fem.Function
    v: fem.Function
    q: fem.Function
    sigma: fem.Function
    times: Array
    traces: Array
    stats: dict[str, Any]
    receivers: Array
    problem: Problem


class Solver(Results):
    """A problem that is stepped by hand. Use it in a `with` block, which finishes its files.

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
        receivers: npt.ArrayLike | None = None,
        petsc_options: PetscOptions | None = None,
        output: Request | Sequence[Request] = (),
        callback: "Callable[[Solver], object] | None" = None,
        restart: PathLike | None = None,
    ) -> None:
        began = time.perf_counter()
        if not isinstance(problem, Problem):
            raise TypeError(f"problem must be a Problem, got {problem!r}")
        if not isinstance(method, Implicit | Explicit):
            raise TypeError(f"method must be Implicit(...) or Explicit(...), got {method!r}")
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be a function of the solver, got {callback!r}")
        dt, T = (
            None if x is None else checks.positive(name, x) for name, x in (("dt", dt), ("T", T))
        )
        self.problem, self._comm, self._T = problem, problem.mesh.comm, T
        self._method, self._callback, self._outputs = method, callback, Outputs(output)
        if saved := None if restart is None else checkpoints.Restart(self._comm, restart):
            dt = saved.step(dt, T)
        self._plan: Plan | None = Plan(
            problem, degree, flux, method, dt, T, checked_options(petsc_options)
        )
        self._grid, stepper = self._plan.grid, self._plan.stepper
        with ExitStack() as failure:
            failure.callback(self.close)
            self._receivers = Receivers(stepper.scheme, receivers)
            self._output = Output(stepper.scheme.space)
            self._plan.start()
            self._receivers.record(stepper.u)
            if saved:
                saved.restore(stepper, self._grid, method, self._receivers)
                self._log("restarted from %s at t = %g", restart, self.t)
            self._outputs.open(self, self._grid, stepper.count)
            failure.pop_all()
        self._materials, self._load = (
            Watch(
                problem.A,
                problem.rho,
                problem.B,
                *(f for k in problem.kernels for f in k.kernel.fields),
            ),
            self._watch_load(),
        )
        self._seconds = {"setup_seconds": time.perf_counter() - began, "stepping_seconds": 0.0}
        self._log(
            "%(unknowns)d unknowns on %(ranks)d ranks, dt = %(dt)g; "
            "system: %(system)s; history: %(history)s",
            self.stats,
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self.close()

    def close(self) -> None:
        """Finish the output, and free the solver's memory and PETSc objects. Collective."""
        if self._plan is not None:
            self._plan.stepper.close()
            self._plan = None
            PETSc.garbage_cleanup(self._comm)
            self._outputs.close()

    def _log(self, message: str, *values: object) -> None:
        if self._comm.rank == 0:
            log.info(message, *values)

    @property
    def _stepper(self) -> Stepper:
        if self._plan is None:
            raise RuntimeError("the solver is closed; read its fields inside the `with` block")
        return self._plan.stepper

    def step(self) -> None:
        """Advance by `dt`. If that fails, it raises on every rank, and the state is kept.

        Then the receivers are sampled, any output that is due is written, and the callback runs.
        The constants and functions in f and in the boundary values may change between steps;
        those in A, B and rho may not.
        """
        stepper = self._stepper
        if stepper.count == self._grid.steps:
            raise RuntimeError(
                f"the next step, from t = {self.t:g} by dt = {self.dt:g}, would pass "
                f"T = {self._T:g}; give the Solver a later T"
            )
        if not everywhere(self._comm, not (self._materials.changed() or self._load.changed())):
            if not everywhere(self._comm, not self._materials.changed()):
                raise NotImplementedError(
                    "a constant or function in A, B or rho has changed since the Solver was made; "
                    "make a new Solver"
                )
            stepper.load, self._load = Load(stepper.scheme), self._watch_load()
        self._advance()

    def _watch_load(self) -> Watch:
        return Watch(self.problem.f, *(getattr(bc, "value", None) for bc in self.problem.bcs))

    def _advance(self) -> None:
        stepper, began = self._stepper, time.perf_counter()
        number = stepper.count + 1
        try:
            stepper.step()
        except (ValueError, RuntimeError) as error:
            kind = ValueError if isinstance(error, ValueError) else RuntimeError
            raise kind(f"step {number}, to t = {number * self.dt:g}: {error}") from None
        due = number % 64 == 0 or number == self._grid.steps
        if due and not np.isfinite(stepper.scheme.space.dot(stepper.u, stepper.u)):
            raise FloatingPointError(f"u has overflowed by step {number}; does B feed energy in?")
        self._receivers.record(stepper.u)
        self._seconds["stepping_seconds"] += time.perf_counter() - began
        self._outputs.write(self, number)
        if self._callback is not None:
            with together(self._comm):
                self._callback(self)

    def save(self, path: PathLike) -> None:
        """Write a checkpoint for `restart=`. An earlier file stays until the new one is whole."""
        prepare(self._comm, file := checked_path("a checkpoint", path))
        checkpoints.save(file, self._stepper, self._grid, self._method, self._receivers)
        self._log("saved the state at t = %g to %s", self.t, file)

    @property
    def dt(self) -> float:
        """The step."""
        return self._grid.dt

    @property
    def t(self) -> float:
        """The current time."""
        t, T = self._stepper.count * self.dt, self._T
        return T if T is not None and abs(t - T) <= 1e-11 * T else t

    @property
    def times(self) -> Array:
        """The times of the steps so far, from 0."""
        return np.arange(self._receivers.times) * self.dt

    @property
    def traces(self) -> Array:
        """u at the receivers at those times, as in `Solution`."""
        return self._receivers.traces()

    @property
    def receivers(self) -> Array:
        """The receivers' points, of shape (receivers, dim)."""
        return self._receivers.x.copy()

    @property
    def u(self) -> fem.Function:
        """The solution now, as a new function."""
        return self._output("u", self._stepper.u, self.problem.shape)

    @property
    def v(self) -> fem.Function:
        """Its time derivative, likewise."""
        return self._output("v", self._stepper.velocity(), self.problem.shape)

    @property
    def q(self) -> fem.Function:
        """Its gradient, likewise."""
        return self._output("q", *self._stepper.scheme.tensor(self._stepper.strain()[0]))

    @property
    def sigma(self) -> fem.Function:
        """The stress, likewise."""
        stepper = self._stepper
        return self._output("sigma", *stepper.scheme.tensor(stepper.stress(*stepper.strain())))

    def _solution(self, times: Array) -> Solution:
        """The result. This closes the solver, to free the state before it makes functions."""
        scheme, stats, fields = self._stepper.scheme, self.stats, self._stepper.finish()
        self.close()
        u, v = (self._output(name, fields.pop(0), self.problem.shape) for name in ("u", "v"))
        q, sigma = (self._output(name, *scheme.tensor(fields.pop(0))) for name in ("q", "sigma"))
        return Solution(u, v, q, sigma, times, self.traces, stats, self.receivers, self.problem)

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
            "unknowns": stepper.scheme.space.unknowns * stepper.scheme.components,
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
    receivers: npt.ArrayLike | None = None,
    petsc_options: PetscOptions | None = None,
    progress: bool | None = None,
    output: Request | Sequence[Request] = (),
    callback: Callable[[Solver], object] | None = None,
    restart: PathLike | None = None,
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
        receivers: Points at which u is recorded at every step, the same on all ranks.
        petsc_options: Options for the linear solver, by PETSc's own names.
        progress: Whether rank 0 shows a progress bar. By default it does on a terminal.
        output: What to write on the way: `VTX`, `Picture` and `Checkpoint`, or a list of them.
        callback: A function that every rank calls with the `Solver` after each step.
        restart: A checkpoint to go on from, with its step. T and `steps` still count from t = 0.
    """
    T = checks.positive("T", T)
    dt = None if steps is None else T / checks.count("steps", steps)
    if restart is not None and isinstance(problem, Problem):
        checkpoints.Restart(problem.mesh.comm, restart).step(dt, T, exact=True)
    with Solver(
        problem,
        degree=degree,
        dt=dt,
        T=T,
        flux=flux,
        method=method,
        receivers=receivers,
        petsc_options=petsc_options,
        output=output,
        callback=callback,
        restart=restart,
    ) as solver:
        times = np.linspace(0, T, round(T / solver.dt) + 1)
        hidden = True if problem.mesh.comm.rank else None if progress is None else not progress
        done, last = solver.stats["steps"], len(times) - 1
        # Only a callback can change the data between steps.
        advance = solver._advance if callback is None else solver.step
        with tqdm(total=last, initial=done, disable=hidden, unit="step", leave=False) as bar:
            for _ in range(done, last):
                advance()
                bar.update()
        solver._log("reached T = %g in %.3g s", T, solver.stats["stepping_seconds"])
        return solver._solution(times)
