"""How the groups of an ensemble stop: all of them, soon, and with the same error."""

import signal
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import Self

from mpi4py import MPI

import numpy as np

from ..base.abort import abort_unless_heard
from ..base.lockstep import Lockstep
from ..base.parallel import portable, together
from ..base.signals import Guard, Terminated
from .ensemble import Ensemble

_NAP = 1e-4
"""The seconds for which a group that has finished sleeps, before it looks for the others again."""


class _CalledOff(BaseException):
    """Stops a group because another has failed. The other's error is raised in its place."""


class Teamwork:
    """A block in which each group works on its own. What one raises, all raise as they leave it.

    All ranks of the ensemble enter it, and each block needs a new `Teamwork`. Inside it, groups
    must not communicate with each other. On several ranks, signals wait for the next `meet`.
    """

    def __init__(self, ensemble: Ensemble) -> None:
        self._ensemble = ensemble
        self._guard = Guard(waits=ensemble.whole.size > 1)
        self._closing = ExitStack()
        self._listens = ensemble.size > 1 and ensemble.group.rank == 0

    def __enter__(self) -> Self:
        self._guard.__enter__()
        self._lockstep = Lockstep(self._ensemble.group)
        if self._ensemble.size > 1:
            self._notices = self._ensemble.whole.Dup()
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _trace: object) -> None:
        try:
            failure = self._leave_group(error)
            if self._ensemble.size > 1:
                failure = self._leave_ensemble(failure)
        finally:
            self._guard.__exit__()
        if failure is not None and failure is not error:
            raise failure from None

    def meet(self, work: Callable[[], object] | None = None) -> None:
        """Do some work, such as a step. Then stop if there is a signal or an error anywhere.

        It is collective over the group, and as cheap as one small reduction there.
        """
        guard, lockstep = self._guard, self._lockstep
        try:
            try:
                if work is not None:
                    work()
                guard.deliver()
                if self._listens and self._notices.Iprobe():
                    raise _CalledOff
            except BaseException as error:
                lockstep.fail(error, guard.raised)
            lockstep.meet()
        except BaseException:
            if number := lockstep.take_signal():
                guard.forget(number)
            raise

    def at_exit(self, close: Callable[[], object]) -> None:
        """Have a collective call of the group's made at the end, if all its ranks get there."""
        self._closing.callback(close)

    def _leave_group(self, error: BaseException | None) -> BaseException | None:
        """Returns the error of any rank of this group."""
        failure = self._lockstep.leave(error)
        if not self._lockstep.apart:
            try:
                self._closing.close()
            except Exception as late:
                return failure or late
        return failure

    def _leave_ensemble(self, failure: BaseException | None) -> BaseException | None:
        """Tell the other groups of a failure, and wait for them. Returns the first group's."""
        ensemble, notices = self._ensemble, self._notices
        is_apart = self._lockstep.apart
        has_failed = failure is not None and not isinstance(failure, _CalledOff)
        tells = is_apart or (has_failed and ensemble.group.rank == 0)
        others = [rank for rank in ensemble.leaders if rank != ensemble.leaders[ensemble.number]]
        sent = [notices.Isend(b"", rank) for rank in others] if tells else []

        # The number of ranks that have lost their group, and then which groups have failed.
        votes = np.zeros(1 + ensemble.size, np.int32)
        votes[0], votes[1 + ensemble.number] = is_apart, tells
        meeting = notices.Iallreduce(MPI.IN_PLACE, votes)
        if is_apart:
            abort_unless_heard(meeting, (votes, sent))
            return failure
        while not meeting.Test():
            time.sleep(_NAP)
        if votes[0]:
            return RuntimeError("a rank of another group has failed, and has left the run")

        failed = [ensemble.leaders[group] for group in np.flatnonzero(votes[1:])]
        if self._listens:
            for rank in set(failed) & set(others):
                notices.Recv(bytearray(), rank)
        MPI.Request.Waitall(sent)
        notices.Free()
        if not failed:
            with together(ensemble.whole):  # A signal may have come during the wait.
                self._guard.deliver()
            return None
        is_root = ensemble.whole.rank == failed[0]
        first = ensemble.whole.bcast(portable(failure) if is_root and failure else None, failed[0])
        if not has_failed and isinstance(first, KeyboardInterrupt | Terminated):
            is_ctrl_c = isinstance(first, KeyboardInterrupt)
            self._guard.forget(signal.SIGINT if is_ctrl_c else signal.SIGTERM)
        return failure if is_root else first
