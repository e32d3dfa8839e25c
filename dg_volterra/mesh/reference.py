"""The reference cells, with their bases and quadrature rules.

Every basis is orthonormal on its reference cell: Legendre polynomials on simplices, and scaled
Lagrange polynomials through the Gauss points on intervals, quadrilaterals and hexahedra.
"""

from functools import cache, cached_property
from itertools import product

import basix
import numpy as np
from numpy.polynomial import legendre

from ..base.arrays import Array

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
"""That of each shape of cell. Prisms and pyramids occur only in files."""

_FACET = {"interval": "point", "tetrahedron": "triangle", "hexahedron": "quadrilateral"}
_XIAO_GIMBUTAS = {"triangle": 30, "tetrahedron": 15}
"""The simplices, and the degree up to which Basix has these positive rules for them."""


@cache
def quadrature(cell: str, degree: int) -> tuple[Array, Array]:
    """Points and positive weights, exact to `degree`. On facets they are symmetric."""
    if cell in _XIAO_GIMBUTAS:
        rule = "xiao_gimbutas" if degree <= _XIAO_GIMBUTAS[cell] else "gauss_jacobi"
        return basix.make_quadrature(basix.CellType[cell], degree, basix.QuadratureType[rule])
    x, w = legendre.leggauss(degree // 2 + 1)
    points = np.array(list(product((x + 1) / 2, repeat=DIMENSIONS[cell])))
    return points, np.array(list(product(w / 2, repeat=DIMENSIONS[cell]))).prod(axis=1)


class Reference:
    """Polynomials of one degree on one kind of cell. Get them from `reference`.

    Attributes:
        points: The rule of degree 2p + 1 with which the bilinear forms are integrated. On a
            tensor cell these are the basis's nodes, so every mass matrix is diagonal.
        weights: Its weights.
    """

    def __init__(self, cell: str, degree: int) -> None:
        self.cell = cell
        self.degree = degree
        self.dim = DIMENSIONS[cell]
        self.tensor = cell not in _XIAO_GIMBUTAS
        self.points, self.weights = quadrature(cell, 2 * degree + 1)
        self.dofs = self.values(self.points[:1]).shape[1]

    def values(self, points: Array) -> Array:
        """The basis at `points`, of shape (points, dofs)."""
        return self._tabulate(points, None)

    def gradients(self, points: Array) -> Array:
        """Its derivatives, of shape (dim, points, dofs)."""
        return np.array([self._tabulate(points, axis) for axis in range(self.dim)])

    def clamped(self, points: Array) -> Array:
        """Points of the cell, near the given ones."""
        if self.tensor:
            return np.clip(points, 0, 1)
        points = np.maximum(points, 0)
        return points / np.maximum(points.sum(axis=1, keepdims=True), 1)

    def _tabulate(self, points: Array, axis: int | None) -> Array:
        if not self.tensor:
            derivatives = 0 if axis is None else 1
            table = self._legendre.tabulate(derivatives, np.ascontiguousarray(points))
            return table[0 if axis is None else axis + 1, :, :, 0]
        series = self._series
        table = np.ones((len(points), 1))
        for a in range(self.dim):
            along = 2 * legendre.legder(series) if a == axis else series
            line = legendre.legval(2 * points[:, a] - 1, along).T
            table = (table[:, :, None] * cleaned(line)[:, None, :]).reshape(len(points), -1)
        return table

    @cached_property
    def _series(self) -> Array:
        """The Legendre coefficients of a tensor cell's basis along one axis."""
        x, w = legendre.leggauss(self.degree + 1)
        return np.linalg.inv(legendre.legvander(x, self.degree)) / np.sqrt(w / 2)

    @cached_property
    def _legendre(self) -> basix.finite_element.FiniteElement:
        family, variant = basix.ElementFamily.P, basix.LagrangeVariant.legendre
        cell = basix.CellType[self.cell]
        return basix.create_element(family, cell, self.degree, variant, discontinuous=True)

    @cached_property
    def to_points(self) -> Array:
        """From coefficients to values at `points` times √weights. Its transpose projects back."""
        return cleaned(np.sqrt(self.weights)[:, None] * self.values(self.points))

    @cached_property
    def to_legendre(self) -> Array:
        """As `to_points`, but from the Legendre basis, which on an interval is not the cell's."""
        return cleaned(
            np.sqrt(self.weights)[:, None] * self._legendre.tabulate(0, self.points)[0, :, :, 0]
        )

    @cached_property
    def derivatives(self) -> Array:
        """From coefficients to those of the derivatives, of shape (dim, dofs, dofs)."""
        at_points = np.sqrt(self.weights)[:, None] * self.gradients(self.points)
        return cleaned(at_points if self.tensor else self.to_points.T @ at_points)

    @cached_property
    def vertices(self) -> Array:
        """The vertices, in DOLFINx's order."""
        return basix.geometry(basix.CellType[self.cell])

    @cached_property
    def facet_vertices(self) -> Array:
        """The numbers of each facet's vertices."""
        return np.array(basix.topology(basix.CellType[self.cell])[self.dim - 1])

    @cached_property
    def facet(self) -> "Reference":
        """The same polynomials on a facet."""
        return reference(_FACET.get(self.cell, "interval"), self.degree)

    def _tangents(self, facet: int) -> Array:
        corners = self.vertices[self.facet_vertices[facet]]
        return corners[1 : self.dim] - corners[0]

    def on_facet(self, facet: int, points: Array) -> Array:
        """Points of the reference facet, as points of the cell."""
        return self.vertices[self.facet_vertices[facet, 0]] + points @ self._tangents(facet)

    @cached_property
    def normals(self) -> Array:
        """Each facet's outward normal, times its size over the reference facet's."""
        rows = []
        for facet, corners in enumerate(self.vertices[self.facet_vertices]):
            normal = [
                np.linalg.det(np.vstack([e, self._tangents(facet)])) for e in np.eye(self.dim)
            ]
            rows.append(
                np.sign((corners[0] - self.vertices.mean(axis=0)) @ normal) * np.array(normal)
            )
        return np.round(rows)

    @cached_property
    def handedness(self) -> Array:
        """For each facet, 1 if its outward normal and its axes are right-handed, and else −1."""
        frames = [np.vstack([n, self._tangents(facet)]) for facet, n in enumerate(self.normals)]
        return np.sign(np.linalg.det(frames))

    @cached_property
    def traces(self) -> Array:
        """From coefficients to values at each facet's points times √weights."""
        facets = range(len(self.facet_vertices))
        values = np.array([self.values(self.on_facet(f, self.facet.points)) for f in facets])
        return cleaned(np.sqrt(self.facet.weights)[:, None] * values)


@cache
def reference(cell: str, degree: int) -> Reference:
    """The polynomials of that degree on that cell."""
    return Reference(cell, degree)


def cleaned(table: Array) -> Array:
    """The table with exact zeros where it holds only rounding."""
    return np.where(np.abs(table) > 2e-14 * np.abs(table).max(initial=0), table, 0.0)
