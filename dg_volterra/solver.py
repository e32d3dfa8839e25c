"""What a user calls to solve a problem.

`simulation.py` has what happens inside, and `supervisor.py` how a run stops.
"""

import math
import operator
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from types import TracebackType
from typing import Any, Self

import numpy as np
import numpy.typing as npt
from dolfinx import fem
from petsc4py import PETSc

from .base import checks, log
from .base.abort import require_other_ranks
from .base.arrays import Array
from .base.linear import PetscOptions, checked_options
from .base.parallel import everywhere
from .base.progress import Bar
from .base.time_grid import TimeGrid, step_of
from .io import checkpoints
from .io.paths import PathLike, checked_path, prepare
from .io.writers import Outputs, Request, Results
from .medium.defaults import CURRENT
from .model.flux import Flux
from .model.problem import Problem, load_watch, material_watch
from .model.resolve import Resolve
from .records.sampling import record_times
from .shot.receivers import snapped
from .shot.recording import Recording
from .simulation import Simulation
from .space.functions import FIELDS, Functions
from .space.space import Degree
from .stepping.methods import PAPER
from .stepping.room import require_room_for_traces
from .stepping.stepper import Method
from .supervisor import Supervisor


@dataclass(frozen=True)
class Solution(Results):
    """The result of `solve`. The fields are at T, in discontinuous Lagrange spaces.

    Attributes:
        u: The solution.
        v: Its time derivative.
        q: Its gradient.
        sigma: The stress, memory included.
        times: The times of the records, from 0 to T: the steps', or the multiples of `sampling`.
        traces: The first of the records. By default that is u.
        stats: As `Solver.stats`.
        receivers: Their points, of shape (receivers, dim).
        problem: What was solved.
        records: For each name in `record`, its values at the receivers, on every rank. The shape
            is (times, receivers), followed by that of the quantity.
        degrees: That of each cell that this rank owns. `degree=` takes them too.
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
    records: dict[str, Array] = field(default_factory=dict)
    degrees: Array = field(default_factory=lambda: np.zeros(0, np.int64))


class Solver(Results):
    """A problem that is stepped by hand. Use it in a `with` block, which finishes its files.

    Making one, stepping it and reading its fields are collective. The arguments are those of
    `solve`, but for these:

    Args:
        dt: The step. An explicit method or `Resolve` picks one when it is left out.
        T: The final time, which `Resolve` and some histories need. Stepping past it raises. The
            receivers' traces up to it must fit in memory.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        degree: Degree | Resolve,
        dt: float | None = None,
        T: float | None = None,
        flux: Flux | None = None,
        method: Method = PAPER,
        receivers: npt.ArrayLike | None = None,
        petsc_options: PetscOptions | None = None,
        output: Request | Sequence[Request] = (),
        callback: "Callable[[Solver], object] | None" = None,
        restart: PathLike | None = None,
        snap: float | None = None,
        record: str | Sequence[str] = "u",
        sampling: float | None = None,
    ) -> None:
        began = time.perf_counter()
        check_kinds(problem, method, callback)
        dt = None if dt is None else checks.positive("dt", dt)
        self._T = None if T is None else checks.positive("T", T)
        options = checked_options(petsc_options)
        recording = Recording.checked(problem.kinematics, self._T, record, sampling)
        self.problem = problem
        self._comm = problem.mesh.comm
        self._callback = callback
        self._outputs = Outputs(output)
        self._supervisor = supervisor = Supervisor(self._comm, self._outputs)

        with supervisor.idle, ExitStack() as on_failure:
            on_failure.push(lambda _kind, error, _trace: supervisor.close(self, error))
            saved = None if restart is None else checkpoints.opened(self._comm, restart)
            if saved is not None:
                dt = saved.step(dt, self._T)
            if snap is not None and receivers is not None:
                receivers = snapped(problem.mesh, receivers, checks.positive("snap", snap))
            longest_step = math.inf
            if isinstance(degree, Resolve):
                from .io.checkpoints.degrees import stored_degrees
                from .resolution.plan import plan

                chosen = plan(
                    degree,
                    problem,
                    method,
                    T=self._T,
                    dt=dt,
                    receivers=receivers,
                    recording=recording,
                    flux=flux,
                    degrees=None if saved is None else stored_degrees(problem.mesh, saved.path),
                )
                degree, dt, longest_step = chosen.degrees, chosen.dt, chosen.longest_step
            simulation = Simulation(
                problem,
                degree=degree,
                flux=flux,
                method=method,
                dt=dt,
                T=self._T,
                options=options,
                receivers=receivers,
                recording=recording,
                defaults=CURRENT if saved is None else saved.defaults,
                fits=None if saved is None else saved.fits,
                longest_step=longest_step,
                plan=None if saved is None else saved.plan,
            )
            supervisor.adopt(simulation)
            self._grid = simulation.grid
            self._degrees = simulation.disc.space.degrees
            self._recorder = simulation.recorder
            self._functions = Functions(simulation.disc)
            if saved is not None:
                saved.restore(simulation)
                log.inform(self._comm, "restarted from %s at t = %g", saved.path, self.t)
            with supervisor.stepping:
                self._outputs.open(self, self._grid, simulation.state.step)
                supervisor.meet(self)
            on_failure.pop_all()

        self._material_watch = material_watch(problem)
        self._load_watch = load_watch(problem)
        self._setup_seconds = time.perf_counter() - began
        self._stepping_seconds = 0.0
        log.inform(
            self._comm,
            "%(unknowns)d unknowns on %(ranks)d ranks, dt = %(dt)g; "
            "system: %(system)s; history: %(history)s",
            self.stats,
        )

    def __enter__(self) -> Self:
        self._supervisor.idle.__enter__()
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        try:
            self._supervisor.close(self, error)
        finally:
            self._supervisor.idle.__exit__()

    def close(self) -> None:
        """Finish the output, and free the solver's memory and PETSc objects. Collective."""
        self._supervisor.close(self, None)

    def step(self) -> None:
        """Advance by `dt`. If that fails, it raises on every rank, and the state is kept.

        Then the receivers are sampled, any output that is due is written, and the callback runs.
        The constants and functions in f and in the boundary values may change between steps;
        those in A, B and rho may not. Ctrl-C waits for the end of the step, so stepping can go on
        afterwards.
        """
        supervisor = self._supervisor
        simulation = supervisor.simulation()
        if simulation.state.step == self._grid.steps:
            raise RuntimeError(
                f"the next step, from t = {self.t:g} by dt = {self.dt:g}, would pass "
                f"T = {self._T:g}; give the Solver a later T"
            )
        with supervisor.stepping:
            changed = self._material_watch.changed() or self._load_watch.changed()
            if supervisor.meet(self, flag=changed):
                if not everywhere(self._comm, not self._material_watch.changed()):
                    raise NotImplementedError(
                        "a constant or function in A, B or rho has changed since the Solver was "
                        "made; make a new Solver"
                    )
                simulation.shot.reload()
                self._load_watch = load_watch(self.problem)
            supervisor.meet(self, self._advance)

    def save(self, path: PathLike) -> None:
        """Write a checkpoint for `restart=`. An earlier file stays until the new one is whole."""
        file = checked_path("a checkpoint", path)
        prepare(self._comm, file)
        checkpoints.save(file, self._simulation)
        log.inform(self._comm, "saved the state at t = %g to %s", self.t, file)

    @property
    def dt(self) -> float:
        """The step."""
        return self._grid.dt

    @property
    def degrees(self) -> Array:
        """That of each cell that this rank owns."""
        return self._degrees.copy()

    @property
    def t(self) -> float:
        """The current time."""
        t = self._simulation.state.step * self.dt
        T = self._T
        return T if T is not None and abs(t - T) <= 1e-11 * T else t

    @property
    def times(self) -> Array:
        """The times of the records so far, from 0: the steps', or the multiples of `sampling`."""
        return self._recorder.times

    @property
    def records(self) -> dict[str, Array]:
        """The values at the receivers at those times, as in `Solution`.

        With a `sampling` that is longer than the step, later steps refine the last samples.
        """
        return {name: self._recorder.read(name) for name in self._recorder.recording.names}

    @property
    def traces(self) -> Array:
        """The first of the records."""
        return self._recorder.read(self._recorder.recording.names[0])

    @property
    def receivers(self) -> Array:
        """The receivers' points, of shape (receivers, dim)."""
        return self._recorder.receivers.x.copy()

    @property
    def u(self) -> fem.Function:
        """The solution now, as a new function."""
        return self._functions("u", self._simulation.state.u)

    @property
    def v(self) -> fem.Function:
        """Its time derivative, likewise."""
        return self._functions("v", self._simulation.velocity())

    @property
    def q(self) -> fem.Function:
        """Its gradient, likewise."""
        return self._functions("q", self._simulation.strain_and_memory()[0])

    @property
    def sigma(self) -> fem.Function:
        """The stress, likewise."""
        return self._functions("sigma", self._simulation.stress())

    def energy(self) -> float:
        """Half of m(V, V) + 𝒜2(Q, Q) + J1(Z, Z) + J(U, U), now."""
        return self._simulation.energy()

    @property
    def ksp(self) -> PETSc.KSP | None:
        """The linear solver, or None for an explicit method."""
        system = self._simulation.stepper.system
        return None if system is None else system.linear.ksp

    @property
    def stats(self) -> dict[str, Any]:
        """The path taken, and what it has cost so far; `docs/solving.md` lists the keys."""
        return self._simulation.stats() | {
            "setup_seconds": self._setup_seconds,
            "stepping_seconds": self._stepping_seconds,
        }

    def _run_to_end(self, progress: bool | None = None) -> Solution:
        """Take the steps that are left up to T, close the solver, and return the result."""
        last = self._grid.horizon("running to the end")
        recording = self._recorder.recording
        require_room_for_traces(self.problem, recording, len(self.receivers), self._grid)
        self._recorder.reserve(last + 1)
        done = self._simulation.state.step
        supervisor = self._supervisor
        bar = Bar(self._comm, progress, steps=last, done=done)
        with bar, supervisor.stepping:
            for _ in range(done, last):
                # Only a callback can change the data between steps.
                if self._callback is None:
                    supervisor.meet(self, self._advance)
                else:
                    self.step()
                bar.update()
        log.inform(self._comm, "reached T = %g in %.3g s", self.t, self._stepping_seconds)

        # The state is freed before the functions are made, which keeps the peak of memory low.
        times = record_times(self._grid, self.t, recording.sampling)
        stats = self.stats
        supervisor.reach_end()
        fields = self._simulation.finish()
        self.close()
        u, v, q, sigma = (self._functions(name, fields.pop(name)) for name in FIELDS)
        records = self.records
        traces = records[recording.names[0]]
        return Solution(
            u,
            v,
            q,
            sigma,
            times,
            traces,
            stats,
            self.receivers,
            self.problem,
            records,
            self.degrees,
        )

    @property
    def _simulation(self) -> Simulation:
        return self._supervisor.simulation()

    def _advance(self) -> None:
        simulation = self._supervisor.simulation()
        guard = self._supervisor.stepping
        number = simulation.state.step + 1
        guard.busy = True
        began = time.perf_counter()
        simulation.checked_step()
        self._stepping_seconds += time.perf_counter() - began
        self._outputs.write(self, number)
        guard.busy = False
        if self._callback is not None:
            self._callback(self)


