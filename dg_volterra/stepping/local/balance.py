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


def share_out(disc: Discretisation, fine: Array, holders: Array) -> Array:
    """The rank for each owned cell of a level, or −1 for the others. Collective.

    The cells stand in a line, rank after rank, and it is cut into pieces of equal work. So a level
    that is balanced already stays where it is.

    Args:
        disc: The discretisation.
        fine: The level's cells. Their neighbours go with them.
        holders: The rank that has each cell in the level around this one.
    """
    comm = disc.space.comm
    cells = np.flatnonzero(disc.pairs.around(np.maximum, fine))
    cells = cells[_along_curve(geometry.midpoints(disc.mesh).T[cells])]
    work = np.ceil(work_of_cells(disc) * np.where(fine, 1, HALO_SHARE))[cells]
    bounds = starts(comm, work.sum())
    count = int(np.clip(bounds[-1] // _LEAST_SHARE, 1, comm.size))
    held = comm.allreduce(np.bincount(holders[cells], work, minlength=comm.size))
    chosen = np.sort(np.argsort(-held, kind="stable")[:count])

    middles = bounds[comm.rank] + np.cumsum(work) - work / 2
    ranks = np.full(len(fine), -1)
    ranks[cells] = chosen[(count * middles / bounds[-1]).astype(int)]
    return ranks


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
