"""How `Damping` enters the steppers. The damped unknowns are few, and are treated apart."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..base.arrays import Array
from ..space.damping import Damping, block_inverse
from ..space.discretisation import Discretisation


class Damped(Damping):
    """The terms, with their state.

    Attributes:
        integral: ∫u over the step k, at the damped unknowns.
    """

    def __init__(self, scheme: Discretisation, dt: float) -> None:
        super().__init__(scheme, dt)
        self._dt, self.integral = dt, np.zeros(len(self.index))
        self._known = self._coasting = np.zeros(len(self.index))

    def _sum(self, *fields: Array) -> Array:
        return sum(term @ field for term, field in zip(self.terms, fields, strict=False))  # type: ignore[return-value]

    def midpoint_load(self, load: Array, v: Array, base: Array) -> Array:
        """The load, less the terms at half a step if the midpoint rule's unknown were zero."""
        load, u = load.copy(), base[self.index]
        load[self.index] -= (
            self._sum(self._dt * v[self.index], u, self.integral + u / 2) / self._dt**2
        )
        return load

    def midpoint_done(self, base: Array, d: Array) -> None:
        """Take in U at half a step."""
        if len(self.terms) > 2:
            self.integral += base[self.index] + d[self.index]

    @cached_property
    def _inverse(self) -> sp.csr_array:
        return block_inverse((self.mass + self.extra).tocsr())

    @cached_property
    def _share(self) -> sp.csr_array:
        """The part of a second difference that the damping takes."""
        return (self._inverse @ self.extra).tocsr()

    def prepare(self, u: Array, d: Array) -> None:
        """Take Uⁿ and Uⁿ − Uⁿ⁻¹, for a step on the second difference."""
        u, d = u[self.index], d[self.index]
        self._coasting = u + d
        self._known = self._inverse @ self._sum(
            d, u, self.integral + d / 4 if len(self.terms) > 2 else u
        )

    def correct(self, new: Array, *others: Array) -> None:
        """Damp a new U that was found without the terms, and change other fields by as much."""
        change = self._share @ (new[self.index] - self._coasting) + self._known
        for field in (new, *others):
            field[self.index] -= change

    def central_done(self, u: Array, d: Array) -> None:
        """Take in Uⁿ⁺¹ and Uⁿ⁺¹ − Uⁿ."""
        if len(self.terms) > 2:
            self.integral += u[self.index] - d[self.index] / 2

    def lessen(self, field: Array) -> None:
        """Multiply a field by (M + extra)⁻¹ M."""
        field[self.index] -= self._share @ field[self.index]
