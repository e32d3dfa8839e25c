"""The paper's scheme, in its one-step form."""

from collections.abc import Callable

from ..base.arrays import Array
from ..base.combine import combine
from ..space.discretisation import Discretisation
from .histories import History
from .stepper import Stepper
from .systems import Equation, System

_EXTRAPOLATION = [(), (1,), (2, -1), (3, -3, 1), (4, -6, 4, -1)]


class Midpoint(Stepper):
    """Solves for d = U^{n+1/2} − (Uⁿ + k/2 Vⁿ), which keeps the digits of the velocity."""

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
        self.operator = self.system.operator
        self._v, self._base, self._force, self._d, *self._earlier = (
            self._zeros() for _ in range(8)
        )
        self._q = None if history is None else scheme.space.zeros(scheme.strains)

    @staticmethod
    def shift(dt: float) -> float:
        """The factor of the mass matrix in the system."""
        return 4 / dt**2

    def start(self, u: Array, v: Array) -> None:
        self.u, self._v = u, v
        if self.history is not None:
            self.history.start(self.strain()[0], None)

    def step(self) -> None:
        k, n, history, d, u, v = self.dt, self.count, self.history, self._d, self.u, self._v
        ends = (0.5, n * k), (0.5, (n + 1) * k)
        self.load(force := self._force, *ends)
        guess = zip(_EXTRAPOLATION[min(n, 4)], self._earlier, strict=False)
        combine((self._base, (1, u), (k / 2, v)), (d, *guess))
        if history is not None and history.varies:
            self.system.set_material(self.scheme.A + history.present())
        memory = None if history is None else history.past()
        if self._damped is not None:
            force = self._damped.midpoint_load(force, v, self._base)
        self.system.solve(
            force, d, base=self._base, memory=memory, wall=self.load.wall(*ends), q=self._q
        )
        if self._damped is not None:
            self._damped.midpoint_done(self._base, d)
        if history is not None and self._q is not None:
            history.push(self._q)
        combine((u, (1, u), (k, v), (2, d)), (v, (1, v), (4 / k, d)))
        *self._earlier, self._d = d, *self._earlier
        self.count += 1

    def velocity(self) -> Array:
        return self._v

    def strain(self) -> tuple[Array, Array | None]:
        memory = self.history.whole(None).copy() if self.history and self.count else None
        q, wall = (
            self.scheme.space.zeros(self.scheme.strains),
            self.load.wall((1, self.count * self.dt)),
        )
        self.operator(self.u, q=q, memory=memory, wall=wall)
        return q, memory

    def fields(self) -> list[Array]:
        return [self.u, self._v, *self._earlier]
