"""An acceleration's values on the prescribed boundary, for a level's products."""

import numpy as np

from ...base.arrays import Array, aligned_zeros, join
from ...base.parallel import Route, ranks_of
from ...native.program import Product, Program
from ...native.transfer import Transfer
from .patch import Patch


class BoundaryValues:
    """Those of the fine cells, on the patch's ranks. Making and setting them is collective.

    Attributes:
        faced: The global places of this rank's facet values that face them.
        share: One number, by which they are multiplied. It is 0 while the level filters a product
            of the level around it, which has no boundary values.
    """

    def __init__(self, patch: Patch, mine: Array, bounds: Array) -> None:
        """`mine` has each facet's first global place. Rank r has those from `bounds[r]` on."""
        disc = patch.medium.disc
        comm, self._dtype, boundary = disc.space.comm, disc.space.dtype, disc.prescribed_boundary
        steps = [disc.space.lanes * np.arange(len(rule.weights)) for rule in boundary.rules]
        places = [mine[rule.index, None] + s for rule, s in zip(boundary.rules, steps, strict=True)]
        points = np.flatnonzero(boundary.spread(patch.fine[disc.pairs.cell]))
        faced = join(places, np.int64)[points]
        route = Route(comm, ranks_of(bounds, faced))
        self.faced = route.send(faced)

        self._scale = boundary.root_weights
        self._at_home = aligned_zeros(disc.components, len(boundary.ds), dtype=self._dtype)
        self._values = aligned_zeros(disc.components * len(self.faced), dtype=self._dtype)
        origins = route.send(points[:, None] + len(boundary.ds) * np.arange(disc.components)).T
        ranks = np.tile(route.senders, disc.components)
        places_here = np.arange(len(self._values))
        self.transfer = Transfer(comm, ranks, origins.ravel(), places_here, self._dtype)
        self._send = Program(self._dtype)
        self.transfer.forward(self._send, self._at_home, self._values)
        self._send.closed()
        self.share, self._factor = np.ones(1, self._dtype), np.zeros(1, self._dtype)

    def set(self, values: Array) -> None:
        """Take the values at all the points of the discretisation's `prescribed_boundary`."""
        self._at_home[:] = values * self._scale
        self._send()

    def append(self, program: Program, factor: float, traces: Array, places: Array) -> None:
        """Append traces[places] = factor · share · the values, to a program."""
        if len(places):
            program.scale(factor, self.share, self._factor)
            # A matrix of one column, whose entries are the values themselves.
            column = Product(places, np.arange(len(places) + 1), 0 * places, self._values)
            program.multiply(column, self._factor, traces)
