"""The table of which cell faces which, as `facets.pair_facets` makes it."""

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array
from ..base.parallel import Lookup


@dataclass(frozen=True)
class FacetPairs:
    """The pieces of the owned cells' facets: one for each neighbour, or one on the boundary.

    An interior piece is listed from both of its sides, by the ranks that own them.

    Attributes:
        cell: The owned cell.
        facet: Its local facet.
        boundary: Whether nothing lies across. If so, the cell is listed as its own neighbour.
        neighbour: The cell across, or −1 if another rank owns it.
        other_facet: The neighbour's local facet.
        mine: The affine map from the piece's coordinates to the facet's; see `mapped`.
        theirs: The same, to the coordinates of the neighbour's facet.
        hanging: Whether the two facets differ in size.
        across: Takes an array over the owned cells to the neighbours' entries. Collective.
        any_hanging: Whether any piece on any rank is hanging.
        box: The least and the greatest coordinates of the whole mesh's vertices, of shape (2, dim).
    """

    cell: Array
    facet: Array
    boundary: Array
    neighbour: Array
    other_facet: Array
    mine: Array
    theirs: Array
    hanging: Array
    across: Lookup
    any_hanging: bool
    box: Array

    def least(self, values: Array) -> Array:
        """The lesser of two cells' values on each piece. Collective."""
        return np.minimum(values[self.cell], self.across(values))

    def by_cell(self, pick: np.ufunc, values: Array) -> Array:
        """For each owned cell, `np.maximum` or `np.minimum` of values on its pieces."""
        return pick.reduceat(values, np.flatnonzero(np.diff(self.cell, prepend=-1)))

    def around(self, pick: np.ufunc, values: Array) -> Array:
        """The same of each owned cell's own value and its neighbours'. Collective."""
        return pick(values, self.by_cell(pick, self.across(values)))
