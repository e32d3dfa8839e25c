"""M⁻¹ K for the fine cells' share of the energy, on a patch."""

import numpy as np

from ...base.arrays import Array
from ...base.parallel import Route, ranks_of, starts
from ...native.program import Product, Program
from ...native.structs import address
from ...native.updates import Update, encoded
from ...operators.matrix_free.buffers import Buffers
from ...operators.matrix_free.ghosts import Ghosts
from ...operators.matrix_free.mortars import Mortars
from ...operators.matrix_free.routine import FIELDS
from ...operators.matrix_free.traces import facing_points, first_places
from .dirichlet import BoundaryValues
from .patch import Patch


class Stiffness:
    """The operator's own passes, less the neighbours' integrals. Making one is collective.

    A fine cell has its strain energy, and its share of the penalty on its facets.

    Attributes:
        boundary: The values on the prescribed boundary.
    """

    def __init__(self, patch: Patch) -> None:
        self._patch = patch
        disc = patch.medium.disc
        pairs, comm = disc.pairs, disc.space.comm
        self._bounds = bounds = starts(comm, patch.facet_size)

        # On the cells' own ranks: the global places of the facet values that meet.
        first_value = bounds[patch.seats.rank] + patch.first_value
        facet_points = disc.space.by_cell(lambda g: np.array(len(g.reference.facet.points)), int)
        facet_stride = disc.space.lanes * facet_points
        mine, theirs = first_places(pairs, first_value, facet_stride)
        their_degrees = pairs.across(disc.space.degrees)
        penalty_share = (1.0 * patch.fine[pairs.cell] + pairs.across(patch.fine)) / 2
        chosen = penalty_share > 0
        plain = chosen & ~(pairs.boundary | disc.mortar)
        readers, read = self._sent(*facing_points(disc, plain, mine, theirs, their_degrees))
        mortars = Mortars(disc, chosen & disc.mortar, their_degrees, mine, theirs, int(bounds[-1]))
        stand_ins = [self._sent(*terms) for terms in self._terms(mortars, penalty_share)]

        # On the patch's ranks.
        ghosts = Ghosts(comm, bounds, [read, *(terms[1] for terms in stand_ins)])
        (faced,) = self._sent(mortars.own)
        faced = np.sort(faced)
        self.boundary = BoundaryValues(patch, mine, bounds)
        self._buffers = buffers = Buffers(disc, ghosts, len(faced), len(self.boundary.faced))
        self._across = buffers.facing_zero(patch.facet_size)
        self._across[ghosts.local(readers)] = ghosts.local(read)
        self._across[ghosts.local(faced)] = np.r_[buffers.stand_ins]
        self._across[ghosts.local(self.boundary.faced)] = np.r_[buffers.prescribed]
        self._parts = patch.bound(self._across)
        length, first_stand_in = buffers.length, buffers.stand_ins.start
        self._stand_ins = [
            Product.of_entries(
                row_component * length + first_stand_in + np.searchsorted(faced, place),
                column_component * length + ghosts.local(column),
                entries,
            )
            for place, column, row_component, column_component, entries in stand_ins
        ]

    def append(
        self,
        program: Program,
        u: Array,
        out: Array,
        scale: float,
        *then: Update,
        on_boundary: float = 0,
    ) -> None:
        """Append out = −scale M⁻¹ K u to a program, and updates that leave u alone.

        On the prescribed boundary, u is `on_boundary` times the `boundary` values.
        """
        buffers = self._buffers
        traces, inflows = buffers.both
        dtype = traces.dtype
        fields = FIELDS(
            u=address(u, dtype),
            out=address(out, dtype),
            updates=encoded(then, dtype),
            acceleration_scale=scale,
            traces=address(traces, dtype),
            inflows=address(inflows, dtype),
            trace_stride=traces.shape[1] // self._patch.medium.space.lanes,
        )

        def append_pass(which: int, fine_only: bool = False) -> None:
            for part, struct, work in self._parts:
                if part.is_fine or not fine_only:
                    program.sweep(work[which], struct, fields, part.group.batches, part.slot)

        self.boundary.append(program, on_boundary, traces, buffers.in_all_rows(buffers.prescribed))
        append_pass(0)
        buffers.transfer.forward(program, traces, traces)
        program.multiply(self._stand_ins[0], buffers.both, traces)
        append_pass(1, fine_only=True)
        program.clear(out, self._patch.fine_size)
        buffers.transfer.forward(program, inflows, inflows)
        program.multiply(self._stand_ins[1], buffers.both, inflows)
        append_pass(2)

    def close(self) -> None:
        """Free the messages."""
        self._buffers.transfer.close()
        self.boundary.transfer.close()

    def _terms(self, mortars: Mortars, penalty_share: Array) -> list[list[Array]]:
        """The entries of the stand-ins' two matrices.

        They come as: the value that the stand-in faces, the value that is read, the rows of the
        two in the buffers, and the factor.
        """
        matrices = mortars.stand_ins(self._patch.medium.facets, penalty_share)
        if matrices is None:
            return [[*np.zeros((4, 0), np.int64), np.zeros(0)]] * 2
        found = []
        for matrix in (matrices.traces.tocoo(), matrices.inflows.tocoo()):
            row_component, row = np.divmod(matrix.row.astype(np.int64), len(mortars.own))
            column_component, column = np.divmod(matrix.col.astype(np.int64), self._bounds[-1])
            found.append([mortars.own[row], column, row_component, column_component, matrix.data])
        return found

    def _sent(self, places: Array, *more: Array) -> list[Array]:
        """Some global places, with more about each, on the ranks that have those places."""
        ranks = ranks_of(self._bounds, places)
        route = Route(self._patch.medium.space.comm, ranks)
        return [route.send(rows) for rows in (places.astype(np.int64), *more)]
