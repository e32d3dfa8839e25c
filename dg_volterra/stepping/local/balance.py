"""How much work a level's cells are, and which rank does it."""

import numpy as np

from ...base.arrays import Array
from ...base.parallel import starts
from ...mesh import geometry
from ...space.discretisation import Discretisation

HALO_SHARE = 0.5
"""What a fine cell's neighbour costs in a product, over what a fine cell does."""

_LEAST_SHARE = 2000
"""With fewer unknowns than this on a rank, the messages would cost more than the rank saves."""


def work_of_cells(disc: Discretisation) -> Array:
    """About what each owned cell costs in a product: its unknowns."""
    return disc.components * disc.space.by_cell(lambda group: np.array(group.reference.dofs))


def share_out(disc: Discretisation, depths: Array) -> list[Array]:
    """For each level of a nest, the rank for each owned cell, or −1 if it is not there. Collective.

    A level has the cells whose `depths` are above its number, and their neighbours. The innermost
    is shared out first. Each level around it leaves those cells where they are, so that no message
    passes between two levels, and evens out the work with its other cells.
    """
    comm = disc.space.comm
    reach = disc.pairs.around(np.maximum, depths)
    line = np.flatnonzero(reach)
    line = line[_along_curve(geometry.midpoints(disc.mesh).T[line])]
    whole_work = work_of_cells(disc)
    ranks, found = np.full(len(depths), -1), []
    for level in reversed(range(comm.allreduce(int(depths.max(initial=0)), max))):
        work = np.ceil(whole_work * np.where(depths > level, 1, HALO_SHARE))
        is_placed, cells = ranks >= 0, line[reach[line] == level + 1]
        loads = comm.allreduce(np.bincount(ranks[is_placed], work[is_placed], comm.size))
        bounds = starts(comm, work[cells].sum())

        # The cells stand in a line, rank after rank. So if they are balanced already, they stay.
        middles = bounds[comm.rank] + np.cumsum(work[cells]) - work[cells] / 2
        cuts = np.cumsum(_quotas(loads, np.diff(bounds)))
        ranks[cells] = np.searchsorted(cuts[:-1], middles, side="right")
        found.append(ranks.copy())
    return found[::-1]


def _quotas(loads: Array, owned: Array) -> Array:
    """What each rank takes of some work, given its load and how much of that work it owns."""
    total = loads.sum() + owned.sum()
    count = int(np.clip(total // _LEAST_SHARE, 1, len(loads)))
    chosen = np.lexsort((-owned, -loads))[:count]
    room = np.zeros(len(loads))
    room[chosen] = (total / count - loads[chosen]).clip(min=0)
    return room * owned.sum() / (room.sum() or 1)


def _along_curve(x: Array, bits: int = 20) -> Array:
    """The order of some points along Morton's curve, which keeps neighbours close."""
    if not len(x):
        return np.zeros(0, np.int64)
    x = x - x.min(axis=0)
    grid = (x / (x.max() or 1) * (2**bits - 1)).astype(np.int64)
    key = np.zeros(len(x), np.int64)
    for bit in range(bits):
        key |= (((grid >> bit) & 1) @ [1, 2, 4]) << (3 * bit)
    return np.argsort(key, kind="stable")
