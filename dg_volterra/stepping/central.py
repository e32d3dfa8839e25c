"""Methods built on the second difference of U. With a = k² M⁻¹ (F − K U):

    U* = 2 Uⁿ − Uⁿ⁻¹ + aⁿ,    Uⁿ⁺¹ = U* + φ (a* − 2 aⁿ + aⁿ⁻¹)

φ = 0 gives central differences, φ = 1/12 Numerov's method with a predictor, and a rational
function of the stiffness that starts at 1/12 gives the implicit method of order 4.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ..base.arrays import Array
from ..base.combine import Assignment, combine
from ..space.discretisation import Discretisation
from ..space.matrix_free import MatrixFree
from ..space.operator import Operator
from .histories import History, Recursion
from .stepper import Stepper
from .systems import Equation, System


class Verlet(Stepper):
    """Central differences, in summed form: the state is Uⁿ, Dⁿ = Uⁿ − Uⁿ⁻¹ and aⁿ.

    Attributes:
        LIMIT: The largest stable k² λ, for the largest eigenvalue λ of M⁻¹ K.
    """

    LIMIT = 4.0

    def __init__(
        self, scheme: Discretisation, dt: float, history: History | None, operator: Operator
    ) -> None:
        super().__init__(scheme, dt, history)
        space = scheme.space
        self.operator = self._current = operator
        self._d, self._next, self._a = space.zeros(), space.zeros(), [space.zeros()]
        self._force = space.zeros() if self.load else None
        self._fused, self._q = None, None
        if (
            isinstance(history, Recursion)
            and history.modulus is scheme.A
            and isinstance(operator, MatrixFree)
        ):
            self._fused = operator.with_relaxation(history.variables, history.fused())
        elif history is not None:
            self._q = space.zeros(scheme.strains)
            self._current = operator.with_material(scheme.A + history.present())

    def start(self, u: Array, v: Array) -> None:
        self.u, self._d = u, v
        self._open()
        combine(
            (v, (self.dt, v), (-0.5, self._a[0])), (self._next, (1, u), (1, v), (1, self._a[0]))
        )
        if self.history is not None:
            self.history.start(self._strain_of(u), None)

    def step(self) -> None:
        u, d, a, ahead = self._next, self._d, self._a[0], self.u
        self._prepare()
        self._evaluate(u, a, [(d, (1, u), (-1, ahead)), (ahead, (1, u), (1, d), (1, a))], push=True)
        self.u, self._next = u, ahead
        self.count += 1

    def velocity(self) -> Array:
        return (self._d + self._a[0] / 2) / self.dt

    def strain(self) -> tuple[Array, Array | None]:
        if self.history is None or not self.count:
            return self._strain_of(self.u), None
        q = self._strain_of(self.u) if self._q is None else self._q.copy()
        return q, np.array(self.history.whole(q), copy=None if self._fused else True)

    def fields(self) -> list[Array]:
        return [self.u, self._d, self._next, *self._a]

    def _strain_of(self, u: Array) -> Array:
        self.operator(u, q=(q := self.scheme.space.zeros(self.scheme.strains)))
        return q

    def _open(self) -> None:
        """Find a at t = 0."""
        memory = (
            None if self.history is None else self.history.opening(self._strain_of(self.u), None)
        )
        self.operator.accelerate(self.u, self._a[0], self.dt**2, self._load(0), memory=memory)

    def _load(self, t: float) -> Array | None:
        if self._force is not None:
            self.load(self._force, (1, t))
        return self._force

    def _prepare(self) -> None:
        """Evaluate the next step's data. Only this can fail."""
        self._load((self.count + 1) * self.dt)
        if self.history is not None and self._fused is None:
            self.history.past()
            if self.history.varies:
                self._current = self.operator.with_material(self.scheme.A + self.history.present())

    def _evaluate(self, u: Array, a: Array, then: Sequence[Assignment], push: bool) -> None:
        """Find a for u at the next time, and carry out `then`."""
        history, scale = self.history, self.dt**2
        if history is not None and self._fused is not None:
            self._fused.accelerate(u, a, scale, self._force, then=then, push=push)
            history.count += push
            return
        memory, q = None if history is None else history.past(), self._q if push else None
        self._current.accelerate(u, a, scale, self._force, q=q, memory=memory, then=then)
        if history is not None and q is not None:
            history.push(q)


