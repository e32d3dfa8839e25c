"""Where the receivers lie."""

from typing import Any

import numpy as np

from ..base.arrays import Array
from ..mesh import geometry
from ..mesh.locate import Located, checked_points, moved_inside
from ..mesh.regions import TaggedMesh
from .places import Places

_ASKEW = np.array([1, np.sqrt(2), np.pi])
"""A direction along which no two cells at a point have the same midpoint."""

_REMEDY = "; `snap=` moves receivers that are near it onto its boundary"


def snapped(msh: TaggedMesh, points: Any, distance: float) -> Array:
    """A user's receivers, with those at most `distance` outside moved onto the mesh. Collective."""
    x = checked_points(msh, "receivers", points)
    moved = moved_inside(msh, x)
    gaps = np.linalg.norm(moved - x, axis=1)
    if gaps.max(initial=0) > distance:
        i = gaps.argmax()
        raise ValueError(
            f"receiver {i}, at {geometry.place(x[i], digits=15)}, lies {gaps[i]:.4g} outside the "
            f"mesh, which is more than snap = {distance:g}"
        )
    return moved


class Receivers:
    """The receivers, and their sites. Making them is collective.

    A *site* is a pair of a receiver and a cell that holds it. A receiver on a facet or a vertex has
    several, which may differ in material, and its value is the mean of theirs. The sites are
    numbered receiver by receiver, in an order that does not depend on the partition.

    Attributes:
        x: The points, of shape (receivers, dim).
        sites: This rank's sites, in the order of their numbers.
        site_numbers: Those numbers.
        site_count: How many sites all ranks have.
        own: The receivers of which this rank has a site.
        leads: For each of those, whether it has the first site.
    """

    def __init__(self, msh: TaggedMesh, points: Any, places: Places | None = None) -> None:
        self.x = checked_points(msh, "receivers", [] if points is None else points)
        none = np.zeros(0, np.int64)
        found, numbers = Located(none, none, self.x, none), none
        if len(self.x):
            found = (places or Places(msh)).locate_all(self.x, "receiver", _REMEDY)
            numbers = _site_numbers(msh, self.x, found)
        order = np.argsort(numbers)
        self.sites = found.chosen(order)
        self.site_numbers = numbers[order]
        self.site_count = int(found.counts.sum())
        self.own, self._first_sites = np.unique(self.sites.points, return_index=True)
        first_numbers = np.cumsum(found.counts) - found.counts
        self.leads = self.site_numbers[self._first_sites] == first_numbers[self.own]

    def means(self, by_site: Array) -> Array:
        """This rank's share of the means: from (times, sites, components) to (times, own, …)."""
        weighted = by_site * self.sites.shares[:, None]
        if len(self.own) == len(self.site_numbers):
            return weighted
        return np.add.reduceat(weighted, self._first_sites, axis=1)


def _site_numbers(msh: TaggedMesh, x: Array, found: Located) -> Array:
    """For each of this rank's sites, its place among all ranks'. Collective."""
    dim = x.shape[1]
    towards_cell = geometry.midpoints(msh, found.cells)[:dim].T - x[found.points]
    by_rank = msh.comm.allgather(np.array([towards_cell @ _ASKEW[:dim], found.points]))
    numbers = np.argsort(np.lexsort(np.hstack(by_rank)))
    first = sum(keys.shape[1] for keys in by_rank[: msh.comm.rank])
    return numbers[first : first + len(found.points)]
