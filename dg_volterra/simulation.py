"""Puts a run together from three parts. Either of the last two can be replaced alone.

    Discretisation   depends on the mesh, the degrees and the kinds of boundary     space/
    Medium           on that, and on the material                                   medium/
    DiscreteShot     on the discretisation, the loads, initial data and receivers   shot/

The operator, the right side and the stepper go with the medium, and the state with the shot.
The recorder goes with the state.
"""

import math
from contextlib import ExitStack
from operator import length_hint
from typing import Any

import numpy as np

from .base import log
from .base.arrays import REAL, Array
from .base.linear import PetscOptions
from .base.parallel import together
from .base.time_grid import TimeGrid, check_step, step_within
from .dynamics import Dynamics, State
from .dynamics.energy import energy
from .medium.damping_rule import FORWARD, DampingRule
from .medium.defaults import CURRENT, Defaults
from .medium.medium import Medium
from .medium.memory.options import Fits, MemoryOptions
from .model.flux import Flux
from .model.problem import Problem
from .native import updates
from .operators.matrix_free import Layout, MatrixFree, why_unsupported
from .operators.operator import Operator
from .records import Recorder
from .shot.places import Places
from .shot.recording import U_AT_EACH_STEP, Recording
from .shot.shot import DiscreteShot
from .space.discretisation import Discretisation
from .space.space import Degree, cell_degrees
from .stepping import ritz
from .stepping.limits import SAFETY, UnstableStep
from .stepping.local.advice import advise, limiting_place
from .stepping.local.levels import Levels, Plan
from .stepping.local.steppers import local_stepper
from .stepping.path import choose_path, lanes_for, make_operator
from .stepping.room import require_room_for_fields, require_room_for_run
from .stepping.stepper import Method

_OVERFLOW_CHECK = 64
"""The steps between two checks that u is finite."""

_SHORTEST_SINGLE = 1e-18

_LEAST_SINGLE = 1e-25
"""Below this norm of u, its strains and its changes may lose digits in single precision."""


