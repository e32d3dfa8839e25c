"""Values at some places, step after step."""

from mpi4py import MPI

import numpy as np

from ..base.arrays import Array
from ..base.parallel import Lookup, Route, ranks_of


class Traces:
    """This rank's share of the traces at some places. The ranks' shares add up to the whole.

    Attributes:
        own: The places in which this rank has a share.
        components: The numbers at one place and time.
    """

    def __init__(
        self, comm: MPI.Comm, places: int, own: Array, components: int, leads: Array | None = None
    ) -> None:
        """Where ranks share places, the mask `leads` over `own` picks one rank for each."""
        self._comm = comm
        self._places = places
        self._leads = np.ones(len(own), bool) if leads is None else leads
        self.own = own
        self.components = components
        self._rows = np.zeros((0, len(own), components))
        self._times = 0

    @property
    def values(self) -> Array:
        """The share so far, in place, of shape (times, own, components)."""
        return self._rows[: self._times]

    def reserve(self, times: int) -> None:
        """Make room for the traces to reach so many times."""
        if times > len(self._rows):
            rows = np.zeros((times, *self._rows.shape[1:]))
            rows[: self._times] = self.values
            self._rows = rows

    def new_rows(self, count: int = 1) -> Array:
        """Add some times, and return their values, which are zeros, to be filled in."""
        first = self._times
        if first + count > len(self._rows):
            self.reserve(2 * first + count)
        self._times += count
        return self._rows[first : self._times]

    def stored(self) -> Array:
        """The whole traces of this rank's slab of the places, places first. Collective."""
        comm = self._comm
        bounds = np.arange(comm.size + 1) * self._places // comm.size
        first, last = bounds[comm.rank : comm.rank + 2]
        slab = np.zeros((last - first, self._times, self.components))
        route = Route(comm, ranks_of(bounds, self.own))
        np.add.at(slab, route.send(self.own) - first, route.send(self.values.swapaxes(0, 1)))
        return slab

    def restore(self, slab: Array) -> None:
        """Go on from what was `stored`, with the slabs in the ranks' order. Collective.

        Of more components than its own, it takes the first.
        """
        lookup = Lookup(self._comm, len(slab), self.own[self._leads])
        whole = lookup(slab[..., : self.components])
        self._times = slab.shape[1]
        self._rows = np.zeros((self._times, *self._rows.shape[1:]))
        self._rows[:, self._leads] = whole.swapaxes(0, 1)
