"""The two buffers of facet values through which the routine's passes see a cell's neighbours."""

import math

import numpy as np

from ...base.arrays import Array, aligned_zeros, cache_lines
from ...base.parallel import together
from ...space.discretisation import Discretisation
from .ghosts import Ghosts


class Buffers:
    """Each has a row for each component of u. Making them is collective.

    A row holds, in this order: this rank's own values, the ghosts that it reads from other ranks,
    the mortars' stand-ins, the values on the prescribed boundary, and a zero for the rest of the
    boundary.

    Attributes:
        both: The buffer of u's traces, and that of each cell's side of the flux of sigma·n.
        length: That of a row.
        stand_ins: Their part of a row.
        prescribed: That of the prescribed boundary's values.
        transfer: What fills the ghosts of either buffer.
    """

    def __init__(
        self, disc: Discretisation, ghosts: Ghosts, stand_ins: int, prescribed: int
    ) -> None:
        """A row has room for so many values of those two kinds."""
        space = disc.space
        self.stand_ins = slice(ghosts.stop, ghosts.stop + stand_ins)
        self.prescribed = slice(self.stand_ins.stop, self.stand_ins.stop + prescribed)
        self.length = length = math.prod(cache_lines(self.prescribed.stop + 1, space.dtype))
        with together(space.comm):
            if 2 * disc.components * length > np.iinfo(np.int32).max:
                raise MemoryError(f"one rank has {length:,} values on facets; use more ranks")
        self.both = aligned_zeros(2, disc.components, length, dtype=space.dtype)
        self.transfer = ghosts.transfer(self.both[0])

    def facing_zero(self, size: int) -> Array:
        """A new table of the places that so many values face. So far they all face the zero."""
        return np.full(size, self.length - 1, np.int32)

    def in_all_rows(self, part: slice) -> Array:
        """The places in one buffer of a part of each row."""
        return (self.length * np.arange(self.both.shape[1])[:, None] + np.r_[part]).ravel()
