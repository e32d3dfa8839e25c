"""M⁻¹ K for the fine cells' share of the energy, on a patch."""

import math

import numpy as np

from ...base.arrays import CACHE_LINE, Array, aligned_zeros, join
from ...base.parallel import Route, starts
from ...native.structs import address
from ...native.updates import Update, encoded
from ...operators.matrix_free.mortars import Mortars
from ...operators.matrix_free.routine import FIELDS
from ...operators.matrix_free.traces import facing_points
from .patch import Patch
from .program import Product, Program
from .transfer import Transfer


class Stiffness:
    """The operator's own passes, less the neighbours' integrals. Making one is collective.

    A fine cell has its strain energy, and its share of the penalty on its facets. The buffers of
    facet values are laid out as in `operators/matrix_free/traces.py`.
    """

    def __init__(self, patch: Patch) -> None:
        self._patch = patch
        disc = patch.medium.disc
        pairs, comm = disc.pairs, disc.space.comm
        self._bounds = bounds = starts(comm, patch.facet_size)
        self._offset = bounds[comm.rank]

        # On the cells' own ranks: the global places of the facet values that meet.
        first_value = bounds[patch.seats.rank] + patch.first_value
        facet_points = disc.space.by_cell(lambda g: np.array(len(g.reference.facet.points)), int)
        facet_stride = disc.space.lanes * facet_points
        mine = first_value[pairs.cell] + pairs.facet * facet_stride[pairs.cell]
        theirs = pairs.across(first_value) + pairs.other_facet * pairs.across(facet_stride)
        their_degrees = pairs.across(disc.space.degrees)
        penalty_share = (1.0 * patch.fine[pairs.cell] + pairs.across(patch.fine)) / 2
        chosen = penalty_share > 0
        plain = chosen & ~(pairs.boundary | disc.mortar)
        readers, read = self._sent(*facing_points(disc, plain, mine, theirs, their_degrees))
        mortars = Mortars(disc, chosen & disc.mortar, their_degrees, mine, theirs, int(bounds[-1]))
        stand_ins = [self._sent(*terms) for terms in self._terms(mortars, penalty_share)]

        # On the patch's ranks.
        wanted = join([read, *(terms[1] for terms in stand_ins)], np.int64)
        self._ghosts = np.unique(wanted[self._is_remote(wanted)])
        (faced,) = self._sent(mortars.own)
        faced = np.sort(faced)
        first_stand_in = patch.facet_size + len(self._ghosts)
        length = math.ceil((first_stand_in + len(faced) + 1) / CACHE_LINE) * CACHE_LINE
        self._buffers = aligned_zeros(2, disc.components, length)
        self._across = np.full(patch.facet_size, length - 1, np.int32)
        self._across[readers - self._offset] = self._local(read)
        self._across[faced - self._offset] = first_stand_in + np.arange(len(faced))
        self._parts = patch.bound(self._across)
        self._exchange = self._ghost_transfer(length)
        self._stand_ins = [
            Product(
                row_component * length + first_stand_in + np.searchsorted(faced, place),
                column_component * length + self._local(column),
                entries,
            )
            for place, column, row_component, column_component, entries in stand_ins
        ]

    def append(self, program: Program, u: Array, out: Array, scale: float, *then: Update) -> None:
        """Append out = −scale M⁻¹ K u to a program, and updates that leave u alone."""
        traces, inflows = self._buffers
        fields = FIELDS(
            u=address(u),
            out=address(out),
            updates=encoded(then),
            acceleration_scale=scale,
            traces=address(traces),
            inflows=address(inflows),
            trace_stride=traces.shape[1] // self._patch.medium.space.lanes,
        )

        def append_pass(which: int, fine_only: bool = False) -> None:
            for part, struct, work in self._parts:
                if part.is_fine or not fine_only:
                    program.sweep(work[which], struct, fields, part.group.batches, part.slot)

        append_pass(0)
        self._exchange.forward(program, traces, traces)
        program.multiply(self._stand_ins[0], self._buffers, traces)
        append_pass(1, fine_only=True)
        program.clear(out, self._patch.fine_size)
        self._exchange.forward(program, inflows, inflows)
        program.multiply(self._stand_ins[1], self._buffers, inflows)
        append_pass(2)

    def close(self) -> None:
        """Free the messages."""
        self._exchange.close()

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
        route = Route(self._patch.medium.space.comm, self._ranks_of(places))
        return [route.send(rows) for rows in (places.astype(np.int64), *more)]

    def _ranks_of(self, places: Array) -> Array:
        return np.searchsorted(self._bounds, places, side="right") - 1

    def _is_remote(self, places: Array) -> Array:
        return (places < self._offset) | (places >= self._offset + self._patch.facet_size)

    def _local(self, places: Array) -> Array:
        """From global places to those in a row."""
        ghost = self._patch.facet_size + np.searchsorted(self._ghosts, places)
        return np.where(self._is_remote(places), ghost, places - self._offset)

    def _ghost_transfer(self, length: int) -> Transfer:
        """That which fills a buffer's ghosts."""
        disc = self._patch.medium.disc
        ranks = self._ranks_of(self._ghosts)
        their_lengths = np.array(disc.space.comm.allgather(length))[ranks]
        component = np.arange(disc.components)[:, None]
        origins = component * their_lengths + self._ghosts - self._bounds[ranks]
        places = component * length + self._local(self._ghosts)
        ranks = np.tile(ranks, disc.components)
        return Transfer(disc.space.comm, ranks, origins.ravel(), places.ravel())
