"""What a mesh file lists, whatever its format."""

from dataclasses import dataclass

import basix

from ...base.arrays import Array

DIMENSIONS = {
    "point": 0,
    "interval": 1,
    "triangle": 2,
    "quadrilateral": 2,
    "tetrahedron": 3,
    "hexahedron": 3,
    "prism": 3,
    "pyramid": 3,
}


@dataclass(frozen=True)
class Block:
    """Elements of one shape. An element in several groups is listed once for each.

    Attributes:
        shape: A key of `DIMENSIONS`.
        nodes: (elements, nodes): rows of the points, the vertices first.
        order: Whose order the nodes are in, "gmsh" or "vtk".
        tag: The group that holds them all, if any.
    """

    shape: str
    nodes: Array
    order: str
    tag: int | None = None

    @property
    def dim(self) -> int:
        """The elements' dimension."""
        return DIMENSIONS[self.shape]

    @property
    def vertices(self) -> Array:
        """The nodes at the corners."""
        return self.nodes[:, : len(basix.topology(basix.CellType[self.shape])[0])]


@dataclass(frozen=True)
class Listing:
    """Points, elements of all dimensions, and for each named group its dimension, tag and name."""

    points: Array
    blocks: list[Block]
    names: list[tuple[int, int, str]]
