"""The paper's scheme, in its one-step form."""

from collections.abc import Callable
from typing import override

import numpy as np

from ..base.arrays import Array
from ..base.combine import combine
from ..space.discretisation import Discretisation
from .damped import MidpointDamped
from .extrapolation import Extrapolation
from .histories import History
from .stepper import Stepper
from .systems import Equation, System


class Midpoint(Stepper[MidpointDamped]):
    """Solves for d = U^{n+1/2} − (Uⁿ + k/2 Vⁿ), which keeps the digits of the velocity."""

    system: System

    def __init__(
        self,
        scheme: Discretisation,
        dt: float,
        history: History | None,
        system: Callable[[Equation], System],
    ) -> None:
        super().__init__(scheme, dt, history, MidpointDamped)
        self.system = system(self._equation(self.shift(dt)))
        self.operator = self.system.operator
        self._v, self._half, self._force = (self._zeros() for _ in range(3))
        self._earlier = Extrapolation(scheme.space, scheme.components)

    @staticmethod
    def shift(dt: float) -> float:
        """The factor of the mass matrix in the system."""
        return 4 / dt**2

    @override
    def start(self, u: Array, v: Array) -> None:
        self.u, self._v = u, v
        if self.history is not None:
            self.history.start(self.strain()[0])

    @override
    def step(self) -> None:
        k, n, u, v = self.dt, self.count, self.u, self._v
        d, half = self._earlier.fields[-1], self._half
        ends = (0.5, n * k), (0.5, (n + 1) * k)
        self.load(force := self._force, *ends)
        combine(self._earlier.guess(), (half, (1, u), (k / 2, v), (1, d)))
        if self._damped is not None:
            force = self._damped.load(force, u, v)
        update = (u, (1, u), (k, v), (2, d)), (v, (1, v), (4 / k, d))
        self.system.advance(force, d, half, self.load.wall(*ends), self.history, update)
        if self._damped is not None:
            self._damped.advance(half)
        self.count += 1
        self._earlier.accept(self.count)

    @override
    def velocity(self) -> Array:
        return self._v

    @override
    def strain(self) -> tuple[Array, Array | None]:
        memory = self.history.whole(None).copy() if self.history and self.count else None
        q = self.scheme.space.zeros(self.scheme.strains)
        wall = self.load.wall((1, self.count * self.dt))
        self.operator(self.u, q=q, memory=memory, wall=wall)
        return q, memory

    @override
    def fields(self) -> list[Array]:
        return [self.u, self._v, *self._earlier.fields[:-1]]

    @override
    def state(self) -> dict[str, Array]:
        return super().state() | {"extrapolation": self._earlier.weights}

    @override
    def restore(self, count: int, state: dict[str, Array]) -> None:
        super().restore(count, state)
        self._earlier.weights = np.array(state["extrapolation"])
