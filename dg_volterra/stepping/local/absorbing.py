"""Local steps at an absorbing boundary; see `docs/theory/local-steps.md#damping`."""

from collections.abc import Callable

import numpy as np

from ...base.arrays import Array, aligned_zeros, join
from ...base.lazy import sparse as sp
from ...base.sparse import block_inverse
from ...medium.damping import DampingMatrices
from ...native.program import Program
from ...operators.operator import NOTHING, Operator
from ...space.discretisation import Discretisation
from ..lanczos import largest_eigenvalue, noise
from ..limits import ITERATIONS, MARGIN
from .damped import Damped
from .level import Level


class Absorption:
    """Tells a nest's levels of the damping. Making one is collective.

    With W = N⁻¹ M, the damped second difference of U is W a − 2 (1 − W) D. The stepper forms it by
    itself, but it is also what the levels' stiffness must act on.

    Attributes:
        index: The places in a field of the nest's damped unknowns.
        rows: Their places among all the damped ones.
    """

    def __init__(self, disc: Discretisation, damping: DampingMatrices, nest: Level) -> None:
        space, components = disc.space, disc.components
        damped = np.zeros(len(space.degrees), bool)
        damped[disc.pairs.cell[disc.boundary.absorbing]] = True
        damped &= nest.patch.seats.rank >= 0

        # Each unknown, with its cell and its distance from that cell's first.
        places = [group.indices(components)[damped[group.cells]] for group in space.groups]
        self.index = join(places, np.int64)
        offsets = join([own - own[:, :1, :1] for own in places], np.int64)
        cells = join(
            [
                np.repeat(group.cells[damped[group.cells]], components * group.reference.dofs)
                for group in space.groups
            ],
            np.int64,
        )

        self.rows = rows = np.searchsorted(damping.index, self.index)
        mass, correction = (m[rows][:, rows] for m in (damping.mass, damping.mass_correction))
        self._mass, self._correction = mass, correction
        self._W = block_inverse((mass + correction).tocsr()) @ mass

        self._twice_difference = aligned_zeros(len(rows), dtype=space.dtype)
        self._send = Program(space.dtype)
        loss = (sp.eye_array(len(rows)) - self._W).tocoo()
        for level in nest:
            level.damped = Damped(level.patch, loss, cells, offsets, level.boundary.share)
            level.damped.append_transfer(self._send, self._twice_difference)
        self._send.closed()

    def set_difference(self, difference: Array | float) -> None:
        """Take the D at `index` that goes with the accelerations to come. Collective."""
        self._twice_difference[:] = 2 * difference
        self._send()

    def is_stable(
        self, operator: Operator, filtered: Callable[[Array], Array], allowed: float
    ) -> bool:
        """Whether K / allowed + N − M <= Ñ, by Lanczos's method. Collective.

        `filtered` gives Φ times a field, and D must still be zero.
        """
        medium, at = operator.medium, self.index
        gain = block_inverse(self._mass.tocsr()) @ self._correction

        def damped_and_filtered(field: Array) -> Array:
            field = filtered(field)
            field[at] = self._W @ field[at]
            return field

        def accelerate(u: Array, out: Array, scale: float) -> None:
            operator.accelerate(u, NOTHING, out, -scale / allowed)
            out[at] += scale * (gain @ u[at])

        comm, start = medium.space.comm, noise(medium.disc)
        largest = largest_eigenvalue(
            comm, start, accelerate, medium.mass, damped_and_filtered, ITERATIONS, 1
        )
        return MARGIN**2 * largest < 1
