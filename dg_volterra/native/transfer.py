"""Copies entries between two arrays that lie spread over the ranks."""

import itertools
import weakref
from collections.abc import Callable

from mpi4py import MPI

import numpy as np

from ..base.arrays import Array, Precision, aligned_zeros
from ..base.parallel import Route, lasting
from .program import Followers, Move, Program

_TAGS = 32767
"""The number that every MPI has."""

_made = itertools.count()
_abandoned: list[MPI.Prequest] = []
"""Messages that were on their way when a run was broken off. They may still write to a buffer."""


class Transfer:
    """target[places] = the source's entries `origins` on the `ranks`. Making one is collective.

    Each rank exchanges messages only with those that have its entries, or want them.

    Attributes:
        close: Frees the messages.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        ranks: Array,
        origins: Array,
        places: Array,
        dtype: Precision,
        lengths: Array | None = None,
        step: int = 1,
    ) -> None:
        """With `lengths`, each entry starts a run of so many, which lie a `step` apart."""
        self._comm = lasting(comm)
        # With a tag of its own, it cannot take a message that a broken-off run has left behind.
        self._tag = comm.allreduce(next(_made), max) % _TAGS
        is_own = ranks == comm.rank
        self._own = origins[is_own], places[is_own]
        self._own_lengths = None if lengths is None else lengths[is_own]
        self._step = step
        remote = np.flatnonzero(~is_own)
        remote = remote[np.argsort(ranks[remote], kind="stable")]
        route = Route(comm, ranks[remote])
        wanted = None if lengths is None else lengths[remote]
        offered = None if wanted is None else route.send(wanted)
        self._at_source = _End(route.senders, route.send(origins[remote]), offered, dtype)
        self._at_target = _End(ranks[remote], places[remote], wanted, dtype)
        self._messages: dict[bool, list[MPI.Prequest]] = {}
        self.close = weakref.finalize(self, _free, self._messages)

    def forward(
        self, program: Program, source: Array, target: Array, later: Program | None = None
    ) -> "Binding":
        """Append the copying to a program. A `later` one may wait for the messages in its place."""
        return self._append(program, later or program, False, source, target, ())

    def backward(
        self, program: Program, target: Array, source: Array, followers: Followers = ()
    ) -> "Binding":
        """Append the copying from the target to the source. No entry may be wanted twice."""
        return self._append(program, program, True, target, source, followers)

    def _append(
        self,
        program: Program,
        later: Program,
        is_back: bool,
        read: Array,
        written: Array,
        followers: Followers,
    ) -> "Binding":
        sender, receiver = self._at_source, self._at_target
        origins, places = self._own
        if is_back:
            sender, receiver = receiver, sender
            origins, places = places, origins
        own = Move(origins, places, self._own_lengths, (self._step, self._step))
        if is_back not in self._messages:
            self._messages[is_back] = receiver.messages(self._comm.Recv_init, self._tag)
            self._messages[is_back] += sender.messages(self._comm.Send_init, self._tag)
        pack = Move(sender.indices, sender.in_buffer, sender.lengths, (self._step, 1))
        unpack = Move(receiver.in_buffer, receiver.indices, receiver.lengths, (1, self._step))

        def bind(read: Array, written: Array, followers: Followers) -> None:
            pack.bind(read, sender.buffer)
            own.bind(read, written, followers)
            unpack.bind(receiver.buffer, written, followers)

        bind(read, written, followers)
        program.move(pack)
        program.start(self._messages[is_back])
        program.move(own)
        later.wait(self._messages[is_back])
        later.move(unpack)
        return bind


type Binding = Callable[[Array, Array, Followers], None]
"""Names other arrays for a copying: the one to read, the one to write, and its followers."""


def _free(messages: dict[bool, list[MPI.Prequest]]) -> None:
    if MPI.Is_finalized():
        return
    for message in itertools.chain.from_iterable(messages.values()):
        if message.Test():
            message.Free()
        else:
            _abandoned.append(message)


class _End:
    """The entries of one array that meet other ranks, rank after rank, with a buffer for them."""

    def __init__(
        self, ranks: Array, indices: Array, lengths: Array | None, dtype: Precision
    ) -> None:
        self.indices = indices
        self.lengths = lengths
        sizes = np.ones(len(indices), int) if lengths is None else lengths
        self.in_buffer = np.cumsum(sizes) - sizes
        self.buffer = aligned_zeros(int(sizes.sum()), dtype=dtype)
        self._ranks, first_entries = np.unique(ranks, return_index=True)
        self._starts = self.in_buffer[first_entries]

    def messages(
        self, kind: Callable[[Array, int, int], MPI.Prequest], tag: int
    ) -> list[MPI.Prequest]:
        parts = np.split(self.buffer, self._starts)[1:]
        return [kind(part, int(rank), tag) for part, rank in zip(parts, self._ranks, strict=True)]
