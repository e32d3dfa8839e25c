"""What an absorbing boundary does to the fields that a level's stiffness takes."""

from __future__ import annotations

import numpy as np

from ...base.arrays import Array, aligned_zeros, join
from ...base.lazy import sparse as sp
from ...base.parallel import Route
from ...base.sparse import dense_blocks
from ...native.program import BLOCKS, Followers, Move, Program
from ...native.structs import address
from ...native.transfer import Transfer
from .patch import Patch


class Damped:
    """Turns a field b of a patch into W b − 2 s (1 − W) D, and back. Making one is collective.

    That is the damped second difference, if b is an acceleration and s is 1.

    Attributes:
        transfer: Of 2 D, from the cells' own ranks.
    """

    def __init__(
        self, patch: Patch, loss: sp.coo_array, cells: Array, offsets: Array, share: Array
    ) -> None:
        """`loss` is 1 − W on some owned unknowns, which lie in `cells`, `offsets` from their first.

        s will be a multiple of the one number in `share`.
        """
        comm, dtype = patch.medium.space.comm, patch.medium.space.dtype
        ranks, seats = patch.seats.rank[cells], patch.seats.first[cells] + offsets
        is_held = ranks[loss.row] >= 0
        route = Route(comm, ranks[loss.row[is_held]])
        entries = seats[loss.row], seats[loss.col], loss.data, loss.row.astype(np.int64)
        rows, columns, values, origins = (route.send(part[is_held]) for part in entries)

        # On the patch's ranks. The unknowns are numbered block after block.
        places, first, rows = np.unique(rows, return_index=True, return_inverse=True)
        matrix = sp.csr_array((values, (rows, np.searchsorted(places, columns))), 2 * places.shape)
        members, self._entries = [], []
        for own, blocks in dense_blocks(matrix):
            members.append(own)
            self._entries.append(np.ascontiguousarray(blocks.swapaxes(1, 2), dtype))
        order = join(members, np.int64)
        self._places = places[order].astype(np.int32)
        self._saved, self._offsets = (aligned_zeros(len(order), dtype=dtype) for _ in range(2))
        owners, origins = route.senders[first[order]], origins[first[order]]
        self.transfer = Transfer(comm, owners, origins, np.arange(len(order)), dtype)
        self._share, self._factor = share, np.zeros(1, dtype)

    def append_transfer(self, program: Program, twice_difference: Array) -> None:
        """Append the taking in of 2 D, at the unknowns of `loss`, to a program."""
        self.transfer.forward(program, twice_difference, self._offsets)

    def append(self, program: Program, field: Array, factor: float) -> None:
        """Append the change of a field, for s = factor · share."""
        if self._entries:
            program.scale(factor, self._share, self._factor)
        dtype, start = field.dtype, 0
        for entries in self._entries:
            count, size, _ = entries.shape
            blocks = BLOCKS(
                field=address(field, dtype),
                saved=address(self._saved[start:], dtype),
                places=address(self._places[start:], np.int32),
                offsets=address(self._offsets[start:], dtype),
                entries=address(entries, dtype),
                share=address(self._factor, dtype),
                size=size,
            )
            program.subtract_blocks(blocks, count)
            start += count * size

    def append_undoing(self, program: Program, field: Array, followers: Followers) -> None:
        """Append the undoing of the last change."""
        move = Move(np.arange(len(self._places)), self._places)
        program.move(move.bind(self._saved, field, followers))
