"""What a mesh file lists, whatever its format."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from mpi4py import MPI

import basix
import numpy as np

from ...base.arrays import Array, alike
from ...mesh.reference import DIMENSIONS
from .slabs import anywhere

VERTICES = {shape: len(basix.topology(basix.CellType[shape])[0]) for shape in DIMENSIONS}
"""How many each shape has."""

_FACE_SHAPES = {1: "point", 2: "interval", 3: "triangle", 4: "quadrilateral"}


@dataclass(frozen=True)
class Block:
    """Elements of one shape. An element in several groups is listed once for each.

    Attributes:
        shape: A key of `DIMENSIONS`.
        nodes: (elements, nodes): rows of the points. The vertices come first, running round the
            base and then round the top.
        order: Whose order the other nodes are in: a key of `elements.ORDERS`.
        tag: The group that holds them all, if any.
    """

    shape: str
    nodes: Array
    order: str = "vtk"
    tag: int | None = None

    def __post_init__(self) -> None:
        if self.nodes.shape[1] < VERTICES[self.shape]:
            raise ValueError(f"it has {self.shape} cells of {self.nodes.shape[1]} nodes; mend it")

    @property
    def dim(self) -> int:
        """The elements' dimension."""
        return DIMENSIONS[self.shape]

    @property
    def vertices(self) -> Array:
        """The nodes at the corners."""
        return self.nodes[:, : VERTICES[self.shape]]

    def by_tag(self, tags: Array, untagged: int | None = None) -> Iterator["Block"]:
        """A block for each of the elements' tags. The value `untagged` stands for none."""
        for rows in alike(tags):
            tag = int(tags[rows[0]])
            yield replace(self, nodes=self.nodes[rows], tag=None if tag == untagged else tag)

    def face(self, vertices: str, tag: int) -> "Block":
        """One face of each element, given by a digit for each of its vertices."""
        return Block(_FACE_SHAPES[len(vertices)], self.nodes[:, list(map(int, vertices))], tag=tag)


class Name(NamedTuple):
    """A group's name. Without a dimension, it holds for the tag's cells and for its facets."""

    tag: int
    name: str
    dim: int | None = None


class NodeSet(NamedTuple):
    """A group of nodes, which stands for the boundary facets whose vertices are all in it."""

    tag: int
    nodes: Array


class CellArray(NamedTuple):
    """An array's values on a block, which may be tags. `real` if the file gives it a real type."""

    name: str
    block: Block
    values: Array
    real: bool = False


@dataclass(frozen=True)
class Listing:
    """Points, elements of all dimensions, and what may sort them into groups.

    Attributes:
        warnings: What the file states and the mesh will lack.
        comm: The ranks that have read it. Each has a slab of the points, of every block and of
            every array. A block's nodes count through the points of all ranks.
    """

    points: Array
    blocks: list[Block]
    names: list[Name] = field(default_factory=list)
    node_sets: list[NodeSet] = field(default_factory=list)
    arrays: list[CellArray] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    comm: MPI.Comm = field(default_factory=lambda: MPI.COMM_SELF)

    @property
    def dim(self) -> int:
        """That of the cells. Collective."""
        here = max((block.dim for block in self.blocks if len(block.nodes)), default=0)
        return self.comm.allreduce(here, MPI.MAX)

    def lacks(self, nodes: Array) -> bool:
        """Whether any rank's nodes are not all among the points. Collective."""
        count = self.comm.allreduce(len(self.points))
        return anywhere(self.comm, nodes.size and (nodes.min() < 0 or nodes.max() >= count))


def select(blocks: Iterable[Block], rows: Array, tag: int) -> Iterator[Block]:
    """The elements at these rows, counted through all the blocks, with a tag."""
    rows = np.sort(rows)
    start = 0
    for block in blocks:
        first, last = np.searchsorted(rows, [start, start + len(block.nodes)])
        if first < last:
            yield replace(block, nodes=block.nodes[rows[first:last] - start], tag=tag)
        start += len(block.nodes)


class Labels:
    """The numbers by which a file knows its nodes or elements. They may have gaps."""

    def __init__(self, labels: Array, what: str, spell: Callable[[int], str] = str) -> None:
        """`what` is "node" or "element", and `spell` gives a label as the file has it."""
        self._what = what
        self._spell = spell
        self._order = np.argsort(labels, kind="stable")
        self._sorted = labels[self._order]
        repeated = self._sorted[1:][np.diff(self._sorted) == 0]
        if len(repeated):
            raise ValueError(f"it lists {what} {spell(repeated[0])} twice; renumber them")

    def find(self, labels: Array) -> Array:
        """The row of each label, or −1."""
        if not len(self._sorted):
            return np.full(labels.shape, -1)
        place = np.searchsorted(self._sorted, labels).clip(max=len(self._sorted) - 1)
        return np.where(self._sorted[place] == labels, self._order[place], -1)

    def rows(self, labels: Array) -> Array:
        """The row of each label, which must be there."""
        rows = self.find(labels)
        if (rows < 0).any():
            raise ValueError(
                f"it uses a {self._what} that the file does not list, "
                f"{self._spell(labels[rows < 0][0])}; save it again"
            )
        return rows

    def between(self, first: int, last: int, step: int) -> Array:
        """The rows of those among first, first + step, ..., last that are there."""
        start, stop = np.searchsorted(self._sorted, [first, last + 1])
        return self._order[start:stop][(self._sorted[start:stop] - first) % step == 0]
