"""The receivers' sites as a space with one unknown each, so that a material can live on them."""

from collections.abc import Iterator
from functools import cached_property
from typing import override

import numpy as np

from ..base.arrays import REAL, Array
from ..mesh import geometry
from ..mesh.locate import Located
from ..mesh.reference import reference
from ..space.space import Group, Space
from ..symbolic.points import Points
from ..symbolic.program import Program
from ..symbolic.scalars import Expr

_INWARDS = 1e-8
"""A site's material is read this share of the way to its cell's middle, and so not on a facet."""


class SiteSpace(Space):
    """Each site is like a cell of degree 0. A field is an array (sites, components), flattened.

    Attributes:
        cells: The owned cell of the mesh that holds each site.
    """

    def __init__(self, space: Space, sites: Located) -> None:
        """`space` is that of the run. Not collective."""
        self.mesh, self.comm, self.dim = space.mesh, space.comm, space.dim
        self.cells = sites.cells
        self.size = len(sites.cells)
        self.degrees = np.zeros(self.size, np.int64)
        self.lanes = 1
        self.dtype = REAL
        self.groups = [_SiteGroup(space, sites)] if self.size else []


class _SiteGroup(Group):
    def __init__(self, space: Space, sites: Located) -> None:
        numbers = np.arange(len(sites.cells))
        super().__init__(space.mesh, numbers, reference("interval", 0), True, lanes=1, start=0)
        self.det = np.ones((len(numbers), 1))
        self._space = space
        self._sites = sites
        self._all = _SitePoints(space, sites)  # Every modulus reads the same functions there.

    @override
    def points(
        self, reference_points: Array | None = None, part: slice | Array = slice(None)
    ) -> Points:
        if np.array_equal(chosen := self.cells[part], self.cells):
            return self._all
        return _SitePoints(self._space, self._sites.chosen(chosen))


class _SitePoints(Points):
    """One point in each of some cells, where data have the values that the scheme gives them.

    The scheme sees data at each cell's quadrature points alone. So x and the functions are
    interpolated from there, and an expression that is constant there is constant in the cell.
    """

    def __init__(self, space: Space, sites: Located) -> None:
        middle = geometry.centre(space.mesh)
        super().__init__(space.mesh, sites.cells, middle)
        self._space = space
        self._xi = sites.reference + _INWARDS * (middle - sites.reference)

    @cached_property
    def x(self) -> Array:
        """The coordinates, of shape (sites, 1, dimension)."""
        return geometry.map_points(self.mesh, self._nodes, self._xi)[0][:, None]

    @cached_property
    def _by_group(self) -> list[tuple[Array, Points, Array]]:
        """A group's sites, their cells' quadrature points, and those points' weights at each."""
        found = []
        for group in self._space.groups:
            held, places = group.places_of(self.cells)
            if len(held):
                shape = group.reference
                projection = shape.to_points.T * np.sqrt(shape.weights)
                interpolation = shape.values(self._xi[held]) @ projection
                found.append((held, group.points(part=places), interpolation))
        return found

    @override
    def _origins(self, weights: Array) -> Iterator[tuple[Points, Array]]:
        for held, points, interpolation in self._by_group:
            yield points, weights[held] * interpolation

    @override
    def leaf(self, leaf: Expr) -> Array:
        values = np.empty((len(self.cells), 1))
        for held, points, weights in self._by_group:
            given = points.leaf(leaf)
            # Differences from the first value keep a constant, such as a tag or inf, exact.
            first = given[:, :1]
            change = np.subtract(given, first, out=np.zeros(given.shape), where=given != first)
            values[held] = first + (weights * change).sum(axis=1, keepdims=True)
        return values

    @override
    def values(self, program: Program, **times: float | Array) -> Array:
        shape = len(self.cells), 1, *program.shape
        values = np.broadcast_to(super().values(program, **times), shape).copy()
        for held, points, _ in self._by_group:
            given = points.values(program, **times)
            given = np.broadcast_to(given, (len(held), *given.shape[1:]))
            is_constant = (given == given[:, :1]).reshape(len(held), -1).all(axis=1)
            values[held[is_constant]] = given[is_constant, :1]
        return values