def check_kinds(problem: object, method: object, callback: object = None) -> None:
    """Refuse arguments of the wrong types."""
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a Problem, got {problem!r}")
    if not isinstance(method, Method):
        raise TypeError(f"method must be Implicit(...) or Explicit(...), got {method!r}")
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function of the solver, got {callback!r}")


def solve(
    problem: Problem,
    *,
    degree: Degree | Resolve,
    T: float,
    steps: int | None = None,
    flux: Flux | None = None,
    method: Method = PAPER,
    receivers: npt.ArrayLike | None = None,
    petsc_options: PetscOptions | None = None,
    progress: bool | None = None,
    output: Request | Sequence[Request] = (),
    callback: Callable[[Solver], object] | None = None,
    restart: PathLike | None = None,
    snap: float | None = None,
    record: str | Sequence[str] = "u",
    sampling: float | None = None,
) -> Solution:
    """Solve a problem up to time T. Collective.

    Args:
        problem: What to solve.
        degree: The polynomial degree: an integer, a function from cell midpoints of shape
            (3, cells) to integers, or a cell-wise `fem.Function`. Or `Resolve`, which picks them.
        T: The final time.
        steps: The number of steps. An explicit method or `Resolve` picks it when it is left out.
        flux: The numerical flux. By default, an LDG flux that is scaled by the local modulus.
        method: `Implicit(...)` or `Explicit(...)`.
        receivers: Points at which the solution is recorded, the same on all ranks.
        petsc_options: Options for the linear solver, by PETSc's own names.
        progress: Whether rank 0 shows a progress bar. By default it does on a terminal.
        output: What to write on the way: `VTX`, `Picture` and `Checkpoint`, or a list of them.
        callback: A function that every rank calls with the `Solver` after each step.
        restart: A checkpoint to go on from, with its step. T and `steps` still count from t = 0.
        snap: A receiver that is at most this far outside the mesh moves to the nearest point of
            its boundary. The result's `receivers` says where.
        record: What the receivers record: any of "u", "v", "q", "sigma" and, unless the equation
            is scalar, "pressure". That is −tr(sigma)/3, of the 3D stress in plane strain too.
        sampling: The time between two samples of the records, whatever the step. By default it is
            the step. A longer one comes with a filter against aliasing.
    """
    T = checks.positive("T", T)
    dt = step_of(T, steps)
    check_kinds(problem, method, callback)
    require_other_ranks()
    if dt is not None and steps is not None:
        recording = Recording.checked(problem.kinematics, T, record, sampling)
        count = operator.length_hint(receivers)
        require_room_for_traces(problem, recording, count, TimeGrid(dt, int(steps)))
    saved = None
    if restart is not None:
        saved = checkpoints.opened(problem.mesh.comm, restart)
        saved.step(dt, T, exact=True)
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
        restart=saved,
        snap=snap,
        record=record,
        sampling=sampling,
    ) as solver:
        return solver._run_to_end(progress)
