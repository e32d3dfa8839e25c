"""The explicit and the implicit method of order 4; `central.py` has their form."""

import abc
from collections.abc import Callable
from functools import partial
from typing import override

from ..base.arrays import Array
from ..base.combine import Assignment, combine
from ..space.damping import Damping
from ..space.discretisation import Discretisation
from ..space.operator import Operator
from .central import Central
from .histories import History
from .systems import Equation, System


class Fourth(Central):
    """Order 4. The first step is Simpson's rule on the Taylor remainder.

    Attributes:
        DAMPED_LIMIT: The largest k² λ where `needs_damped_limit`. It is measured, not proved.
    """

    KEPT = 3
    DAMPED_LIMIT: float

    @staticmethod
    def needs_damped_limit(scheme: Discretisation) -> bool:
        """Whether there is both damping and memory, as in any PML.

        Either alone is stable. But the correction φ turns the phase of the fastest modes over, and
        the two cannot both be kept out of its way.
        """
        problem = scheme.problem
        return bool(scheme.layer) or (
            Damping.needed(scheme) and (problem.B is not None or bool(problem.kernels))
        )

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

    LIMIT, DAMPED_LIMIT = 12.0, 6.0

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

    BETA, DAMPED_LIMIT = 0.5, 12.0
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
