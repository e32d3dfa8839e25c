"""Where the damping of a PML, or of an absorbing boundary, enters a step.

`medium/damping.py` has its matrices, for M u_tt + C1 u_t + C2 u + C3 ∫u. These terms are always
taken implicitly, so that a strong layer stays stable. They couple no two cells, so that costs no
global solve. But it makes their formula depend on the stepper's own differences, and there is a
class for each kind. Where nothing damps, their methods do nothing. They are derived in
`docs/theory/midpoint.md#damping` and `docs/theory/second-difference.md#damping`.
"""

from __future__ import annotations

import ctypes
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Self

import numpy as np

from ..base.arrays import Array, Precision
from ..base.lazy import sparse as sp
from ..base.parallel import together
from ..base.record import Record
from ..base.sparse import block_inverse
from ..medium.damping import DampingMatrices
from ..native.structs import INTEGER, POINTER, SCALAR, address, declare, function, load
from ..space.space import Space

MATRIX = declare("matrix", starts=POINTER, columns=POINTER, entries=POINTER)
DAMPING = declare(
    "damping",
    size=INTEGER,
    index=POINTER,
    scratch=POINTER,
    on_change=MATRIX,
    on_mean=MATRIX,
    on_integral=MATRIX,
    on_boundary=MATRIX,
    theta=SCALAR,
    beta=SCALAR,
)


@dataclass(eq=False)
class DampingState(Record):
    """Arrays over the damped unknowns. All but the first serve `CentralDamping`.

    Attributes:
        integral: ∫u up to now, divided by the step. It stays zero unless there is a C3.
        earlier: Dⁿ⁻¹ and Dⁿ⁻², as rows. They are empty unless the matrices have an `impedance`.
        previous: P, which is Uⁿ⁻¹ with the centred rule. It and `lagged` follow from the rest.
        lagged: The part of the correction to Uⁿ⁺¹ that does not depend on Uⁿ⁺¹.
    """

    integral: Array
    earlier: Array
    previous: Array
    lagged: Array

    @classmethod
    def at_rest(cls, matrices: DampingMatrices, dtype: Precision) -> Self:
        """The arrays for these matrices, all zero."""
        size = len(matrices.index)
        integral, previous, lagged = np.zeros((3, size), dtype)
        earlier = np.zeros((2, 0 if matrices.impedance is None else size), dtype)
        return cls(integral, earlier, previous, lagged)


class MidpointDamping:
    """For the midpoint rule, whose unknown d adds to U^{n+1/2} = Uⁿ + k/2 Vⁿ + d.

    The terms at half a step are linear in d. Their part in d is the `mass_correction`, which the
    system has in its matrix. The rest is known, and goes to the force.
    """

    def __init__(self, matrices: DampingMatrices, dt: float) -> None:
        self._index = matrices.index
        self._matrices = matrices
        self._dt = dt

    def damped_force(
        self, state: DampingState, force: Array | None, u: Array, v: Array
    ) -> Array | None:
        """The force less the known part of the terms, for Uⁿ and Vⁿ."""
        if not len(self._index):
            return force
        # What k u_t, u and ∫u / k are at half a step if d = 0.
        change = self._dt * v[self._index]
        half = u[self._index] + change / 2
        integral = state.integral + half / 2
        damped = np.zeros_like(u) if force is None else force.copy()
        damped[self._index] -= self._matrices.applied(change, half, integral) / self._dt**2
        return damped

    def commit(self, state: DampingState, half: Array) -> None:
        """Take in U^{n+1/2}."""
        if len(self._matrices.terms) > 2:
            state.integral += half[self._index]


