"""The order in which the routine's passes visit the cells, and where they put facet values.

Each pass follows the one before as closely as the neighbours allow, so a cell's data is still in
the cache when its next pass comes, and the three passes cost one sweep over memory. Facet values
that are soon spent go round a short ring, and so never leave the cache. Cells that share values
with other ranks go first, and the rest is done while their messages travel.
"""

import numpy as np

from ...base.arrays import Array, join
from ...space.discretisation import Discretisation
from ...space.space import Group

CHUNK = 1024
"""The unknowns in one task: enough to hide the call, few enough to stay in the cache."""


class Schedule:
    """One application of the operator, as tasks. A task is one pass over one chunk of batches.

    Attributes:
        which_pass: Each task's place in `routine.PASSES`.
        group: Its group.
        span: Its first batch, the one after its last, and where its facet values start, in vectors.
        cuts: Between the tasks: the start, send traces, receive traces, send inflows, receive
            inflows, the end.
        size: How many facet values this rank holds at once.
        place: Where each owned cell's first facet value lies.
    """

    def __init__(self, disc: Discretisation) -> None:
        space, pairs, lanes = disc.space, disc.pairs, disc.space.lanes
        # The chunks are numbered group after group.
        first_batches = [np.arange(0, g.batches, _chunk_length(g)) for g in space.groups]
        bounds = np.cumsum([0, *map(len, first_batches)])
        self._chunks = int(bounds[-1])
        chunk_of_cell = np.empty(len(space.degrees), np.int64)
        first_cells = []
        for group, first, start in zip(space.groups, first_batches, bounds, strict=False):
            in_group = np.arange(len(group.cells)) // (_chunk_length(group) * lanes)
            chunk_of_cell[group.cells] = start + in_group
            first_cells.append(group.cells[first * lanes])

        local = pairs.neighbour >= 0
        one, other = chunk_of_cell[pairs.cell[local]], chunk_of_cell[pairs.neighbour[local]]
        self._neighbours = np.divmod(np.unique(one * self._chunks + other), max(1, self._chunks))
        border, shared = np.zeros((2, self._chunks), dtype=bool)
        border[chunk_of_cell[disc.border]] = True
        shared[chunk_of_cell[pairs.cell[~local]]] = True
        position = join(first_cells, np.int64)
        chunk_of_task, first_use, last_use = self._order(position, border, shared)

        spans = np.zeros((self._chunks, 3), np.int64)
        self.size = 0
        self.place = np.zeros(len(space.degrees), np.int64)
        for group, first, start in zip(space.groups, first_batches, bounds, strict=False):
            own = slice(start, start + len(first))
            length = _chunk_length(group)
            facet_points = len(group.reference.normals) * len(group.reference.facet.points)
            slots = _slots(first_use[own], last_use[own], pinned=border[own])
            first_vector = self.size // lanes + slots * length * facet_points
            last = (first + length).clip(max=group.batches)
            spans[own] = np.column_stack([first, last, first_vector])

            batch, lane = np.divmod(np.arange(len(group.cells)), lanes)
            chunk, batch_in_chunk = np.divmod(batch, length)
            vector = first_vector[chunk] + batch_in_chunk * facet_points
            self.place[group.cells] = lanes * vector + lane
            self.size += int(slots.max() + 1) * length * facet_points * lanes
        self.group = np.searchsorted(bounds, chunk_of_task, side="right") - 1
        self.span = spans[chunk_of_task]

    def _latest(self, times: Array) -> Array:
        """For each chunk, the latest of its own time and its neighbours'."""
        chunk, neighbour = self._neighbours
        latest = times.copy()
        np.maximum.at(latest, chunk, times[neighbour])
        return latest

    def _order(self, position: Array, border: Array, shared: Array) -> tuple[Array, Array, Array]:
        """Order the tasks, by giving each a time.

        Args:
            position: Each chunk's place in the mesh's own order, which keeps neighbours close.
            border: Whether it has a mortar, or a facet with another rank.
            shared: Whether it has the latter.

        Returns:
            Each task's chunk; and for each chunk, the first and the last task that use its facet
            values.
        """
        # Times are multiples of 4, which leaves room for the messages in between.
        end = 4 * self._chunks
        publish = 4 * position.argsort().argsort()
        # Ranks wait at like points: once the shared chunks' neighbours have traces, and at the end.
        # The mortars' neighbours follow that first wait, since one rank may have all of them.
        is_early = [border, self._latest(shared), self._latest(border)]
        publish = np.select(is_early, [-4, 0, 2], publish)
        integrate = np.where(border, 2, self._latest(publish).clip(min=0))
        finish = np.where(border, end + 4, self._latest(integrate))
        messages = [-1, 1, 3, end + 3]

        times = join([publish, integrate, finish], np.int64)
        order = np.argsort(times, kind="stable")
        self.cuts = [0, *np.searchsorted(times[order], messages).tolist(), len(order)]
        self.which_pass, chunk_of_task = np.divmod(order, max(self._chunks, 1))
        publishing_task, _, finishing_task = order.argsort().reshape(3, self._chunks)
        return chunk_of_task, publishing_task, self._latest(finishing_task)


def _chunk_length(group: Group) -> int:
    """The batches in one of a group's chunks."""
    return max(1, CHUNK // (group.reference.dofs * group.lanes))


def _slots(first: Array, last: Array, pinned: Array) -> Array:
    """A slot for each thing that is in use from time `first` to `last`, with few slots in all.

    Things take turns in a ring. One that is pinned, or is still in use when the ring comes round
    to it, gets a slot of its own after the ring.
    """
    count = len(first)
    turn = first.argsort().argsort()
    started_before_its_end = np.searchsorted(np.sort(first), last)
    shortest_ring = np.where(pinned, count + 1, started_before_its_end - turn)
    lengths = np.arange(count + 1)
    left_out = count - np.searchsorted(np.sort(shortest_ring), lengths, side="right")
    ring = int(np.argmin(lengths + left_out))
    outside = shortest_ring > ring
    return np.where(outside, ring + np.cumsum(outside) - 1, turn % max(1, ring))
