"""Where facet values lie, who reads which, and how they reach other ranks."""

from typing import NamedTuple

import numpy as np

from ...base.arrays import Array, alike, join
from ...base.parallel import starts
from ...mesh.facets import mapped
from ...mesh.pairs import FacetPairs
from ...mesh.reference import reference
from ...native.program import Product, Program
from ...space.discretisation import Discretisation
from .buffers import Buffers
from .ghosts import Ghosts
from .mortars import Mortars, StandIns
from .schedule import Schedule


class Exchange(NamedTuple):
    """For each buffer: what starts the messages, and what ends them and fills in the stand-ins."""

    send_traces: Program
    receive_traces: Program
    send_inflows: Program
    receive_inflows: Program


def first_places(pairs: FacetPairs, first_value: Array, facet_stride: Array) -> tuple[Array, Array]:
    """For each piece, the place of its facet's first value on this side, and on the other.

    Each owned cell gives that of its own first, and the distance between its facets. Collective.
    """
    mine = first_value[pairs.cell] + pairs.facet * facet_stride[pairs.cell]
    return mine, pairs.across(first_value) + pairs.other_facet * pairs.across(facet_stride)


def facing_points(
    disc: Discretisation, plain: Array, mine: Array, theirs: Array, degrees: Array
) -> tuple[Array, Array]:
    """On facets whose two sides have the same points: each point's place, and that which it faces.

    Args:
        disc: The discretisation.
        plain: Which of the `FacetPairs` to take.
        mine: For each of them, the place of this side's first point. The next are `lanes` apart.
        theirs: The same for the far side.
        degrees: The degree across each.
    """
    space, pairs = disc.space, disc.pairs
    chosen = np.flatnonzero(plain)
    readers, read = [], []
    for members in alike(degrees[chosen], pairs.theirs[chosen]):
        pieces = chosen[members]
        points = reference(space.cell, int(degrees[pieces[0]])).facet.points
        # The far side may number the points in another order.
        distance = np.abs(mapped(pairs.theirs[pieces[0]], points)[:, None] - points).sum(-1)
        readers.append(mine[pieces, None] + space.lanes * np.arange(len(points)))
        read.append(theirs[pieces, None] + space.lanes * distance.argmin(axis=1))
    return join(readers, np.int64), join(read, np.int64)


class Traces:
    """The mesh's `Buffers`, and the table of which value faces which. All is collective.

    Attributes:
        traces: The buffer of u's traces.
        inflows: That of each cell's side of the numerical flux of sigma·n.
        mortars: The facets between cells of different degree or size.
        piece_of: For each owned cell and facet, the place of one of its pieces in `FacetPairs`.
    """

    def __init__(self, disc: Discretisation, schedule: Schedule) -> None:
        self._disc = disc
        space, pairs = disc.space, disc.pairs
        self.piece_of = np.zeros((len(space.degrees), space.mesh.ufl_cell().num_facets), np.int32)
        self.piece_of[pairs.cell, pairs.facet] = np.arange(len(pairs.cell))
        bounds = starts(space.comm, schedule.size)

        # For each piece: its facet's first entry in the table, and the global places of the first
        # value on either side. The next points follow at a distance of `lanes`.
        first_entry, facet_stride = self._lay_out_table()
        first_value = bounds[space.comm.rank] + schedule.place
        entry = first_entry[pairs.cell] + pairs.facet * facet_stride[pairs.cell]
        mine, theirs = first_places(pairs, first_value, facet_stride)
        their_degrees = pairs.across(space.degrees)

        self.mortars = Mortars(disc, disc.mortar, their_degrees, mine, theirs, int(bounds[-1]))
        plain = ~(pairs.boundary | disc.mortar)
        readers, read = facing_points(disc, plain, entry, theirs, their_degrees)
        ghosts = Ghosts(space.comm, bounds, [read, self.mortars.far_values])

        prescribed = disc.prescribed_boundary
        self._buffers = buffers = Buffers(disc, ghosts, len(self.mortars.own), len(prescribed.ds))
        self.traces, self.inflows = buffers.both
        self.mortars.renumber(ghosts.local, buffers.length)

        self._across = buffers.facing_zero(self._group_starts[-1])
        self._across[readers] = ghosts.local(read)
        self._face_stand_ins(entry, mine, facet_stride)
        facing = [self._points(entry[rule.index], len(rule.weights)) for rule in prescribed.rules]
        self._across[join(facing, np.int64)] = np.r_[buffers.prescribed]
        self._scale = prescribed.root_weights
        self._has_values = False

    def across_of(self, group: int) -> Array:
        """For each batch, facet point and lane of a group, the place of the value it faces."""
        return self._across[self._group_starts[group] : self._group_starts[group + 1]]

    def impose(self, dirichlet: Array | None) -> None:
        """Set u on the prescribed boundary. None stands for zero."""
        if dirichlet is not None:
            self.traces[:, self._buffers.prescribed] = dirichlet * self._scale
        elif self._has_values:
            self.traces[:, self._buffers.prescribed] = 0
        self._has_values = dirichlet is not None

    def exchange(self, stand_ins: StandIns | None) -> Exchange:
        """What completes the two buffers, with a medium's stand-ins. Not collective."""
        programs = []
        for i, buffer in enumerate(self._buffers.both):
            send, receive = Program(buffer.dtype), Program(buffer.dtype)
            self._buffers.transfer.forward(send, buffer, buffer, later=receive)
            if stand_ins is not None:
                matrix = stand_ins[i]
                places = self._buffers.in_all_rows(self._buffers.stand_ins)
                product = Product(places, matrix.indptr, matrix.indices, matrix.data)
                receive.multiply(product, self._buffers.both, buffer)
            programs += [send.closed(), receive.closed()]
        return Exchange(*programs)

    def close(self) -> None:
        """Free the messages."""
        self._buffers.transfer.close()

    def _lay_out_table(self) -> tuple[Array, Array]:
        """For each owned cell, its first entry, and the distance from one facet's to the next's."""
        space, facets = self._disc.space, self.piece_of.shape[1]
        first_entry, facet_stride = np.empty((2, len(space.degrees)), dtype=np.int64)
        self._group_starts = [0]
        for group in space.groups:
            start = self._group_starts[-1]
            stride = len(group.reference.facet.points) * space.lanes
            batch, lane = np.divmod(np.arange(len(group.cells)), space.lanes)
            first_entry[group.cells] = start + batch * facets * stride + lane
            facet_stride[group.cells] = stride
            self._group_starts.append(start + group.batches * facets * stride)
        return first_entry, facet_stride

    def _points(self, first: Array, count: int) -> Array:
        """From the place of each facet's first point to those of all its points."""
        return first[:, None] + self._disc.space.lanes * np.arange(count)

    def _face_stand_ins(self, entry: Array, mine: Array, facet_stride: Array) -> None:
        """Let each point of a mortar face its stand-in."""
        mortars = np.flatnonzero(self._disc.mortar)
        counts = facet_stride[self._disc.pairs.cell[mortars]] // self._disc.space.lanes
        for members in alike(counts):
            pieces, count = mortars[members], counts[members[0]]
            stand_in = np.searchsorted(self.mortars.own, self._points(mine[pieces], count))
            self._across[self._points(entry[pieces], count)] = (
                self._buffers.stand_ins.start + stand_in
            )
