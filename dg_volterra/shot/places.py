"""The cells of sources and receivers. Those of many shots are found at once."""

from collections.abc import Sequence

import numpy as np

from ..base.arrays import Array
from ..mesh.locate import Located, locate, locate_all
from ..mesh.regions import TaggedMesh


class Places:
    """Locates points, and remembers those that it was made with. Everything here is collective.

    A search reads every cell, and so takes as long as several steps, however few the points are.

    Attributes:
        x: The distinct points that it remembers, in lexical order.
        found: Where they lie.
    """

    def __init__(self, msh: TaggedMesh, lists: Sequence[Array] = ()) -> None:
        """Each list has the shape (points, dim), and is the same on all ranks."""
        self._mesh = msh
        self.x = np.unique(np.vstack([np.zeros((0, msh.topology.dim)), *lists]), axis=0)
        none = np.zeros(0, np.int64)
        found = locate(msh, self.x) if len(self.x) else Located(none, none, self.x, none)
        self.found = found.chosen(np.argsort(found.points, kind="stable"))
        self._first_pairs = np.searchsorted(self.found.points, np.arange(len(self.x) + 1))

    def numbers(self, x: Array) -> Array:
        """The rows of `self.x` that have these points, if it has them. Not collective."""
        return np.searchsorted(_as_items(self.x), _as_items(x)).clip(max=len(self.x) - 1)

    def locate_all(self, x: Array, name: str, remedy: str = "") -> Located:
        """As the function of that name."""
        numbers, found = self.numbers(x), self.found
        if not (len(self.x) and (self.x[numbers] == x).all() and found.counts[numbers].all()):
            return locate_all(self._mesh, x, name, remedy)
        first = self._first_pairs[numbers]
        own_counts = self._first_pairs[numbers + 1] - first
        points = np.repeat(np.arange(len(x)), own_counts)
        pairs = first[points] + np.arange(len(points)) - np.searchsorted(points, points)
        by_point = Located(
            points, found.cells[pairs], found.reference[pairs], found.counts[numbers]
        )
        return by_point.chosen(np.argsort(by_point.cells, kind="stable"))


def _as_items(x: Array) -> Array:
    """Each row as one item, so that rows compare in lexical order."""
    return np.ascontiguousarray(x).view([("", x.dtype)] * x.shape[1]).ravel()
