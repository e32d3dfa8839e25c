"""The explicit method of order 2."""

from typing import override

from ..base.arrays import Array
from ..base.combine import combine
from ..space.discretisation import Discretisation
from ..space.operator import Operator
from .central import Central
from .histories import History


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
