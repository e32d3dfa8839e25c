"""Errors on every rank or on none, and the exchange of rows between ranks."""

import pickle
import traceback
from array import array

from mpi4py import MPI

import numpy as np

from .arrays import Array, unique_rows

_lasting: list[MPI.Comm] = []


def lasting(comm: MPI.Comm) -> MPI.Comm:
    """A copy of a communicator that is never freed, and that serves all like it. Collective.

    mpi4py 4.1 attaches a lock to a communicator on which Python objects have been sent, and hangs
    if that one is freed while an exception is on its way, as a mesh's own can be.
    """
    for known in _lasting:
        if known.Compare(comm) in (MPI.IDENT, MPI.CONGRUENT):
            return known
    _lasting.append(comm.Dup())
    return _lasting[-1]


class together:
    """A block that raises on every rank what it raises on the lowest rank that fails.

    That holds for any exception, `sys.exit` included. It is collective, and the block itself must
    not communicate.
    """

    def __init__(self, comm: MPI.Comm) -> None:
        self._comm = comm

    def __enter__(self) -> None:
        pass

    def __exit__(self, _kind: object, error: BaseException | None, _trace: object) -> None:
        comm = self._comm
        if comm.size == 1:
            return
        first = array("i", [comm.size if error is None else comm.rank])
        comm.Allreduce(MPI.IN_PLACE, first, MPI.MIN)
        if error is not None and first[0] == comm.rank:
            comm.bcast(portable(error), root=comm.rank)
        elif first[0] < comm.size:
            raise comm.bcast(None, root=first[0]) from None


def portable(error: BaseException) -> BaseException:
    """The error as another rank can receive it, with a note of where it was raised."""
    try:
        copy = pickle.loads(pickle.dumps(error))
    except Exception:
        copy = RuntimeError(f"{type(error).__name__}: {error}")
    frames = traceback.format_tb(error.__traceback__)
    copy.add_note(f"Raised on rank {MPI.COMM_WORLD.rank}, at:\n{''.join(frames).rstrip()}")
    return copy


def everywhere(comm: MPI.Comm, holds: object) -> bool:
    """Whether `holds` is true on every rank. Collective."""
    return comm.allreduce(bool(holds), MPI.LAND)


def starts(comm: MPI.Comm, size: int) -> Array:
    """Where each rank's `size` items start in a global numbering, then the total. Collective."""
    return np.cumsum([0, *comm.allgather(int(size))])


def ranks_of(bounds: Array, numbers: Array) -> Array:
    """The rank that has each of some global numbers, where `bounds` is from `starts`."""
    return np.searchsorted(bounds, numbers, side="right") - 1


class Route:
    """Carries rows to the ranks named for them, and answers back. All of it is collective."""

    def __init__(self, comm: MPI.Comm, ranks: Array) -> None:
        self._comm = comm
        is_sorted = (ranks[:-1] <= ranks[1:]).all()
        self._order = slice(None) if is_sorted else np.argsort(ranks, kind="stable")
        self._sent = np.bincount(ranks, minlength=comm.size)
        self._received = np.array(comm.alltoall(self._sent.tolist()))

    @classmethod
    def by_key(cls, comm: MPI.Comm, keys: Array) -> "Route":
        """A route on which equal rows of integers meet on one rank."""
        return cls(comm, (keys.sum(axis=1) // keys.shape[1]) % comm.size)

    @property
    def senders(self) -> Array:
        """The rank from which each arriving row comes."""
        return np.repeat(np.arange(self._comm.size), self._received)

    def send(self, rows: Array) -> Array:
        """The rows that arrive here, in the order of their senders."""
        return self._swap(rows[self._order], self._sent, self._received)

    def reply(self, rows: Array) -> Array:
        """Answer each row that arrived; returns the answers to the rows that this rank sent."""
        answers = self._swap(rows, self._received, self._sent)
        ordered = np.empty_like(answers)
        ordered[self._order] = answers
        return ordered

    def _swap(self, rows: Array, sent: Array, received: Array) -> Array:
        width = int(np.prod(rows.shape[1:]))
        arrived = np.empty((received.sum(), *rows.shape[1:]), dtype=rows.dtype)
        self._comm.Alltoallv(
            [np.ascontiguousarray(rows), sent * width], [arrived, received * width]
        )
        return arrived


class Lookup:
    """Reads chosen rows of arrays that lie spread over the ranks. All of it is collective."""

    def __init__(self, comm: MPI.Comm, size: int, wanted: Array) -> None:
        """`size` rows lie on this rank, and `wanted` holds global row numbers."""
        bounds = starts(comm, size)
        self._route = Route(comm, ranks_of(bounds, wanted))
        self._asked = self._route.send(wanted) - bounds[comm.rank]

    def __call__(self, rows: Array) -> Array:
        """The wanted rows of the array whose local part is `rows`."""
        return self._route.reply(rows[self._asked])


def number(comm: MPI.Comm, keys: Array) -> Array:
    """Consecutive global numbers for rows of integers, equal for equal rows. Collective."""
    route = Route.by_key(comm, keys)
    distinct, place = unique_rows(route.send(keys))
    return route.reply(place + starts(comm, len(distinct))[comm.rank])
