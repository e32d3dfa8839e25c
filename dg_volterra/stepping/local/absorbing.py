"""Local steps at an absorbing boundary; see `docs/theory/local-steps.md#damping`."""

import numpy as np

from ...base.arrays import Array, join
from ...base.lazy import sparse as sp
from ...base.parallel import Route
from ...base.sparse import block_inverse
from ...medium.damping import DampingMatrices
from ...native.program import Followers, Product
from ...space.discretisation import Discretisation
from .level import Level


class Absorption:
    """Passes the damping through the filter with the forces. Making one is collective.

    With W = N⁻¹ M, the damped second difference of U is x = W a − 2 (1 − W) D. The stepper forms it
    by itself, so a is changed by W⁻¹ (Φ x − x).

    Attributes:
        index: The places in a field of the nest's damped unknowns.
        rows: Their places among all the damped ones.
        difference: The D there that goes with the next acceleration. The stepper sets it.
    """

    def __init__(self, disc: Discretisation, damping: DampingMatrices, nest: Level) -> None:
        self._nest = nest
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
        self.difference = np.zeros(len(self.index))

        self.rows = rows = np.searchsorted(damping.index, self.index)
        mass, correction = (m[rows][:, rows] for m in (damping.mass, damping.mass_correction))
        self._loss = block_inverse((mass + correction).tocsr()) @ correction  # 1 − W
        self._gain = block_inverse(mass.tocsr()) @ correction  # W⁻¹ − 1

        W = (sp.eye_array(len(rows)) - self._loss).tocoo()
        for level in nest:
            seats = level.patch.seats
            ranks = seats.rank[cells[W.row]]
            route = Route(space.comm, ranks[ranks >= 0])
            seat = seats.first[cells] + offsets
            entries = seat[W.row], seat[W.col], W.data
            arrived = (route.send(part[ranks >= 0]) for part in entries)
            level.set_damping(Product.of_entries(*arrived))

    def filter(self, a: Array, followers: Followers) -> None:
        """As `Level.apply`."""
        at = self.index
        given = a[at]
        a[at] = damped = given - self._loss @ (given + 2 * self.difference)
        self._nest.apply(a, followers)
        change = a[at] - damped
        rest = self._gain @ change
        a[at] = given + change + rest
        for factor, field in followers:
            field[at] += factor * rest
