"""`Objective`: the misfit of some shots as a function of the controls, with its gradient."""

import copy
import math
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any, Self

from mpi4py import MPI

import numpy.typing as npt
from dolfinx import fem
from petsc4py import PETSc

from ..base import checks, log
from ..base.arrays import Array
from ..base.linear import PetscOptions, checked_options
from ..base.parallel import everywhere, together
from ..model.flux import Flux
from ..model.problem import Problem, material_watch
from ..model.resolve import Resolve
from ..model.shot import Shot
from ..records.sampling import record_times
from ..shot.recording import shape_of
from ..solver import check_kinds
from ..space.space import Degree
from ..stepping.limits import UnstableStep
from ..stepping.methods import PAPER
from ..stepping.stepper import Method
from . import support
from .controls import Control, Controls
from .dependence import Dependence
from .ensemble import Ensemble
from .functions import entries_from, functions_of
from .gradient import Gradient
from .misfit import Misfit, evaluated, least_squares
from .observations import observed_traces
from .pairings import Pairings
from .shots import Shots, naming_shot
from .sweep import Sweep
from .tao import Distribution, Tao
from .teamwork import Teamwork

type Vector = npt.ArrayLike | PETSc.Vec


class ModelError(ValueError):
    """An `Objective` was given a model that is not physical, or is unstable at its step.

    It is raised on every rank. The controls keep the values that they had, and the objective can
    be used again.

    Attributes:
        x: The model.
        steps: If it is only unstable, the fewest steps with which it would not be. Else None.
    """

    x: Array
    steps: int | None = None


