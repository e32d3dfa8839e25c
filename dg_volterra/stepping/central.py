"""Methods built on the second difference of U. With a = k² M⁻¹ (F − K U):

    U* = 2 Uⁿ − Uⁿ⁻¹ + aⁿ,    Uⁿ⁺¹ = U* + φ (a* − 2 aⁿ + aⁿ⁻¹)

φ = 0 gives central differences, φ = 1/12 Numerov's method with a predictor, and a rational
function of the stiffness that starts at 1/12 gives the implicit method of order 4.
"""

import abc
from collections.abc import Callable, Sequence
from functools import partial
from typing import override

import numpy as np

from ..base.arrays import Array
from ..base.combine import Assignment, combine
from ..space.discretisation import Discretisation
from ..space.matrix_free import MatrixFree
from ..space.operator import Operator
from .damped import CentralDamped
from .histories import History
from .stepper import Stepper
from .systems import Equation, System


class Central(Stepper[CentralDamped]):
    """What they share. The state is Uⁿ, Dⁿ = Uⁿ − Uⁿ⁻¹, the next U* and the latest a's.

    Attributes:
        KEPT: How many a's.
    """

    KEPT: int

    def __init__(self, scheme: Discretisation, dt: float, history: History | None) -> None:
        super().__init__(scheme, dt, history, CentralDamped)
        self._d, self._next, *self._a = (self._zeros() for _ in range(2 + self.KEPT))
        self._force: Array | None = None
        self._wall: Array | None = None
        self._q: Array | None = None
        self._fused: MatrixFree | None = None

    def _use(self, operator: Operator) -> None:
        self.operator = self._current = operator
        history, scheme = self.history, self.scheme
        self._fused = None if history is None else history.fused(operator)
        if history is not None and self._fused is None:
            self._q = scheme.space.zeros(scheme.strains)
            self._current = operator.with_material(scheme.A + history.present())

    @override
    def strain(self) -> tuple[Array, Array | None]:
        if self._q is None or self.scheme.flux.ldg or not self.count:
            q = self._strain_of(self.u, (1, self.count * self.dt))
        else:
            q = self._q.copy()
        if self.history is None or not self.count:
            return q, None
        return q, np.array(self.history.whole(q), copy=None if self._fused else True)

    @override
    def velocity(self) -> Array:
        v = self._velocity()
        if self._damped is not None and self.count:
            at = self._damped.index
            v[at] = (self._next[at] - self.u[at] + self._d[at]) / (2 * self.dt)
        return v

    @abc.abstractmethod
    def _velocity(self) -> Array:
        """V, where nothing damps."""

    def _free(self) -> None:
        del self._d, self._next, self._a, self._force

    @override
    def fields(self) -> list[Array]:
        return [self.u, self._d, self._next, *self._a]

    @override
    def state(self) -> dict[str, Array]:
        # With kappa > 0, Q does not follow from U alone.
        return super().state() | (
            {} if self._q is None or self.scheme.flux.ldg else {"strain.fields": self._q[None]}
        )

    @override
    def restore(self, count: int, state: dict[str, Array]) -> None:
        super().restore(count, state)
        if self._q is not None and "strain.fields" in state:
            self._q[:] = state["strain.fields"][0]
        if self._damped is not None:
            self._damped.prepare(self.u, self._d, advance=False)

    def _strain_of(self, u: Array, *wall: tuple[float, float]) -> Array:
        self.operator(
            u, q=(q := self.scheme.space.zeros(self.scheme.strains)), wall=self.load.wall(*wall)
        )
        return q

    def _drive(self, t: float) -> None:
        """Evaluate the load and the boundary values."""
        if self.load and self._force is None:
            self._force = self._zeros()
        if self._force is not None:
            self.load(self._force, (1, t))
        self._wall = self.load.wall((1, t))

    def _open(self, u: Array, a: Array, t: float, change: Array | None = None) -> None:
        """Find a for u at t = 0, or with Q's `change` at half a step."""
        self._drive(t)
        memory = (
            None
            if self.history is None
            else self.history.opening(self._strain_of(self.u, (1, 0)), change)
        )
        self.operator.accelerate(u, a, self.dt**2, self._force, memory=memory, wall=self._wall)

    def _prepare(self) -> None:
        """Evaluate the next step's data. Only this can fail."""
        self._drive((self.count + 1) * self.dt)
        if self.history is not None and self._fused is None:
            self.history.past()
            if self.history.varies:
                self._current = self.operator.with_material(self.scheme.A + self.history.present())

    def _evaluate(self, u: Array, a: Array, then: Sequence[Assignment], push: bool) -> None:
        """Find a for u at the next time, and carry out `then`."""
        history, scale, wall = self.history, self.dt**2, self._wall
        if self._fused is not None:
            self._fused.accelerate(u, a, scale, self._force, wall=wall, then=then, push=push)
            return
        memory, q = None if history is None else history.past(), self._q if push else None
        self._current.accelerate(u, a, scale, self._force, q=q, memory=memory, wall=wall, then=then)
        if history is not None and q is not None:
            history.push(q)

    def _finish(self) -> None:
        self.count += 1
        if self._damped is not None:
            self._damped.prepare(self.u, self._d, advance=True)
            self._damped.correct(self._next)


