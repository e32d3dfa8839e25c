"""From a file's nodes to those of a Lagrange element."""

import numpy as np
from dolfinx import cpp, mesh

from ...base.arrays import Array, unique_rows
from .listing import VERTICES, Block

_VTK = {
    "interval": "01",
    "triangle": "01 12 02",
    "quadrilateral": "01 12 23 03 0123",
    "tetrahedron": "01 12 02 03 13 23",
    "hexahedron": "01 12 23 03 45 56 67 47 04 15 26 37 0347 1256 0145 2367 0123 4567 01234567",
    "prism": "01 12 02 34 45 35 03 14 25 0134 1245 0235",
    "pyramid": "01 12 23 03 04 14 24 34 0123",
}
_GMSH = {
    "tetrahedron": "01 12 02 03 23 13",
    "hexahedron": "01 03 04 12 15 23 26 37 45 47 56 67 0123 0145 0347 1256 2367 4567 01234567",
    "prism": "01 02 03 12 14 25 34 35 45 0134 0235 1245",
    "pyramid": "01 03 04 12 14 23 24 34 0123",
}
_EXODUS = {
    "hexahedron": "01 12 23 03 04 15 26 37 45 56 67 47 01234567 0123 4567 0347 1256 0145 2367",
    "prism": "01 12 02 03 14 25 34 45 35 0134 1245 0235",
}
_ABAQUS = {
    "hexahedron": "01 12 23 03 45 56 67 47 04 15 26 37 01234567 0123 4567 0145 1256 2367 0347"
}
_MED = {"hexahedron": "01 12 23 03 45 56 67 47 04 15 26 37 0123 0145 1256 2367 0347 4567 01234567"}

ORDERS = {
    "vtk": _VTK,
    "gmsh": _VTK | _GMSH,
    "exodus": _VTK | _EXODUS,
    "nastran": _VTK | _EXODUS,
    "abaqus": _VTK | _ABAQUS,
    "med": _VTK | _MED,
}
"""The nodes that follow the vertices in a cell of order 2, each as the vertices around it."""

# For each shape, the degree of its geometry by its number of nodes.
_DEGREES = {
    "interval": {p + 1: p for p in range(1, 11)},
    "triangle": {(p + 1) * (p + 2) // 2: p for p in range(1, 11)},
    "quadrilateral": {4: 1, 8: 2, 9: 2, 16: 3},
    "tetrahedron": {4: 1, 10: 2, 20: 3},
    "hexahedron": {8: 1, 20: 2, 27: 2},
    "prism": {6: 1, 15: 2, 18: 2},
    "pyramid": {5: 1, 13: 2, 14: 2},
}


def degree_of(block: Block) -> int:
    """That of the cells' geometry."""
    count = block.nodes.shape[1]
    if count not in _DEGREES[block.shape]:
        raise ValueError(
            f"{block.shape} cells of {count} nodes are not supported; mesh with cells of order 2 "
            "(in Gmsh, Mesh.ElementOrder = 2)"
        )
    return _DEGREES[block.shape][count]


def lacks_nodes(block: Block) -> bool:
    """Whether the cells are of order 2, without the nodes inside their faces or themselves."""
    entities = ORDERS[block.order][block.shape].split()
    return degree_of(block) == 2 and block.nodes.shape[1] < VERTICES[block.shape] + len(entities)


def middles(block: Block, x: Array) -> dict[str, Array]:
    """The middles of the edges, faces and interiors of cells of order 2, by their vertices.

    Where a cell has no node, the middle is where the serendipity map puts it.
    """
    entities = ORDERS[block.order][block.shape].split()
    listed = block.nodes.T[VERTICES[block.shape] :]
    found = {entity: x[nodes] for entity, nodes in zip(entities, listed, strict=False)}
    for entity in entities[len(listed) :]:
        edges = [edge for edge in entities if len(edge) == 2 and set(edge) <= set(entity)]
        edge_weight = 1 / 2 if len(entity) == 4 else 1 / 4
        corners = x[block.nodes[:, list(map(int, entity))]]
        found[entity] = edge_weight * sum(found[edge] for edge in edges) - corners.sum(axis=1) / 4
    return found


def shared_nodes(vertices: Array, positions: Array, x: Array) -> tuple[Array, Array]:
    """Numbers for new nodes, one for each set of vertices, and the points with those added.

    `vertices` has the shape (..., vertices of each) and `positions` (..., dim).
    """
    place = unique_rows(np.sort(vertices).reshape(-1, vertices.shape[-1]))[1]
    first = np.unique(place, return_index=True)[1]
    added = positions.reshape(-1, x.shape[1])[first]
    return len(x) + place.reshape(vertices.shape[:-1]), np.vstack([x, added])


def in_vtk_order(block: Block, x: Array) -> tuple[Block, Array]:
    """Cells of order 2 with all their nodes in VTK's order, and the points with any added."""
    entities = ORDERS[block.order][block.shape].split()
    nodes = dict(zip(entities, block.nodes.T[VERTICES[block.shape] :], strict=False))
    missing = entities[len(nodes) :]
    positions = middles(block, x) if missing else {}
    for size in sorted(set(map(len, missing))):
        some = [entity for entity in missing if len(entity) == size]
        vertices = np.array([block.nodes[:, list(map(int, entity))] for entity in some])
        added, x = shared_nodes(vertices, np.array([positions[entity] for entity in some]), x)
        nodes |= dict(zip(some, added, strict=True))
    others = [nodes[entity] for entity in _VTK[block.shape].split()]
    return Block(block.shape, np.column_stack([block.vertices, *others])), x


def lagrange(block: Block, x: Array) -> tuple[Array, Array]:
    """The cells' nodes in DOLFINx's order, and the points with any added."""
    degree = degree_of(block)
    if degree == 2:
        block, x = in_vtk_order(block, x)
    # The two orders agree on intervals and triangles, and DOLFINx knows more of them in VTK's.
    is_gmsh = block.order == "gmsh" and block.shape not in ("interval", "triangle")
    permutation = cpp.io.perm_gmsh if is_gmsh else cpp.io.perm_vtk
    return block.nodes[:, permutation(mesh.CellType[block.shape], block.nodes.shape[1])], x
