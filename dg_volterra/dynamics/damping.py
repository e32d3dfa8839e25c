"""Where the damping of a PML, or of an absorbing boundary, enters a step.

`medium/damping.py` has its matrices, for M u_tt + C1 u_t + C2 u + C3 ∫u. These terms are always
taken implicitly, so that a strong layer stays stable. They couple no two cells, so that costs no
global solve. But it makes their formula depend on the stepper's own differences, and there is a
class for each kind. Where nothing damps, their methods do nothing. They are derived in
`docs/theory/midpoint.md#damping` and `docs/theory/second-difference.md#damping`.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Self

import numpy as np

from ..base.arrays import Array, Precision, aligned_zeros
from ..base.parallel import together
from ..base.record import Record
from ..base.sparse import block_inverse
from ..medium.damping import DampingMatrices
from ..native.riders import Rider
from ..native.structs import INTEGER, POINTER, SCALAR, address, declare, function, load
from ..space.discretisation import Discretisation
from .blocks import BATCH, BLOCK, LAYOUT, Blocks

DAMPING = declare(
    "damping",
    layout=LAYOUT,
    index=POINTER,
    size=INTEGER,
    scratch=POINTER,
    room=INTEGER,
    on_change=POINTER,
    on_mean=POINTER,
    on_integral=POINTER,
    on_boundary=POINTER,
    has_impedance=INTEGER,
    theta=SCALAR,
    beta=SCALAR,
    integral=POINTER,
    earlier=POINTER,
    previous=POINTER,
    lagged=POINTER,
    u=POINTER,
    difference=POINTER,
    new=POINTER,
    other=POINTER,
    advance=INTEGER,
)


@dataclass(eq=False)
class DampingState(Record):
    """Arrays over the damped unknowns. All but the first serve `CentralDamping`.

    Attributes:
        integral: ∫u up to now, divided by the step. It stays zero unless there is a C3.
        earlier: Dⁿ⁻¹ and Dⁿ⁻² in the cells that absorb, as rows. They are empty unless the matrices
            have an `impedance`.
        previous: P, which is Uⁿ⁻¹ with the centred rule. Outside a PML it takes in the impedance's
            term too. It and `lagged` follow from the rest.
        lagged: In a PML, the part of the correction to Uⁿ⁺¹ that does not depend on Uⁿ⁺¹.
    """

    integral: Array
    earlier: Array
    previous: Array
    lagged: Array

    @classmethod
    def at_rest(cls, matrices: DampingMatrices, dtype: Precision) -> Self:
        """The arrays for these matrices, all zero."""
        size = len(matrices.index)
        integral, previous, lagged = (aligned_zeros(size, dtype=dtype) for _ in range(3))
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

    A step's sweeps take this along as a `Rider`, which holds until the next call of any method.

    Attributes:
        index: The places in a field of the damped unknowns.
    """

    def __init__(self, matrices: DampingMatrices, disc: Discretisation) -> None:
        space = disc.space
        self.index = matrices.index
        self._address = partial(address, dtype=space.dtype)
        if not matrices.terms:
            return
        with together(space.comm):
            source = Path(__file__).with_suffix(".c")
            library = load(source, [DAMPING, BATCH, BLOCK], space.dtype, LANES=space.lanes)
        if not len(self.index):
            return

        blocks = Blocks(disc, matrices)
        self._tables = blocks.tables
        self._matrices = _solved_matrices(matrices, blocks)
        room = space.lanes * (1 + blocks.batches["rows"].max() // space.lanes)
        self._scratch = aligned_zeros(4, room, dtype=space.dtype)
        self._struct = DAMPING(
            layout=blocks.struct,
            index=address(self.index, np.int64),
            size=len(self.index),
            scratch=self._address(self._scratch),
            room=room,
            has_impedance=matrices.impedance is not None,
            theta=matrices.rule.theta,
            beta=matrices.rule.beta,
            **{member: self._address(matrix) for member, matrix in self._matrices.items()},
        )

        keep, prepare, damp, prepare_and_damp = (
            function(library, name, POINTER, INTEGER, INTEGER)
            for name in ("keep", "prepare", "damp", "prepare_and_damp")
        )
        rider = partial(Rider, data=self._struct, batches=len(blocks.batches))
        self._preparing = rider(None, prepare)
        self._predicting = rider(None, prepare_and_damp)
        self._correcting = rider(None if matrices.impedance is None else keep, damp)

    def predicting(
        self, state: DampingState, u: Array, difference: Array, predicted: Array
    ) -> Rider | None:
        """For the updates that end a step: after them, `prepare` the next and `damp` its U*."""
        if not len(self.index):
            return None
        self._point_at(state, u, difference, new=predicted, advance=True)
        return self._predicting

    def correcting(self, state: DampingState, u: Array, difference: Array) -> Rider | None:
        """For the updates that give Uⁿ⁺¹ and Dⁿ⁺¹: `keep` before them, and `damp` both after."""
        if not len(self.index):
            return None
        self._point_at(state, difference=difference, new=u, other=difference)
        return self._correcting

    def keep(self, state: DampingState, difference: Array, is_first: bool = False) -> None:
        """Take in Dⁿ, before the step replaces it. The first stands for the one before it too."""
        if state.earlier.size:
            self._point_at(state, difference=difference)
            self._correcting.before()
            if is_first:
                state.earlier[1] = state.earlier[0]

    def prepare(self, state: DampingState, u: Array, difference: Array, advance: bool) -> None:
        """Take in Uⁿ and Uⁿ − Uⁿ⁻¹. With `advance`, also add their mean to the integral."""
        if len(self.index):
            self._point_at(state, u, difference, advance=advance)
            self._preparing.after()

    def damp(self, state: DampingState, new: Array, other: Array | None = None) -> None:
        """Damp a Uⁿ⁺¹ that was found without the terms, and change another field by as much."""
        if len(self.index):
            self._point_at(state, new=new, other=other)
            self._correcting.after()

    def apply_damped_inverse(self, field: Array) -> None:
        """Multiply a field by N⁻¹ M, which turns a product with M⁻¹ into one with N⁻¹."""
        zeros = np.zeros(len(self.index), field.dtype)
        self.damp(DampingState(zeros, zeros, previous=zeros, lagged=zeros), field)

    def _point_at(
        self,
        state: DampingState,
        u: Array | None = None,
        difference: Array | None = None,
        new: Array | None = None,
        other: Array | None = None,
        advance: bool = False,
    ) -> None:
        struct, start_of = self._struct, self._address
        struct.integral = start_of(state.integral)
        struct.earlier = start_of(state.earlier)
        struct.previous = start_of(state.previous)
        struct.lagged = start_of(state.lagged)
        struct.u = start_of(u)
        struct.difference = start_of(difference)
        struct.new = start_of(new)
        struct.other = start_of(other)
        struct.advance = advance


def _solved_matrices(matrices: DampingMatrices, blocks: Blocks) -> dict[str, Array]:
    """N⁻¹ times each matrix of the formula, packed, by its member of `struct damping`."""
    higher = matrices.terms[1:]
    if len(higher) == 2:
        higher[0] = higher[0] + (2 * matrices.rule.theta - 1) * higher[1]
    of_pml = dict(zip(("on_mean", "on_integral"), higher, strict=False))
    if matrices.impedance is not None:
        of_pml["on_boundary"] = matrices.impedance

    on_change = blocks.zeros(in_pml_only=False)
    solved = {member: blocks.zeros(in_pml_only=True) for member in of_pml}
    for span, in_pml in blocks.spans():
        correction = blocks.part(matrices.mass_correction, span)
        inverse = block_inverse(blocks.part(matrices.mass, span) + correction)
        blocks.fill(on_change, span, inverse @ correction)
        if in_pml:
            for member, matrix in of_pml.items():
                blocks.fill(solved[member], span, inverse @ blocks.part(matrix, span))
    return solved | {"on_change": blocks.without_repeats(on_change)}