class Verlet(Central):
    """Central differences.

    Attributes:
        LIMIT: The largest stable k² λ, for the largest eigenvalue λ of M⁻¹ K.
    """

    KEPT, LIMIT = 1, 4.0

    def __init__(
        self, scheme: Discretisation, dt: float, history: History | None, operator: Operator
    ) -> None:
        super().__init__(scheme, dt, history)
        self._use(operator)

    @override
    def start(self, u: Array, v: Array) -> None:
        self.u, self._d, a, ahead = u, v, self._a[0], self._next
        self._open(u, a, 0)
        combine((v, (self.dt, v), (-0.5, a)), (ahead, (1, v), (1, a)))
        if self._damped is not None:
            self._damped.lessen(ahead)
        ahead += u
        if self.history is not None:
            self.history.start(self._strain_of(u, (1, 0)))

    @override
    def step(self) -> None:
        u, d, a, ahead = self._next, self._d, self._a[0], self.u
        self._prepare()
        self._evaluate(u, a, [(d, (1, u), (-1, ahead)), (ahead, (1, u), (1, d), (1, a))], push=True)
        self.u, self._next = u, ahead
        self._finish()

    def _velocity(self) -> Array:
        return (self._d + self._a[0] / 2) / self.dt


class Fourth(Central):
    """Order 4. The first step is Simpson's rule on the Taylor remainder."""

    KEPT = 3

    @override
    def start(self, u: Array, v: Array) -> None:
        self.u, self._d, k = u, v, self.dt
        # Temporaries are made late and freed early, since the peak of memory is here.
        (a, half, _), middle = self._a, self._zeros()
        self._open(u, a, 0)
        v *= k
        combine((middle, (1, u), (0.5, v), (0.125, a)))
        if self._damped is not None:
            self._damped.lessen(ahead := v + a / 2)
            middle[self._damped.index] = (u + ahead / 2)[self._damped.index]
        change = (
            None if self.history is None else self._strain_of(2 * (middle - u), (-2, 0), (2, k / 2))
        )
        self._open(middle, half, k / 2, change)
        del change, middle
        if self.history is not None:
            self.history.start(self._strain_of(u, (1, 0)))
            self.history.start_rate(self._strain_of(v, (-3, 0), (4, k / 2), (-1, k)))

    @override
    def step(self) -> None:
        self._prepare()
        u, d, ahead, (a, before, new) = self.u, self._d, self._next, self._a
        then: list[Assignment] = [(ahead, (1, u), (1, d), (1, new))]
        if self.count:
            self._correct()
        else:
            combine((ahead, (1, d), (1 / 6, a), (1 / 3, before)))
            if self._damped is not None:
                self._damped.lessen(ahead)
            self._smooth(ahead)
            combine((d, (1, ahead)), (u, (1, u), (1, d)))
            # Until now `before` holds a at half a step, so the parabola gives aⁿ⁻².
            then.append((before, (6, a), (-8, before), (3, new)))
        self._evaluate(u, new, then, push=True)
        self._a = [new, a, before]
        self._finish()

    @abc.abstractmethod
    def _correct(self) -> None:
        """From U* to Uⁿ⁺¹ and Dⁿ⁺¹."""

    @abc.abstractmethod
    def _smooth(self, change: Array) -> None:
        """Make the first step's change in U safe to take."""

    def _velocity(self) -> Array:
        weights = (7 / 24, 1 / 4, -1 / 24) if self.count else ()
        terms = ((c / self.dt, a) for c, a in zip(weights, self._a, strict=False))
        combine((v := self._zeros(), (1 / self.dt, self._d), *terms))
        return v


