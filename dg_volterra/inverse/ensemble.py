"""Groups of ranks that share the shots out. Each group has its own copy of the mesh."""

from collections.abc import Mapping
from typing import Any

from mpi4py import MPI

import numpy as np

from ..base.abort import require_other_ranks
from ..base.arrays import Array
from ..base.parallel import lasting, together


class Ensemble:
    """All groups' ranks. Unless it says otherwise, everything here is collective over all of them.

    Attributes:
        group: This group's communicator, which is its mesh's.
        whole: That of all groups' ranks, group after group.
        leaders: Each group's first rank in `whole`.
        number: This group's place among them.
    """

    def __init__(self, group: MPI.Comm, ensemble: MPI.Comm | None) -> None:
        """`ensemble` is the user's: it has some or all ranks of each group. None is one group."""
        require_other_ranks()
        self.group = self.whole = group
        self.leaders = [0]
        if ensemble is not None:
            groups = _groups(group, _checked(ensemble))
            self.whole = _joined([rank for ranks in groups for rank in ranks])
            self.leaders = np.cumsum([0, *map(len, groups[:-1])]).tolist()
        self.number = self.leaders.index(self.whole.rank - group.rank)

    @property
    def size(self) -> int:
        """The number of groups. Not collective."""
        return len(self.leaders)

    def mine(self, count: int) -> range:
        """Which of so many shots this group takes. It may be none. Not collective."""
        return range(self.number, count, self.size)

    def collected[T](self, own: Mapping[int, T], count: int) -> list[T]:
        """A value for every shot, from those for `mine`, which all ranks of a group must have.

        A sum over this list is the same however the shots were shared out.
        """
        if self.size == 1:
            return [own[shot] for shot in range(count)]
        values = []
        for shot in range(count):
            sent = self.whole.bcast(own.get(shot), root=self.leaders[shot % self.size])
            values.append(own.get(shot, sent))
        return values

    def summed(self, own: Array) -> Array:
        """The sum over the groups of an array that all ranks of a group have, as a new array.

        Every rank gets the same bits. Another grouping changes them by rounding only.
        """
        total = np.array(own, np.float64, order="C")
        if self.size > 1:
            share = total.copy() if self.group.rank == 0 else np.zeros_like(total)
            self.whole.Reduce(share, total)
            self.whole.Bcast(total)
        return total

    def require_same(self, values: Mapping[str, Any]) -> None:
        """Raise unless all ranks have equal values. The keys say what they are."""
        first = self.whole.bcast(values)
        with together(self.whole):
            for name, value in values.items():
                if name not in first or first[name] != value:
                    raise ValueError(
                        f"{name} must be the same on all ranks, but rank {MPI.COMM_WORLD.rank} "
                        "differs from the first. Give every group the same problem and all the "
                        "shots: they share them out themselves"
                    )


def _checked(ensemble: object) -> MPI.Comm:
    if hasattr(ensemble, "tompi4py"):  # PETSc's.
        ensemble = ensemble.tompi4py()
    if not isinstance(ensemble, MPI.Intracomm) or ensemble == MPI.COMM_NULL:
        raise TypeError(
            f"ensemble must be an MPI communicator, such as MPI.COMM_WORLD; got {ensemble!r}"
        )
    return lasting(ensemble)


def _groups(group: MPI.Comm, ensemble: MPI.Comm) -> list[tuple[int, ...]]:
    """Each group's ranks in `COMM_WORLD`. Collective."""
    own = tuple(group.allgather(MPI.COMM_WORLD.rank))
    groups = sorted(set(ensemble.allgather(own)))
    ranks = [rank for members in groups for rank in members]
    is_sound = len(set(ranks)) == len(ranks) and group.bcast(groups) == groups
    for comm in (group, ensemble, group, ensemble, group):
        is_sound = comm.allreduce(is_sound, MPI.LAND)
    if not is_sound:
        raise ValueError(
            "on every rank, ensemble must reach all the groups, and no rank may be in two of them; "
            "give the communicator that was split into the meshes' own, such as MPI.COMM_WORLD"
        )
    return groups


def _joined(ranks: list[int]) -> MPI.Comm:
    """The communicator of these ranks of `COMM_WORLD`. Collective over them alone."""
    everyone = MPI.COMM_WORLD.Get_group()
    members = everyone.Incl(ranks)
    comm = MPI.COMM_WORLD.Create_group(members)
    kept = lasting(comm)
    for handle in (comm, members, everyone):
        handle.Free()
    return kept
