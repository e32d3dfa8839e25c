"""Where facet values lie, who reads which, and how they reach other ranks."""

import math

import numpy as np
from petsc4py import PETSc

from ...base.arrays import CACHE_LINE, Array, aligned_zeros, alike, join
from ...base.linear import require_indexable
from ...base.parallel import starts, together
from ...mesh.facets import mapped
from ...mesh.reference import reference
from ...space.discretisation import Discretisation
from .mortars import Mortars, StandIns
from .schedule import Schedule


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
    """Two buffers of facet values, and the table of which value faces which. All is collective.

    Each buffer has a row for each component of u. A row holds, in this order: this rank's own
    values, the ghosts that it reads from other ranks, the mortars' stand-ins, the values on the
    prescribed boundary, and a zero for the rest of the boundary.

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
        self._size = schedule.size
        bounds = starts(space.comm, schedule.size)
        self._offset = bounds[space.comm.rank]
        require_indexable(bounds[-1], "values on facets")

        # For each piece: its facet's first entry in the table, and the global places of the first
        # value on either side. The next points follow at a distance of `lanes`.
        first_entry, facet_stride = self._lay_out_table()
        first_value = self._offset + schedule.place
        to_facet = pairs.facet * facet_stride[pairs.cell]
        entry = first_entry[pairs.cell] + to_facet
        mine = first_value[pairs.cell] + to_facet
        theirs = pairs.across(first_value) + pairs.other_facet * pairs.across(facet_stride)
        their_degrees = pairs.across(space.degrees)

        self.mortars = Mortars(disc, disc.mortar, their_degrees, mine, theirs, int(bounds[-1]))
        plain = ~(pairs.boundary | disc.mortar)
        readers, read = facing_points(disc, plain, entry, theirs, their_degrees)
        wanted = join([read[self._is_remote(read)], self.mortars.far_values], np.int64)
        self._ghosts = np.unique(wanted[self._is_remote(wanted)])

        prescribed = disc.prescribed_boundary
        with_ghosts = self._size + len(self._ghosts)
        self._stand_ins = slice(with_ghosts, with_ghosts + len(self.mortars.own))
        self._prescribed = slice(self._stand_ins.stop, self._stand_ins.stop + len(prescribed.ds))
        length = math.ceil((self._prescribed.stop + 1) / CACHE_LINE) * CACHE_LINE
        with together(space.comm):
            if length > np.iinfo(np.int32).max:
                raise MemoryError(f"one rank has {length:,} values on facets; use more ranks")
        self._buffers = aligned_zeros(2, disc.components, length)
        self.traces, self.inflows = self._buffers
        self.mortars.renumber(self._local, length)

        self._across = np.full(self._group_starts[-1], length - 1, dtype=np.int32)
        self._across[readers] = self._local(read)
        self._face_stand_ins(entry, mine, facet_stride)
        facing = [self._points(entry[rule.index], len(rule.weights)) for rule in prescribed.rules]
        self._across[join(facing, np.int64)] = np.r_[self._prescribed]
        # The routine's facet values carry the square root of their quadrature weight.
        self._scale = join([np.tile(np.sqrt(r.weights), len(r.index)) for r in prescribed.rules])
        self._has_values = False

        self._trace_vectors = self._ghosted(self.traces)
        self._inflow_vectors = self._ghosted(self.inflows)

    def across_of(self, group: int) -> Array:
        """For each batch, facet point and lane of a group, the place of the value it faces."""
        return self._across[self._group_starts[group] : self._group_starts[group + 1]]

    def impose(self, dirichlet: Array | None) -> None:
        """Set u on the prescribed boundary. None stands for zero."""
        if dirichlet is not None:
            self.traces[:, self._prescribed] = dirichlet * self._scale
        elif self._has_values:
            self.traces[:, self._prescribed] = 0
        self._has_values = dirichlet is not None

    def send_traces(self) -> None:
        """Start sending the traces that other ranks read."""
        for vector in self._trace_vectors:
            vector.ghostUpdateBegin()

    def receive_traces(self, stand_ins: StandIns | None) -> None:
        """Wait for the other ranks' traces, and fill in the stand-ins."""
        for vector in self._trace_vectors:
            vector.ghostUpdateEnd()
        if stand_ins is not None:
            values = stand_ins.traces @ self.traces.ravel()
            self.traces[:, self._stand_ins] = values.reshape(len(self.traces), -1)

    def send_inflows(self) -> None:
        """Start sending the inflows that other ranks read."""
        for vector in self._inflow_vectors:
            vector.ghostUpdateBegin()

    def receive_inflows(self, stand_ins: StandIns | None) -> None:
        """Wait for the other ranks' inflows, and fill in the stand-ins."""
        for vector in self._inflow_vectors:
            vector.ghostUpdateEnd()
        if stand_ins is not None:
            values = stand_ins.inflows @ self._buffers.ravel()
            self.inflows[:, self._stand_ins] = values.reshape(len(self.inflows), -1)

    def close(self) -> None:
        """Free the PETSc objects."""
        for vector in self._trace_vectors + self._inflow_vectors:
            vector.destroy()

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
            self._across[self._points(entry[pieces], count)] = self._stand_ins.start + stand_in

    def _is_remote(self, places: Array) -> Array:
        return (places < self._offset) | (places >= self._offset + self._size)

    def _local(self, places: Array) -> Array:
        """From global places to those in a row."""
        local = places - self._offset
        remote = self._is_remote(places)
        local[remote] = self._size + np.searchsorted(self._ghosts, places[remote])
        return local

    def _ghosted(self, buffer: Array) -> list[PETSc.Vec]:
        """PETSc's vectors on the rows' own values and ghosts. One rank needs none."""
        comm = self._disc.space.comm
        if comm.size == 1:
            return []
        ghosts = self._ghosts.astype(PETSc.IntType)
        return [
            PETSc.Vec().createGhostWithArray(
                ghosts, row[: self._stand_ins.start], size=(self._size, None), comm=comm
            )
            for row in buffer
        ]