class Numerov(Verlet):
    """Order 4, from two products a step. The state also has aⁿ⁻¹ and aⁿ⁻².

    The first step is Simpson's rule on the Taylor remainder, with a at half a step.
    """

    LIMIT = 12.0

    def start(self, u: Array, v: Array) -> None:
        k, history, space = self.dt, self.history, self.scheme.space
        self.u, self._d = u, v
        self._a += [space.zeros(), space.zeros()]
        (a, half, _), middle = self._a, self._next
        self._open()
        v *= k
        combine((middle, (1, u), (0.5, v), (0.125, a)))
        memory = (
            None if history is None else history.opening(self._strain_of(u), self._strain_of(v))
        )
        self.operator.accelerate(middle, half, k**2, self._load(k / 2), memory=memory)
        del memory
        if history is not None:
            history.start(self._strain_of(u), self._strain_of(v))

    def step(self) -> None:
        self._prepare()
        u, d, ahead, (a, before, new) = self.u, self._d, self._next, self._a
        then: list[Assignment] = [(ahead, (1, u), (1, d), (1, new))]
        if self.count:
            self._correct()
            self._evaluate(u, new, then, push=True)
        else:
            combine((ahead, (1, d), (1 / 6, a), (1 / 3, before)))
            self._smooth(ahead)
            combine((d, (1, ahead)), (u, (1, u), (1, d)))
            # Until now `before` holds a at half a step, so the parabola gives aⁿ⁻².
            self._evaluate(u, new, [*then, (before, (6, a), (-8, before), (3, new))], push=True)
        self._a = [new, a, before]
        self.count += 1

    def _correct(self) -> None:
        """From U* to Uⁿ⁺¹ and Dⁿ⁺¹."""
        u, d, (a, before, new) = self.u, self._d, self._a
        difference = d, (1, d), (1 / 12, new), (10 / 12, a), (1 / 12, before)
        self._evaluate(self._next, new, [difference, (u, (1, u), (1, d))], push=False)

    def _smooth(self, change: Array) -> None:
        """An explicit step is short enough for the first change to stand as it is."""

    def velocity(self) -> Array:
        weights = (7 / 24, 1 / 4, -1 / 24) if self.count else ()
        terms = ((c / self.dt, a) for c, a in zip(weights, self._a, strict=False))
        combine((v := self.scheme.space.zeros(), (1 / self.dt, self._d), *terms))
        return v


class Filtered(Numerov):
    """Order 4 at any step: φ = β y + (1/12 − β) y², with y = (1 + β k² M⁻¹ K)⁻¹.

    It is stable if 2/β − 1/(12 β²) <= 4, and has no damping.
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
        self.scheme, self.history = scheme, history
        self.system = system(self._equation(self.shift(dt)))
        super().__init__(scheme, dt, history, self.system.operator)

    @classmethod
    def shift(cls, dt: float) -> float:
        """The factor of the mass matrix in the system."""
        return 1 / (cls.BETA * dt**2)

    def _prepare(self) -> None:
        super()._prepare()
        if self.history is not None and self.history.varies:
            self.system.set_material(self._current.material)

    def _filter(self, field: Array) -> Array:
        """y times a field."""
        result = self.scheme.space.zeros()
        self.system.solve(self.shift(self.dt) * self.scheme.mass(field), result)
        return result

    def _correct(self) -> None:
        u, d, (a, before, _), defect = self.u, self._d, self._a, self.scheme.space.zeros()
        self._evaluate(
            self._next, defect, [(defect, (1, defect), (-2, a), (1, before))], push=False
        )
        twice = self._filter(once := self._filter(defect))
        combine(
            (d, (1, d), (1, a), (self.BETA, once), (1 / 12 - self.BETA, twice)), (u, (1, u), (1, d))
        )

    def _smooth(self, change: Array) -> None:
        """3 y² − 2 y³ is 1 to order 4, and bounds what the stiff modes get from the first step."""
        twice = self._filter(self._filter(change))
        combine((change, (3, twice), (-2, self._filter(twice))))
