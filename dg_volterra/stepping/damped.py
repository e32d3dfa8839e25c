"""How `Damping` enters the steppers. The damped unknowns are treated apart from the others."""

import ctypes
from pathlib import Path

import numpy as np

from ..base.arrays import Array
from ..base.compiler import address, build
from ..base.parallel import together
from ..space.damping import Damping, block_inverse
from ..space.discretisation import Discretisation


class Damped(Damping):
    """The terms, with their state.

    Attributes:
        integral: ∫u over the step, at the damped unknowns.
    """

    def __init__(self, scheme: Discretisation, dt: float) -> None:
        super().__init__(scheme, dt)
        self._dt, self.integral = dt, np.zeros(len(self.index))


class MidpointDamped(Damped):
    """For the midpoint rule, whose system has `extra` in it."""

    def load(self, load: Array, u: Array, v: Array) -> Array:
        """The load, less the terms at half a step if the rule's unknown were zero."""
        load, change = load.copy(), self._dt * v[self.index]
        half = u[self.index] + change / 2
        fields = change, half, self.integral + half / 2
        load[self.index] -= (
            sum(t @ f for t, f in zip(self.terms, fields, strict=False)) / self._dt**2
        )
        return load

    def advance(self, half: Array) -> None:
        """Take in U at half a step."""
        if len(self.terms) > 2:
            self.integral += half[self.index]


class CentralDamped(Damped):
    """For the second difference. With N = M + extra, the terms take from an undamped Uⁿ⁺¹

    N⁻¹ (extra (Uⁿ⁺¹ − Uⁿ⁻¹) + k² C2 (Uⁿ + Uⁿ⁻¹)/2 + k³ C3 integral).
    """

    def __init__(self, scheme: Discretisation, dt: float) -> None:
        super().__init__(scheme, dt)
        inverse = block_inverse((self.mass + self.extra).tocsr())
        self._share, *others = ((inverse @ m).tocsr() for m in (self.extra, *self.terms[1:]))
        self._arrays = [self.index, *np.zeros((3, len(self.index))), self.integral]
        for m in (self._share, *others):
            self._arrays += [m.indptr.astype(np.int64), m.indices.astype(np.int32), m.data]
        self._header = np.array([len(self.index), *map(address, self._arrays), *[0] * 6])
        with together(scheme.space.comm):
            self._routine = build(Path(__file__).with_suffix(".c"))
        self._routine.prepare.argtypes = [ctypes.c_int64] * 4
        self._routine.correct.argtypes = [ctypes.c_int64] * 3

    def prepare(self, u: Array, d: Array, advance: bool) -> None:
        """Take Uⁿ and Uⁿ − Uⁿ⁻¹, which with `advance` are those of a new step."""
        self._routine.prepare(address(self._header), address(u), address(d), advance)

    def correct(self, new: Array, other: Array | None = None) -> None:
        """Damp a new U that was found without the terms, and change another field by as much."""
        self._routine.correct(address(self._header), address(new), address(other))

    def lessen(self, field: Array) -> None:
        """Multiply a field by N⁻¹ M."""
        field[self.index] -= self._share @ field[self.index]