class CentralDamping:
    """For the methods on the second difference. Making one is collective.

    They first find Uⁿ⁺¹ without the terms. With N = M + mass_correction, the terms take from it

        N⁻¹ (mass_correction (Uⁿ⁺¹ − P) + k² C2 mean + k³ C3 (integral + (2 θ − 1) mean)
             + impedance ((1 − r) Dⁿ/2 − β (Dⁿ − 2 Dⁿ⁻¹ + Dⁿ⁻²))),

    with the rule's θ and β, r = (1 − θ)/θ, P = Uⁿ − r Dⁿ and mean = Uⁿ − (1 − θ) Dⁿ.

    Attributes:
        index: The places in a field of the damped unknowns.
    """

    def __init__(self, matrices: DampingMatrices, space: Space) -> None:
        self.index = matrices.index
        self._address = partial(address, dtype=space.dtype)
        if not matrices.terms:
            return
        with together(space.comm):
            library = load(Path(__file__).with_suffix(".c"), [DAMPING], space.dtype)
        struct = ctypes.POINTER(DAMPING)
        self._prepare = function(
            library, "prepare", struct, *[POINTER] * 2, INTEGER, *[POINTER] * 4
        )
        self._damp = function(library, "damp", struct, *[POINTER] * 4)

        inverse = block_inverse((matrices.mass + matrices.mass_correction).tocsr())
        self._on_change = (inverse @ matrices.mass_correction).tocsr()
        self._scratch = np.zeros(len(self.index), space.dtype)
        self._kept_alive: list[Array | None] = []
        self._struct = DAMPING(
            size=len(self.index),
            index=address(self.index, np.int64),
            scratch=address(self._scratch, space.dtype),
            on_change=self._matrix_struct(self._on_change),
            theta=matrices.rule.theta,
            beta=matrices.rule.beta,
        )
        higher = matrices.terms[1:]
        if len(higher) == 2:
            higher[0] = higher[0] + (2 * matrices.rule.theta - 1) * higher[1]
        for member, term in zip(("on_mean", "on_integral"), higher, strict=False):
            setattr(self._struct, member, self._matrix_struct((inverse @ term).tocsr()))
        if matrices.impedance is not None:
            self._struct.on_boundary = self._matrix_struct((inverse @ matrices.impedance).tocsr())

    def _matrix_struct(self, matrix: sp.csr_array) -> ctypes.Structure:
        starts = matrix.indptr.astype(np.int64)
        columns: Array | None = matrix.indices.astype(np.int32)
        entries = matrix.data
        if np.count_nonzero(matrix.diagonal()) == np.count_nonzero(entries):
            columns, entries = None, matrix.diagonal()
        entries = entries.astype(self._scratch.dtype, copy=False)
        self._kept_alive += [starts, columns, entries]
        return MATRIX(
            starts=address(starts, np.int64),
            columns=address(columns, np.int32),
            entries=self._address(entries),
        )

    def keep(self, state: DampingState, difference: Array, is_first: bool = False) -> None:
        """Take in Dⁿ, before the step replaces it. The first stands for the one before it too."""
        if state.earlier.size:
            newest = difference[self.index]
            state.earlier[1] = newest if is_first else state.earlier[0]
            state.earlier[0] = newest

    def prepare(self, state: DampingState, u: Array, difference: Array, advance: bool) -> None:
        """Take in Uⁿ and Uⁿ − Uⁿ⁻¹. With `advance`, also add their mean to the integral."""
        if len(self.index):
            fields = map(self._address, (u, difference))
            own = map(self._address, (state.earlier, state.integral, state.previous, state.lagged))
            self._prepare(self._struct, *fields, advance, *own)

    def damp(self, state: DampingState, new: Array, other: Array | None = None) -> None:
        """Damp a Uⁿ⁺¹ that was found without the terms, and change another field by as much."""
        if len(self.index):
            inputs = self._address(state.previous), self._address(state.lagged)
            self._damp(self._struct, *inputs, self._address(new), self._address(other))

    def apply_damped_inverse(self, field: Array) -> None:
        """Multiply a field by N⁻¹ M, which turns a product with M⁻¹ into one with N⁻¹."""
        if len(self.index):
            field[self.index] -= self._on_change @ field[self.index]
