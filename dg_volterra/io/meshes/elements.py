"""From a file's nodes to those of a Lagrange element."""

import basix
import numpy as np
from dolfinx import cpp, mesh

from ...base.arrays import Array, unique_rows
from .listing import Block

# For each shape, the degree of its geometry by its number of nodes.
_DEGREES = {
    "interval": {p + 1: p for p in range(1, 11)},
    "triangle": {(p + 1) * (p + 2) // 2: p for p in range(1, 11)},
    "quadrilateral": {4: 1, 8: 2, 9: 2, 16: 3},
    "tetrahedron": {4: 1, 10: 2, 20: 3},
    "hexahedron": {8: 1, 20: 2, 27: 2},
}
# Cells that lack the last nodes of a Lagrange element, and how many that element has.
_INCOMPLETE = {("quadrilateral", 8): 9, ("hexahedron", 20): 27}


def lagrange(block: Block, x: Array) -> tuple[int, Array, Array]:
    """The geometry's degree, the cells' nodes in DOLFINx's order, and the points with any added."""
    shape, count = block.shape, block.nodes.shape[1]
    if count not in _DEGREES[shape]:
        raise ValueError(
            f"{shape} cells of {count} nodes are not supported; mesh with Mesh.ElementOrder = 2"
        )
    # The two orders agree on these, and DOLFINx knows more of them in VTK's.
    vtk = block.order == "vtk" or shape in ("interval", "triangle")
    complete = _INCOMPLETE.get((shape, count), count)
    permutation = (cpp.io.perm_vtk if vtk else cpp.io.perm_gmsh)(mesh.CellType[shape], complete)
    cells = block.nodes[:, permutation[:count]]
    if complete > count:
        cells, x = _completed(basix.CellType[shape], cells, x)
    return _DEGREES[shape][count], cells, x


def _completed(shape: basix.CellType, cells: Array, x: Array) -> tuple[Array, Array]:
    """Add nodes in the middles of faces and cells, where the serendipity map puts them."""
    vertices, edges, *higher = basix.topology(shape)
    for entities, edge_weight in zip(higher, (1 / 2, 1 / 4), strict=False):
        on_edges = [
            [len(vertices) + i for i, edge in enumerate(edges) if set(edge) <= set(entity)]
            for entity in entities
        ]
        corners = cells[:, entities]
        middles = edge_weight * x[cells[:, on_edges]].sum(axis=2) - x[corners].sum(axis=2) / 4
        place = unique_rows(np.sort(corners).reshape(-1, corners.shape[2]))[1]
        first = np.unique(place, return_index=True)[1]
        cells = np.hstack([cells, len(x) + place.reshape(len(cells), -1)])
        x = np.vstack([x, middles.reshape(-1, x.shape[1])[first]])
    return cells, x
