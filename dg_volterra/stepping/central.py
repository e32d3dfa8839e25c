"""Methods built on the second difference of U. With a = k² M⁻¹ (F − K U):

    U* = 2 Uⁿ − Uⁿ⁻¹ + aⁿ,    Uⁿ⁺¹ = U* + φ (a* − 2 aⁿ + aⁿ⁻¹)

φ = 0 gives central differences, φ = 1/12 Numerov's method with a predictor, and a rational
function of the stiffness that starts at 1/12 gives the implicit method of order 4.
"""

import abc
from collections.abc import Sequence
from typing import override

import numpy as np

from ..base.arrays import Array
from ..base.combine import Assignment
from ..space.discretisation import Discretisation
from ..space.matrix_free import MatrixFree
from ..space.operator import Operator
from .damped import CentralDamped
from .histories import History
from .stepper import Stepper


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
        memory = None
        if self.history is not None:
            memory = self.history.opening(self._strain_of(self.u, (1, 0)), change)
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