class Simulation:
    """A state, with all that it takes to advance it. Everything here is collective.

    Attributes:
        disc: The discretisation.
        path: "monolithic", "condensed" or "matrix-free".
        layout: The matrix-free operator's part that goes with the discretisation.
        grid: The step and, if there is a final time, the number of steps.
        medium: The medium.
        levels: Those of its local steps, if the method takes any.
        limit: The longest stable step in it.
        dynamics: The right side.
        stepper: The method's stepper for that.
        shot: The shot.
        state: Its state now.
        recorder: What its receivers have recorded.
    """

    shot: DiscreteShot
    state: State
    recorder: Recorder

    def __init__(
        self,
        problem: Problem,
        *,
        degree: Degree,
        flux: Flux | None,
        method: Method,
        dt: float | None,
        T: float | None,
        options: PetscOptions,
        receivers: Any = None,
        recording: Recording = U_AT_EACH_STEP,
        defaults: Defaults = CURRENT,
        fits: Fits | None = None,
        longest_step: float = math.inf,
        plan: Plan | None = None,
        advises: bool = True,
    ) -> None:
        """An explicit method picks `dt` if it is None, and then takes at most `longest_step`.

        A run that resumes has its checkpoint's `defaults` and `fits`, and the `plan` of any levels.
        If it `advises`, it says when local steps would pay.
        """
        _check_method(method, dt, flux, options)
        self.method = method
        self._flux = flux
        self._defaults = defaults
        self._options = options
        self._recording = recording
        self._T = T
        self._plan = plan
        self._advises = advises
        self._longest_step = longest_step
        comm, dtype = problem.mesh.comm, np.dtype(method.dtype)
        with together(comm):
            for precision in (REAL, dtype):  # Boundary values are always doubles.
                updates.routine(precision)

        degrees = cell_degrees(problem.mesh, degree)
        require_room_for_fields(problem, degrees, method)
        self.disc = Discretisation(problem, degrees, lanes_for(comm, method.system, dtype), dtype)
        medium = Medium(self.disc, problem, flux, defaults)
        mass_factor = None if dt is None else method.mass_factor(dt)
        self.path = choose_path(medium, method.system, mass_factor, options)
        if self.path != "matrix-free" and (method.local or dtype != REAL):
            raise NotImplementedError(
                f"{method.name} needs the matrix-free routine, but {why_unsupported(medium)}"
            )
        self.layout = Layout(self.disc) if self.path == "matrix-free" else None
        if self.layout is None and self.disc.space.lanes > 1:
            self.disc = self.disc.with_lanes(1)
            medium = Medium(self.disc, problem, flux, defaults)

        self._medium_objects = ExitStack()
        with ExitStack() as on_failure:
            on_failure.callback(self.close)
            self._set_medium(medium, problem, dt, fits or {}, length_hint(receivers))
            self._first_damping_rule = self.dynamics.damping.rule
            self.change_shot(problem, receivers)
            on_failure.pop_all()

    def change_medium(self, problem: Problem) -> None:
        """Take another problem's rho, A and B, and start the shot again.

        The discretisation, the path and the step stay as they are. A medium in which that step is
        unstable is refused, and nothing changes.
        """
        self._require_fit(problem)
        medium = Medium(self.disc, problem, self._flux, self._defaults)
        self._set_medium(medium, problem, self.grid.dt, {})
        self._start(self.shot)

    def renew_medium(self) -> None:
        """Take up new values of the material's functions and constants. `change_shot` comes next.

        The step, the flux and the PML's rates stay as they are. If it raises, so does all else.
        """
        problem = self._material_problem
        medium = Medium(self.disc, problem, self._flux, self._defaults, like=self.medium)
        # The forward rule is stable up to the limit, so a run that began with it can keep it.
        rule = FORWARD if self._first_damping_rule == FORWARD else None
        fits = dict(self.dynamics.options.fits)
        self._set_medium(medium, problem, self.grid.dt, fits, damping_rule=rule)

    def change_shot(
        self, problem: Problem, receivers: Any = None, places: Places | None = None
    ) -> None:
        """Start from another problem's initial data, with its loads. Nothing else is rebuilt."""
        self._require_fit(problem)
        shot = DiscreteShot(self.disc, problem, receivers, places)
        shot.warn_of_surprises(self.grid)
        points = [source.x[: self.disc.space.dim] for source in problem.sources]
        self.medium.facets.lean.warn_of_sources(np.array(points))
        self._start(shot)

    def drop_shot(self) -> None:
        """Free the shot and its state, so that `change_shot` need not hold two. That comes next."""
        for name in ("shot", "state", "recorder"):
            vars(self).pop(name, None)

    def step(self) -> None:
        """Take one step, and record it. If that raises, the state is as it was."""
        state = self.state
        number = state.step + 1
        self.stepper.step(state, self.shot.load)
        if not state.step == state.internal.steps == number:
            raise TypeError(
                f"{type(self.stepper).__name__} must call dynamics.start in its start, and in each "
                "step commit one Q and add 1 to state.step"
            )
        self.recorder.record(self.stepper, state, self.shot.load)

    def checked_step(self) -> None:
        """The same, but an error says which step it was, and an overflow is found."""
        number = self.state.step + 1
        try:
            self.step()
        except (ValueError, RuntimeError) as error:
            kind = ValueError if isinstance(error, ValueError) else RuntimeError
            raise kind(f"step {number}, to t = {number * self.grid.dt:g}: {error}") from error
        if number % _OVERFLOW_CHECK == 0 or number == self.grid.steps:
            self.check_range(is_last=number == self.grid.steps)

    def check_range(self, is_last: bool) -> None:
        """Raise if u has overflowed. In the end, warn if it is too small for single precision."""
        space, u = self.disc.space, self.state.u
        size = math.sqrt(space.dot(u, u))
        is_single = space.dtype != REAL
        if not math.isfinite(size):
            other_cause = ", or are the data too large for single precision" if is_single else ""
            raise FloatingPointError(
                f"u has overflowed by step {self.state.step}; does B feed energy in{other_cause}?"
            )
        if is_last and is_single and size < _LEAST_SINGLE:
            log.warn(
                space.comm,
                "u is only %.1e in size, and single precision drops what is below 1e-38; scale up "
                "the sources, or take double precision",
                size,
            )

    def velocity(self) -> Array:
        """V now. The caller must not change it."""
        return self.stepper.velocity(self.state)

    def strain_and_memory(self) -> tuple[Array, Array | None]:
        """Q and the memory term now, as new fields."""
        return self.dynamics.strain_and_memory(self.state, self._dirichlet())

    def stress(self) -> Array:
        """Z now, as a new field."""
        return self.dynamics.stress(*self.strain_and_memory())

    def energy(self) -> float:
        """The discrete energy now."""
        return energy(self.dynamics, self.state, self.velocity(), self._dirichlet())

    def stats(self) -> dict[str, Any]:
        """What was chosen, and how far the run has come; see `docs/solving.md`."""
        dynamics, system = self.dynamics, self.stepper.system
        return {
            "system": self.path,
            "fused": dynamics.fused,
            "unfused": dynamics.unfused,
            "history": dynamics.history_name,
            "history_fields": dynamics.history_fields(self.state),
            "unknowns": self.disc.space.unknowns * self.disc.components,
            "ranks": self.disc.space.comm.size,
            "steps": self.state.step,
            "dt": self.grid.dt,
            "dt_limit": self.limit,
            "levels": self.levels.counts if self.levels else [],
            "iterations": 0 if system is None else system.linear.iterations,
        }

    def finish(self) -> dict[str, Array]:
        """U, V, Q and Z. To keep the peak of memory low, it frees what further steps would need."""
        v = self.velocity()
        self.state = State(self.state.step, self.state.u, self.state.internal)
        self.shot.load.release()
        q, memory_term = self.strain_and_memory()
        return {"u": self.state.u, "v": v, "q": q, "sigma": self.dynamics.stress(q, memory_term)}

    def close(self) -> None:
        """Free the PETSc objects."""
        self._medium_objects.close()
        if self.layout is not None:
            self.layout.close()

    def _require_fit(self, problem: Problem) -> None:
        if not self.disc.fits(problem):
            raise ValueError("this problem has another mesh, kind of u, or kinds of boundary")

    def _set_medium(
        self,
        medium: Medium,
        problem: Problem,
        dt: float | None,
        fits: Fits,
        receivers: int = 0,
        damping_rule: DampingRule | None = None,
    ) -> None:
        """Build all that goes with a medium, and only then let go of the last one's."""
        method = self.method
        with ExitStack() as objects:
            operator = make_operator(self.path, medium, self.layout)
            objects.callback(operator.close)
            levels = self._levels_of(operator)
            if levels is None:
                limit = method.step_limit(operator)
            else:
                objects.callback(levels.close)
                limit = levels.limit
            dt = self._stable_step(medium, dt, limit)
            grid = TimeGrid.up_to(dt, self._T)
            options = MemoryOptions(method.history == "full", method.tolerance, fits)
            kind = method.stepper_class
            damping_rule = damping_rule or kind.damping_rule(medium, dt / limit)
            dynamics = Dynamics(operator, kind.RULE(grid), options, damping_rule)
            require_room_for_run(problem, method, dynamics, self._recording, receivers)
            if levels:
                stepper = local_stepper(method, dynamics, levels)
            else:
                stepper = method.stepper(dynamics, self.path, self._options)
            if stepper.system is not None:
                objects.callback(stepper.system.close)
            self._medium_objects.close()
            self._medium_objects = objects.pop_all()
        self.medium = medium
        self.levels = levels
        self.limit = limit
        self.grid = grid
        self.dynamics = dynamics
        self.stepper = stepper
        self._material_problem = problem

    def _levels_of(self, operator: Operator) -> Levels | None:
        method = self.method
        if not method.local:
            return None
        assert isinstance(operator, MatrixFree)
        return Levels(operator, method.order, method.stepper_class.bound, self._plan)

    def _stable_step(self, medium: Medium, dt: float | None, limit: float) -> float:
        """The step that is given, or else a safe one."""
        method = self.method
        if dt is None:
            dt = step_within(min(SAFETY * limit, self._longest_step), self._T)
        elif dt > limit:
            message = method.why_unstable(dt, limit, self._T)
            if not (method.is_implicit or method.local):
                message += f". The cell at {limiting_place(medium)} sets the limit"
            error = UnstableStep(message)
            error.limit = limit
            raise error
        if medium.space.dtype != REAL and not _SHORTEST_SINGLE < dt < 1 / _SHORTEST_SINGLE:
            raise ValueError(
                f"dt = {dt:g} has no square in single precision; take another unit of time"
            )
        # A much shorter step is set by the accuracy that the user wants, and not by a cell.
        if self._advises and not method.is_implicit and dt > limit / 2:
            advise(medium, method.order, method.local, has_routine=self.path == "matrix-free")
        return dt

    def _start(self, shot: DiscreteShot) -> None:
        recorder = Recorder(self.dynamics, shot.receivers, self._recording)
        if self.method.start == "ritz":
            u = self._ritz_projection(shot.problem.u0)
        else:
            u = shot.initial_displacement()
        self.state = self.stepper.start(u, shot.initial_velocity(), shot.load)
        self.shot = shot
        self.recorder = recorder
        recorder.record(self.stepper, self.state, shot.load)

    def _ritz_projection(self, u0: Any) -> Array:
        """It is found with sparse matrices, whose fields have one lane."""
        medium = self.medium
        if medium.space.lanes > 1:
            medium = Medium(
                self.disc.with_lanes(1), self._material_problem, self._flux, self._defaults
            )
        u, _, _ = ritz.project(medium, u0, None)
        return self.disc.space.adopt(medium.space, u)

    def _dirichlet(self) -> Array | None:
        return self.shot.load.dirichlet([(1, self.state.step * self.grid.dt)])


def _check_method(
    method: Method, dt: float | None, flux: Flux | None, options: PetscOptions
) -> None:
    method.check_options()
    if dt is not None:
        check_step(dt)
    if method.is_implicit:
        if dt is None:
            raise ValueError(
                "an implicit method has no step of its own: give steps, or dt to a Solver"
            )
        return
    if isinstance(flux, Flux) and flux.kappa > 0:
        raise NotImplementedError(
            "with kappa > 0 every product needs a solve for sigma, so no step is explicit; "
            "use kappa=0, or an Implicit method"
        )
    if options:
        raise ValueError("an Explicit method solves no system, so it takes no petsc_options")
