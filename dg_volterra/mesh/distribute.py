"""From cells that lie on any ranks to a partitioned, ghosted mesh with its regions."""

from mpi4py import MPI

import basix.ufl
import numpy as np
from dolfinx import mesh

from ..base.arrays import Array
from ..base.parallel import Route, ranks_of, starts
from .regions import Lines, Regions, TaggedMesh, owned_cells


class Move:
    """Takes what belongs to cells to the cells' new ranks and places. All of it is collective."""

    def __init__(self, comm: MPI.Comm, ranks: Array, places: Array) -> None:
        """Cell i of this rank becomes cell `places[i]` of rank `ranks[i]`."""
        self._comm = comm
        self._ranks = ranks
        self._places = places
        self._route = Route(comm, ranks)
        self._order = np.argsort(self._route.send(places))

    @classmethod
    def into_order(cls, comm: MPI.Comm, numbers: Array, bounds: Array) -> "Move":
        """The move after which rank r has cells `bounds[r]` up to `bounds[r + 1]`, in order."""
        ranks = ranks_of(bounds, numbers)
        return cls(comm, ranks, numbers - bounds[ranks])

    def back(self) -> "Move":
        """The move that undoes this one."""
        places = self.rows(np.arange(len(self._ranks)))
        return Move(self._comm, self._route.senders[self._order], places)

    def rows(self, rows: Array) -> Array:
        """An array over the cells, after the move."""
        return self._route.send(rows)[self._order]

    def lines(self, lines: Lines) -> Lines:
        """The cells' lines, after the move."""
        return Lines(self.rows(lines.ends), self.rows(lines.spans))

    def regions(self, regions: Regions, width: int = 1) -> Regions:
        """Regions of cells, or of facets with `width` to a cell, after the move."""
        tags, members = regions.pairs()
        cells, local = np.divmod(members, width)
        route = Route(self._comm, self._ranks[cells])
        moved = route.send(self._places[cells] * width + local)
        return Regions.from_pairs(route.send(tags), moved, list(regions.members), regions.names)


def distribute(
    comm: MPI.Comm,
    element: basix.ufl._ElementBase,
    cells: Array,
    x: Array,
    regions: tuple[Regions, Regions],
    lines: Lines | None = None,
) -> TaggedMesh:
    """Make a mesh of the cells that the ranks bring. Collective.

    Cells and nodes are numbered in the order given, rank after rank. These numbers become
    `topology.original_cell_index` and `geometry.input_global_indices`.

    Args:
        comm: The mesh's communicator.
        element: The coordinate element.
        cells: Each cell's nodes, in the element's order.
        x: The coordinates of this rank's share of the nodes.
        regions: Those of cells and of facets, over `cells`. Every rank lists every tag.
        lines: The lines of `cells`.
    """
    partitioner = mesh.create_cell_partitioner(mesh.GhostMode.shared_facet, 2)
    msh = mesh.create_mesh(comm, cells, element, x, partitioner)
    original = msh.topology.original_cell_index[: owned_cells(msh)]
    move = Move.into_order(comm, original, starts(comm, len(cells))).back()
    result = TaggedMesh(
        msh,
        move.regions(regions[0]),
        move.regions(regions[1], msh.ufl_cell().num_facets),
        None if lines is None else move.lines(lines),
    )
    # Made now, while all ranks are here, so that one rank alone may look at them.
    _ = result.cell_tags, result.facet_tags
    return result
