"""The order in which the routine's stages visit the cells, and where they put facet values.

Each stage follows the one before as closely as the neighbours allow, so a cell's data is still in
the cache when its next stage comes, and the three stages cost one sweep over memory. Facet values
that are soon spent go round a short ring, and so never leave the cache. Cells that share values
with other ranks go first, and the rest is done while their messages travel.
"""

import numpy as np

from ...base.arrays import Array, join
from ..discretisation import Discretisation

CHUNK = 512
"""The unknowns in one task: enough to hide the call, few enough to stay in the cache."""


class Schedule:
    """One application of the operator, as tasks on chunks of batches.

    Attributes:
        stage: Each task's stage.
        group: Its group.
        span: Its first batch, the one after its last, and where its facet values start, in vectors.
        cuts: Between the tasks: the start, send traces, receive traces, send inflows, receive
            inflows, the end.
        size: How many facet values this rank holds at once.
        place: Where each owned cell's first facet value lies.
    """

    def __init__(self, scheme: Discretisation) -> None:
        space, faces, lanes = scheme.space, scheme.faces, scheme.space.lanes
        lengths = {g: max(1, CHUNK // (g.reference.dofs * lanes)) for g in space.groups}
        firsts = [np.arange(0, g.batches, n) for g, n in lengths.items()]
        bounds = np.cumsum([0, *map(len, firsts)])
        start = dict(zip(space.groups, bounds, strict=False))
        chunk = space.by_cell(
            lambda g: start[g] + np.arange(len(g.cells)) // (lengths[g] * lanes), int
        )
        self._count, here = int(bounds[-1]), faces.neighbour >= 0
        self._pairs = np.divmod(
            np.unique(chunk[faces.cell[here]] * self._count + chunk[faces.neighbour[here]]),
            max(1, self._count),
        )
        border = np.zeros(self._count, dtype=bool)
        border[chunk[scheme.border]] = True
        publish, release = self._order(
            join([g.cells[f * lanes] for g, f in zip(space.groups, firsts, strict=True)], np.int64),
            border,
        )

        spans, self.size = np.zeros((self._count, 3), np.int64), 0
        self.place = np.zeros(len(chunk), np.int64)
        for (group, length), first in zip(lengths.items(), firsts, strict=True):
            own = slice(start[group], start[group] + len(first))
            slots = _slots(publish[own], release[own], border[own])
            width = len(group.reference.normals) * len(group.reference.facet.points)
            at = self.size // lanes + slots * length * width
            spans[own] = np.column_stack([first, (first + length).clip(max=group.batches), at])
            batch, lane = np.divmod(np.arange(len(group.cells)), lanes)
            self.place[group.cells] = lanes * (at[batch // length] + batch % length * width) + lane
            self.size += int(slots.max() + 1) * length * width * lanes
        self.group = np.searchsorted(bounds, self._chunk, side="right") - 1
        self.span = spans[self._chunk]

    def _latest(self, times: Array) -> Array:
        """For each chunk, the latest of its own time and its neighbours'."""
        latest = times.copy()
        np.maximum.at(latest, self._pairs[0], times[self._pairs[1]])
        return latest

    def _order(self, position: Array, border: Array) -> tuple[Array, Array]:
        """Order the tasks. Returns the first and the last that use each chunk's facet values."""
        count = self._count
        # Times are multiples of 4, which leaves room for the messages in between.
        end = 4 * count
        publish = 4 * position.argsort().argsort()
        # Ranks wait at like points: once the border's neighbours have traces, and at the end.
        publish = np.where(border, -4, np.where(self._latest(border), 0, publish))
        integrate = np.where(border, 2, self._latest(publish).clip(min=0))
        finish = np.where(border, end + 4, self._latest(integrate))
        times = join([publish, integrate, finish], np.int64)
        order = np.argsort(times, kind="stable")
        cuts = np.searchsorted(times[order], [-1, 1, 3, end + 3])
        self.cuts = [0, *cuts.tolist(), len(order)]
        self.stage, self._chunk = np.divmod(order, max(count, 1))
        first, _, last = order.argsort().reshape(3, count)
        return first, self._latest(last)


def _slots(first: Array, last: Array, pinned: Array) -> Array:
    """Slots for things that are in use from `first` to `last`: a ring, and after it the rest."""
    rank = first.argsort().argsort()
    needs = np.where(pinned, len(rank) + 1, np.searchsorted(np.sort(first), last) - rank)
    sizes = np.arange(len(rank) + 1)
    ring = int(np.argmin(sizes + len(rank) - np.searchsorted(np.sort(needs), sizes, side="right")))
    outside = needs > ring
    return np.where(outside, ring + np.cumsum(outside) - 1, rank % max(1, ring))
