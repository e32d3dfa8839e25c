"""The facet values that a rank reads from other ranks."""

from mpi4py import MPI

import numpy as np

from ...base.arrays import Array, join
from ...base.parallel import ranks_of
from ...native.transfer import Transfer


class Ghosts:
    """In a row of facet values they follow the rank's own.

    Attributes:
        stop: Where they end in a row.
    """

    def __init__(self, comm: MPI.Comm, bounds: Array, wanted: list[Array]) -> None:
        """Rank r has the global places from `bounds[r]` on. This rank reads those `wanted`."""
        self._comm = comm
        self._bounds = bounds
        self._start, self._end = bounds[comm.rank : comm.rank + 2]
        self._places = np.unique(join([own[self._is_remote(own)] for own in wanted], np.int64))
        self.stop = int(self._end - self._start) + len(self._places)

    def local(self, places: Array) -> Array:
        """From global places to those in a row."""
        local = places - self._start
        remote = self._is_remote(places)
        local[remote] = self._end - self._start + np.searchsorted(self._places, places[remote])
        return local

    def transfer(self, buffer: Array) -> Transfer:
        """That which fills them, in any buffer of rows like this one. Collective."""
        rows, length = buffer.shape
        ranks = ranks_of(self._bounds, self._places)
        their_lengths = np.array(self._comm.allgather(length))[ranks]
        row = np.arange(rows)[:, None]
        origins = row * their_lengths + self._places - self._bounds[ranks]
        places = row * length + self.local(self._places)
        return Transfer(
            self._comm, np.tile(ranks, rows), origins.ravel(), places.ravel(), buffer.dtype
        )

    def _is_remote(self, places: Array) -> Array:
        return (places < self._start) | (places >= self._end)
