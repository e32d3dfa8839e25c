"""Cells that are flat or tangled, or that no mesh can hold together.

The order of a cell's nodes proves nothing, since DOLFINx writes cells both ways round. What counts
is that the Jacobian keeps its sign in a cell. `mesh/tiling.py` checks how the cells fit together.
"""

from mpi4py import MPI

import basix
import numpy as np

from ...base.arrays import Array, chunks, unique_rows
from ...base.parallel import starts
from ...mesh.geometry import coordinates
from .share import Share
from .slabs import anywhere, by_key, to_holders
from .split import collapsed

# A determinant counts as zero below this part of the product of its columns' lengths.
_ZERO = 1e-12


def check_cells(comm: MPI.Comm, share: Share) -> None:
    """Raise unless each cell is sound, and DOLFINx can join them. Collective."""
    shape = basix.CellType[share.shape]
    element = share.element.basix_element
    corners = basix.geometry(shape)
    samples = corners.mean(axis=0, keepdims=True)
    middles = corners[basix.topology(shape)[-2]].mean(axis=1)
    is_affine = element.dim == share.x.shape[1] + 1
    if not is_affine:
        lattice = basix.create_lattice(shape, 2 * share.degree, basix.LatticeType.equispaced, True)
        samples = np.vstack([samples, lattice])
    inside = element.tabulate(1, samples)[1:, :, :, 0]
    on_facets = element.tabulate(1, middles)[1:, :, :, 0]

    used, cells = np.unique(share.cells, return_inverse=True)
    x, cells = _points(comm, share, used), cells.reshape(share.cells.shape)

    def jacobians(part: slice, table: Array) -> Array:
        nodes = x[cells[part]]
        return np.tensordot(nodes - nodes[:, :1], table, (1, 2)).transpose(0, 3, 1, 2)

    faulty = collapsed(share.cells[:, : len(corners)])
    for part in chunks(len(share.cells), inside.size, 1 << 22):
        faulty[part] |= _tangled(jacobians(part, inside))
        if not is_affine:
            faulty[part] |= _pinched(jacobians(part, on_facets))
    remedy = "mesh it again"
    if share.degree > 1:
        remedy += ", with Mesh.HighOrderOptimize = 2"
    elif not is_affine:
        remedy += ", or pass split=True if it lists a vertex twice"
    first = starts(comm, len(cells))[comm.rank]
    _refuse(comm, share, first + np.flatnonzero(faulty), f"is inverted, tangled or flat; {remedy}")
    _check_neighbours(comm, share, len(middles))


def _points(comm: MPI.Comm, share: Share, nodes: Array) -> Array:
    """The coordinates of nodes that any rank may hold."""
    route, rows = to_holders(comm, starts(comm, len(share.x)), nodes)
    return route.reply(share.x[rows])


def _check_neighbours(comm: MPI.Comm, share: Share, per_cell: int) -> None:
    facets, numbers, _ = share.facets(comm)
    cells = numbers // per_cell
    place = unique_rows(facets)[1]
    sides = np.bincount(place)[place]
    crowded = cells[sides > 2]
    _refuse(comm, share, crowded, "has a facet with more than two cells; remove those that overlap")

    # DOLFINx corrupts its memory if two cells share more than one facet.
    inner = np.flatnonzero(sides == 2)
    pairs = cells[inner[np.argsort(place[inner], kind="stable")]].reshape(-1, 2)
    pairs = by_key(comm, pairs).send(pairs)
    place = unique_rows(pairs)[1]
    doubled = pairs[np.bincount(place)[place] > 1].ravel()
    _refuse(comm, share, doubled, "shares two facets with one neighbour; mesh it again")


def _tangled(jacobians: Array) -> Array:
    """Whether each cell's determinant is zero at the first point, or changes sign at another."""
    determinants = np.linalg.det(jacobians)
    zero = _ZERO * np.linalg.norm(jacobians[:, 0], axis=1).prod(axis=1)
    signed = determinants * np.sign(determinants[:, :1])
    return (signed[:, 0] <= zero) | (signed.min(axis=1) < -zero)


def _pinched(jacobians: Array) -> Array:
    """Whether each cell's determinant is zero at any point, as on a facet that has collapsed."""
    zero = _ZERO * np.linalg.norm(jacobians, axis=2).prod(axis=2)
    return (np.abs(np.linalg.det(jacobians)) <= zero).any(axis=1)


def _refuse(comm: MPI.Comm, share: Share, cells: Array, fault: str) -> None:
    """Name the first of the cells whose numbers the ranks list most often, if they list any."""
    if not anywhere(comm, len(cells)):
        return
    _, rows = to_holders(comm, starts(comm, len(share.cells)), cells)
    counts = np.bincount(rows, minlength=1)
    rank = int(np.argmax(comm.allgather(counts.max())))
    nodes = comm.bcast(share.cells[counts.argmax()] if comm.rank == rank else None, root=rank)
    centre = _points(comm, share, nodes).mean(axis=0)
    raise ValueError(f"the cell at {coordinates(centre)} {fault}")