class Objective:
    """The misfit between some shots' traces and their observations, and its exact gradient.

    The step, the degrees, the flux's penalty and a PML's rates are those of the model that the
    controls hold when it is made. All of it is collective. The arguments are those of
    `solve_shots`, but for these:

    Args:
        controls: The `fem.Function`s and `fem.Constant`s to be found. They may be in the UFL of
            rho, A, B, a `Material`, a named kernel's parameters, f, u0 and u1.
        shots: A list of `Shot`, each with its `observed`.
        steps: If it is left out, an explicit step has room for speeds that are 11% higher.
        record: The one quantity that was observed.
        misfit: A function of one shot's times, traces and observations. It returns its value, and
            its derivative by each entry of the traces. The default is half the time integral of
            the squared difference. The objective is the sum over the shots.
        memory: The bytes that each rank may take for snapshots of the forward run, from which the
            rest is recomputed. The default is 64 states, or 128 MB if that is more.

    Examples:
        >>> import dg_volterra as dgv
        >>> import numpy as np, scipy.optimize
        >>> from dolfinx import fem, mesh
        >>> from mpi4py import MPI
        >>> rod = mesh.create_unit_interval(MPI.COMM_SELF, 20)
        >>> A = fem.Constant(rod, 1.1)
        >>> problem, source = dgv.Problem(rod, A=A), dgv.PointSource([0.3], dgv.ricker(3, 0.4))
        >>> run = {"degree": 4, "T": 1, "steps": 400, "method": dgv.Explicit()}
        >>> (data,) = dgv.solve_shots(problem, [dgv.Shot(source, [[0.6]])], **run)
        >>> A.value = 1.0
        >>> objective = dgv.Objective(problem, [A], [dgv.Shot(source, [[0.6]], data)], **run)
        >>> value, gradient = objective(objective.x)
        >>> bool(gradient[0] < 0), objective.value([1.1]) < 1e-6 * value
        (True, True)
    """

    def __init__(
        self,
        problem: Problem,
        controls: Control | Sequence[Control],
        shots: Shot | Iterable[Shot],
        *,
        degree: Degree | Resolve,
        T: float,
        steps: int | None = None,
        flux: Flux | None = None,
        method: Method = PAPER,
        petsc_options: PetscOptions | None = None,
        snap: float | None = None,
        record: str | Sequence[str] = "u",
        sampling: float | None = None,
        misfit: Misfit | None = None,
        memory: float | None = None,
        ensemble: MPI.Comm | None = None,
    ) -> None:
        check_kinds(problem, method)
        self._problem = problem = _for_gradients(problem)
        self._groups = groups = Ensemble(problem.mesh.comm, ensemble)
        self._controls = Controls(problem.mesh, controls, groups)
        self._distribution = Distribution(self._controls, groups)
        with together(groups.whole):
            method = support.differentiable(method)
            self._options = checked_options(petsc_options)
            self._misfit = _checked_misfit(misfit)
            budget = None if memory is None else checks.positive("memory", memory)
            record = support.records_for(problem, record)
            self._dependence = Dependence(problem, self._controls)
        self._shots = Shots(problem, shots, groups, snap)
        self._warnings: set[str] = set()
        with log.without_repeats(self._warnings):
            with Teamwork(groups):
                problem.check_material()  # The controls may have changed since it was made.
            self._simulation = simulation = self._shots.set_up(
                degree=degree,
                T=T,
                steps=steps,
                flux=flux,
                method=method,
                petsc_options=petsc_options,
                record=record,
                sampling=sampling,
                advises=False,
            )
        self._T = float(T)
        self._recording = simulation.recorder.recording
        self._steps = simulation.grid.horizon("a shot")
        self._times = record_times(simulation.grid, self._T, self._recording.sampling)
        self._material = material_watch(problem)
        self._sweep: Sweep | None = Sweep(simulation, budget)
        with ExitStack() as on_failure:
            on_failure.callback(self.close)
            with Teamwork(groups):
                support.require_transpose(simulation)
                support.warn_if_stiff(simulation)
                self._sweep.plan(self._new_pairings())
                self._observed = {number: self._observations(number) for number in self._shots.mine}
            on_failure.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Free the snapshots and the PETSc objects. A `with` block does that at its end."""
        if self._sweep is not None:
            self._sweep = None
            self._simulation.close()

    @property
    def x(self) -> Array:
        """The controls' values now, one control after the other, the same on every rank.

        A function's are in the order of its global dofs. Setting `x` changes the controls.
        """
        return self._controls.whole(self._controls.own())

    @x.setter
    def x(self, x: Vector) -> None:
        self._controls.assign(self._own(x))

    @property
    def dt(self) -> float:
        """The step."""
        return self._simulation.grid.dt

    def __call__(self, x: Vector) -> tuple[float, Array]:
        """Give the controls the values x, and return the misfit with its gradient.

        Raises:
            ModelError: If x is not physical, or is unstable at the step.
        """
        value, gradient = self._evaluate(self._own(x), with_gradient=True)
        assert gradient is not None
        return value, self._groups.summed(self._controls.whole(gradient))

    def value(self, x: Vector) -> float:
        """The same without the gradient, for the cost of one forward run."""
        return self._evaluate(self._own(x), with_gradient=False)[0]

    def functions(self, x: Vector, density: bool = False) -> list[fem.Function | Array]:
        """A vector as a new `fem.Function` for each control, or as an array for a constant.

        Args:
            x: A model, a gradient or a step.
            density: For a gradient, whose entries grow with the cells. Each function is then the
                one whose integral against a change of its control is the misfit's change.
        """
        return functions_of(self._controls, self._own(x), density)

    def vector(self, values: Any) -> Array:
        """The vector, laid out like `x`, in which the controls have these values.

        Args:
            values: A list with one for each control, or one for all. It is a number, which may be
                infinite, or an array in the control's shape. For a function it may also be a
                `fem.Function`, or a Python function of the points, to be interpolated.
        """
        with together(self._groups.whole):
            entries = entries_from(self._controls, values)
        return self._controls.whole(self._controls.own(entries))

    def distributed(self, x: Vector) -> PETSc.Vec:
        """A vector, such as a bound, as TAO takes it. All methods here take such a one as `x`."""
        return self._distribution.vector(self._own(x, finite=False))

    def tao(self) -> PETSc.TAO:
        """A new optimiser for this objective, which starts from the controls' present values.

        It minimises the misfit over its first value, by "bqnls", a quasi-Newton method that takes
        bounds, until the gradient has fallen a millionfold. Its `solve` leaves the result in the
        controls. A `ModelError` or a Ctrl-C comes out of it as itself, and not as PETSc's error.
        """
        tao = Tao()
        tao.attach(self._controls, self._distribution, partial(self._evaluate, with_gradient=True))
        return tao

    def _own(self, x: Vector, finite: bool = True) -> Array:
        if isinstance(x, PETSc.Vec):
            return self._distribution.own("x", x)
        with together(self._groups.whole):
            whole = self._controls.checked("x", x, finite)
        self._controls.require_agreement("x", whole)
        return whole[self._controls.places]

    def _observations(self, number: int) -> Array:
        quantity = shape_of(self._recording.names[0], self._problem.kinematics)
        shape = len(self._times), len(self._shots.receivers[number]), *quantity
        with together(self._groups.group), naming_shot(number):
            return observed_traces(self._shots.given[number], self._times, shape)

    def _evaluate(self, own: Array, with_gradient: bool) -> tuple[float, Array | None]:
        """The misfit of all shots, and the gradient of this group's, for an own vector."""
        if self._sweep is None:
            raise RuntimeError("the objective is closed")
        before = self._controls.own()
        self._controls.assign(own)
        values: dict[int, float] = {}
        gradient = None
        try:
            with log.without_repeats(self._warnings), Teamwork(self._groups) as team:
                self._renew_material()
                support.require_transpose(self._simulation)
                support.solve_exactly(self._simulation.stepper)
                if with_gradient:
                    gradient = self._reverse_shots(team, values)
                else:
                    self._run_shots(team, values)
        except (ModelError, FloatingPointError) as error:
            refusal = error if isinstance(error, ModelError) else ModelError(str(error))
            refusal.x = self.x
            self._controls.assign(before)
            raise refusal from error.__cause__
        return math.fsum(self._groups.collected(values, len(self._shots))), gradient

    def _renew_material(self) -> None:
        simulation = self._simulation
        if everywhere(self._groups.group, not self._material.changed()):
            return
        simulation.drop_shot()
        try:
            self._problem.check_material()
            simulation.renew_medium()
        except UnstableStep as error:
            steps = math.ceil(self._T / error.limit)
            unstable = ModelError(
                f"this model is unstable at the step dt = {self.dt:.4g}, which stays as it was at "
                f"the first model; bound the speeds, or make an Objective with steps >= {steps}"
            )
            unstable.steps = steps
            raise unstable from None
        except ValueError as error:
            raise _not_physical(error) from None
        self._material = material_watch(self._problem)

    def _start_shot(self, number: int) -> None:
        """The first model has passed the checks of f, u0, u1 and the record, but this may not."""
        try:
            self._shots.start(self._simulation, number)
        except ValueError as error:
            raise _not_physical(error) from None

    def _run_shots(self, team: Teamwork, values: dict[int, float]) -> None:
        for number in self._shots.mine:
            with naming_shot(number):
                self._start_shot(number)
                for _ in range(self._steps):
                    team.meet(self._simulation.checked_step)
                self._compare(number, values)

    def _reverse_shots(self, team: Teamwork, values: dict[int, float]) -> Array:
        simulation, sweep = self._simulation, self._sweep
        assert sweep is not None
        dynamics, pairings = simulation.dynamics, self._new_pairings()
        transposed = simulation.method.stepper(
            dynamics.transposed(), simulation.path, self._options
        )
        support.solve_exactly(transposed)
        if transposed.system is not None:
            team.at_exit(transposed.system.close)
        for number in self._shots.mine:
            with naming_shot(number):
                self._start_shot(number)
                sweep(transposed, pairings, partial(self._compare, number, values), team.meet)
        pairings.pull_back(dynamics)
        return pairings.gradient.own()

    def _new_pairings(self) -> Pairings:
        gradient = Gradient(self._problem.mesh, self._controls)
        return Pairings.of(self._problem, self._simulation.dynamics, self._dependence, gradient)

    def _compare(self, number: int, values: dict[int, float]) -> Array:
        """Note the misfit of the shot that has just reached T, and return its derivative."""
        traces = self._simulation.recorder.read(self._recording.names[0])
        with together(self._groups.group):
            found = evaluated(self._misfit, self._times, traces, self._observed[number])
        values[number], derivative = found
        return derivative


def _not_physical(error: ValueError) -> ModelError:
    return ModelError(f"this model is not physical: {error}; bound the controls")


def _for_gradients(problem: Problem) -> Problem:
    smooth = copy.copy(problem)
    smooth.kernels = [replace(one, kernel=one.kernel.for_gradients()) for one in problem.kernels]
    return smooth


def _checked_misfit(misfit: Any) -> Misfit:
    if misfit is not None and not callable(misfit):
        raise TypeError(
            f"misfit must be a function of the times, traces and observations, got {misfit!r}"
        )
    return misfit or least_squares
