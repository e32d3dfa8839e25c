"""Refuse at the start what would exhaust the memory later."""

import os
import resource
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI

import numpy as np

from .parallel import together

_PROC = Path("/proc")
_CGROUPS = Path("/sys/fs/cgroup")


class Machines:
    """The machines that the ranks run on, and so share their memory. All of it is collective."""

    def __init__(self, comm: MPI.Comm) -> None:
        self._comm = comm
        own_name = MPI.Get_processor_name()
        names = sorted(set(comm.allgather(own_name)))
        self._count = len(names)
        self._own = names.index(own_name)

    def share(self) -> float:
        """The bytes that every rank can still have, if those of a machine share alike."""
        ranks = np.zeros(self._count)
        ranks[self._own] = 1
        self._comm.Allreduce(MPI.IN_PLACE, ranks)
        return self._comm.allreduce(min(_machine_room() / ranks[self._own], _process_room()), min)

    def require(self, size: float, what: str, remedy: str) -> None:
        """Raise unless every rank can have its `size` bytes more."""
        totals = np.zeros(self._count)
        totals[self._own] = size
        self._comm.Allreduce(MPI.IN_PLACE, totals)
        total = totals[self._own]
        with together(self._comm):
            if total > (room := _machine_room()):
                raise MemoryError(
                    f"{what} needs {_gigabytes(total)} on a machine that has {_gigabytes(room)} "
                    f"free; {remedy}"
                )
            if size > (room := _process_room()):
                raise MemoryError(
                    f"{what} needs {_gigabytes(size)} in a process that `ulimit -v` leaves "
                    f"{_gigabytes(room)}; {remedy}"
                )


def _gigabytes(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size < 1e18 else f"{size / 1e9:.2g} GB"


def _machine_room() -> float:
    """The bytes that this machine, container or scheduler's job can still give."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    with suppress(OSError, ValueError):
        limits.append(1024 * _entry(_PROC / "meminfo", "MemAvailable:"))
    for limit_file, used_key in _cgroup_limits():
        with suppress(OSError, ValueError):
            limit = int(limit_file.read_text())
            limits.append(limit)
            limits.append(limit - _entry(limit_file.with_name("memory.stat"), used_key))
    return min(limits)


def _cgroup_limits() -> Iterator[tuple[Path, str]]:
    """The limit's file in this process's control group and in each above it.

    With each comes the key in `memory.stat` of the memory in use that cannot be reclaimed.
    """
    with suppress(OSError):
        for line in (_PROC / "self" / "cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            group = Path(name.lstrip("/"))
            for folder in (group, *group.parents):
                if not controllers:
                    yield _CGROUPS / folder / "memory.max", "anon"
                elif "memory" in controllers.split(","):
                    yield _CGROUPS / "memory" / folder / "memory.limit_in_bytes", "total_rss"


def _process_room() -> float:
    """The bytes of address space that this process may still take."""
    limit, _ = resource.getrlimit(resource.RLIMIT_AS)
    if limit == resource.RLIM_INFINITY:
        return float("inf")
    with suppress(OSError, ValueError):
        return limit - 1024 * _entry(_PROC / "self" / "status", "VmSize:")
    return limit


def _entry(path: Path, key: str) -> int:
    """The number that follows a word in one of the system's tables."""
    words = path.read_text().split()
    return int(words[words.index(key) + 1])