class Numerov(Fourth):
    """The explicit method, with two products a step."""

    LIMIT = 12.0

    def __init__(
        self, scheme: Discretisation, dt: float, history: History | None, operator: Operator
    ) -> None:
        super().__init__(scheme, dt, history)
        self._use(operator)

    def _correct(self) -> None:
        u, d, ahead, (a, before, _) = self.u, self._d, self._next, self._a
        difference = d, (1, d), (1 / 12, ahead), (10 / 12, a), (1 / 12, before)
        self._evaluate(ahead, ahead, [difference, (u, (1, u), (1, d))], push=False)
        if self._damped is not None:
            self._damped.correct(u, d)

    def _smooth(self, change: Array) -> None:
        """The step is short enough for it to stand as it is."""


class Filtered(Fourth):
    """The implicit method: φ = β y + (1/12 − β) y², with y = (1 + β k² M⁻¹ K)⁻¹.

    It is stable at any step if 2/β − 1/(12 β²) <= 4, and does not damp.
    """

    BETA = 0.5
    system: System

    def __init__(
        self,
        scheme: Discretisation,
        dt: float,
        history: History | None,
        system: Callable[[Equation], System],
    ) -> None:
        super().__init__(scheme, dt, history)
        self.system = system(self._equation(self.shift(dt)))
        self._use(self.system.operator)

    @classmethod
    def shift(cls, dt: float) -> float:
        """The factor of the mass matrix in the system."""
        return 1 / (cls.BETA * dt**2)

    def _prepare(self) -> None:
        super()._prepare()
        if self.history is not None and self.history.varies:
            self.system.set_material(self._current.material)

    def _filter(self, field: Array, load: Array | float = 0.0, wall: Array | None = None) -> Array:
        """y times a field."""
        inertia, result = self.scheme.mass(field), self._zeros()
        if self._damped is not None:
            self._damped.add(1, field, inertia)
        self.system.solve(self.shift(self.dt) * inertia + load, result, wall=wall)
        return result

    def _correct(self) -> None:
        u, d, (a, before, _), defect = self.u, self._d, self._a, self._zeros()
        self._evaluate(
            self._next, defect, [(defect, (1, defect), (-2, a), (1, before))], push=False
        )
        if self._damped is not None:
            self._damped.lessen(defect)
        twice = self._filter(once := self._filter(defect))
        combine((d, (1, d), (1, a)), (u, (1, u), (1, d)))
        if self._damped is not None:
            self._damped.correct(u, d)
        combine(
            (once, (self.BETA, once), (1 / 12 - self.BETA, twice)),
            (d, (1, d), (1, once)),
            (u, (1, u), (1, once)),
        )

    def _smooth(self, change: Array) -> None:
        """Times 3 y² − 2 y³, which is 1 to order 4, it is bounded in the stiff modes.

        They still follow the data's change, and a term of order 6 starts them on their cosine.
        """
        ends = (-1, 0), (1, self.dt)
        self.load(load := self._zeros(), *ends)
        smoothed = partial(self._filter, load=load, wall=self.load.wall(*ends))
        twice = smoothed(smoothed(change))
        cosine = 7 / 3 * self.BETA * self._filter(self._a[0])
        for _ in range(2):
            cosine -= self._filter(cosine)
        combine((change, (3, twice), (-2, smoothed(twice)), (1, cosine)))
