"""Arrays of which each rank holds a slab: some consecutive rows, rank after rank.

One rank that reads alone has a communicator of its own, and its slab is the whole array. Whatever
takes a communicator is collective.
"""

from collections.abc import Callable
from typing import cast

from mpi4py import MPI

import numpy as np

from ...base.arrays import Array
from ...base.parallel import Route, everywhere, ranks_of, together


class NeedsOneRank(Exception):
    """Raised on every rank, with the reason, if a file cannot be read in slabs."""


def require_one_rank(comm: MPI.Comm, reason: str) -> None:
    """Go on only if one rank reads alone. It does not communicate."""
    if comm.size > 1:
        raise NeedsOneRank(reason)


def from_first[T](comm: MPI.Comm, find: Callable[[], T]) -> T:
    """What rank 0 finds, or its error, on every rank."""
    if comm.size == 1:
        return find()
    with together(comm):
        found = find() if comm.rank == 0 else None
    return comm.bcast(found)


def anywhere(comm: MPI.Comm, holds: object) -> bool:
    """Whether `holds` is true on some rank."""
    return not everywhere(comm, not holds)


def even_bounds(comm: MPI.Comm, count: int) -> Array:
    """Where each rank's even share of `count` rows starts, then the total."""
    return np.arange(comm.size + 1) * count // comm.size


def distinct(comm: MPI.Comm, values: Array) -> list[int]:
    """The integers that are among any rank's values, in order."""
    return sorted(set().union(*comm.allgather(np.unique(values).tolist())))


def places(comm: MPI.Comm, sizes: list[int]) -> Array:
    """The places of this rank's rows, if some arrays in slabs of these sizes were stacked whole."""
    mine = np.array(sizes, np.int64)
    up_to_mine, whole = np.empty_like(mine), np.empty_like(mine)
    cast(MPI.Intracomm, comm).Scan(mine, up_to_mine)
    comm.Allreduce(mine, whole)
    # The rows that other ranks hold of the earlier arrays, and lower ranks of the same one.
    others = whole - mine
    skipped = np.cumsum(others) - others + up_to_mine - mine
    return np.arange(mine.sum()) + np.repeat(skipped, mine)


class _Stay:
    """The route of one rank, which copies nothing."""

    def send(self, rows: Array) -> Array:
        return rows

    reply = send


def by_key(comm: MPI.Comm, keys: Array) -> Route | _Stay:
    """A route on which equal rows of integers meet on one rank, in the order of their senders."""
    return _Stay() if comm.size == 1 else Route.by_key(comm, keys)


def to_holders(comm: MPI.Comm, bounds: Array, rows: Array) -> tuple[Route | _Stay, Array]:
    """A route to the ranks whose slabs hold these rows, and the rows' places in the slabs there."""
    if comm.size == 1:
        return _Stay(), rows
    route = Route(comm, ranks_of(bounds, rows))
    return route, route.send(rows) - bounds[comm.rank]
