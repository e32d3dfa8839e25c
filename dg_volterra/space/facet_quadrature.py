"""Quadrature on the pieces of facets, and sparse matrices that sample fields there."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..base.arrays import Array, alike, join
from ..base.lazy import sparse as sp
from ..base.sparse import stacked
from ..mesh import geometry
from ..mesh.facets import FacetPairs, mapped
from ..mesh.reference import Reference, cleaned, reference
from ..symbolic.points import Points
from .space import Space


@dataclass(frozen=True)
class Side:
    """One side of some pieces: the cells' polynomials, their facet, and the points on it."""

    shape: Reference
    facet: int
    points: Array
    share: float
    """The piece's size, as a fraction of the facet's."""

    @property
    def cell_points(self) -> Array:
        """The points in the reference cell."""
        return self.shape.on_facet(self.facet, self.points)

    @property
    def basis(self) -> Array:
        """The cell's basis at the points."""
        return cleaned(self.shape.values(self.cell_points))


@dataclass(frozen=True)
class FacetQuadrature:
    """A rule of degree 2 max(p) + 1 on pieces that look alike on the reference cell.

    Attributes:
        index: The pieces' places in `FacetPairs`.
        boundary: Whether they lie on the boundary.
        mine: The side of the owned cell.
        theirs: The far side.
        weights: The rule's weights on the reference facet.
        ds: The length or area that goes with each point, of shape (pieces, points).
        normals: The unit normals, away from `mine`, of shape (pieces, points, dim).
    """

    index: Array
    boundary: bool
    mine: Side
    theirs: Side
    weights: Array
    ds: Array
    normals: Array


def facet_quadratures(
    space: Space, pairs: FacetPairs, chosen: Array, their_degrees: Array
) -> Iterator[FacetQuadrature]:
    """The rules on the pieces that the mask `chosen` selects, given the degree across each."""
    index = np.flatnonzero(chosen)
    my_degrees = space.degrees[pairs.cell]
    traits = [my_degrees, their_degrees, pairs.facet, pairs.other_facet, pairs.boundary]
    traits += [pairs.mine, pairs.theirs]

    def side(degree: int, facet: int, affine: Array, points: Array) -> Side:
        shape = reference(space.cell, int(degree))
        return Side(shape, facet, mapped(affine, points), abs(np.linalg.det(affine)))

    for members in alike(*(trait[index] for trait in traits)):
        pieces = index[members]
        i = pieces[0]
        rule = reference(space.cell, int(max(my_degrees[i], their_degrees[i]))).facet
        mine = side(my_degrees[i], pairs.facet[i], pairs.mine[i], rule.points)
        theirs = side(their_degrees[i], pairs.other_facet[i], pairs.theirs[i], rule.points)
        cells = pairs.cell[pieces]
        scaled = geometry.facet_normals(space.mesh, cells, mine.shape, mine.facet, mine.points)
        size = np.linalg.norm(scaled, axis=-1)
        yield FacetQuadrature(
            index=pieces,
            boundary=bool(pairs.boundary[i]),
            mine=mine,
            theirs=theirs,
            weights=rule.weights,
            ds=size * rule.weights * mine.share,
            normals=scaled / size[..., None],
        )


class BoundaryQuadrature:
    """Quadrature on a part of the boundary. Values on it have the shape (components, points).

    Attributes:
        rules: Those of the pieces that look alike, in the order of the points.
        ds: The length or area that goes with each point.
    """

    def __init__(self, space: Space, pairs: FacetPairs, chosen: Array) -> None:
        self._space = space
        self._pairs = pairs
        self.rules = list(facet_quadratures(space, pairs, chosen, space.degrees[pairs.cell]))
        self.ds = join([rule.ds for rule in self.rules])

    def spread(self, values: Array) -> Array:
        """From a value for each of the `FacetPairs` to one for each point."""
        return at_points(self.rules, values)

    @cached_property
    def root_weights(self) -> Array:
        """The square root of each point's weight, which the routine's facet values carry."""
        return join([np.tile(np.sqrt(rule.weights), len(rule.index)) for rule in self.rules])

    @cached_property
    def points(self) -> list[tuple[FacetQuadrature, Points]]:
        """Each rule with its points."""
        msh, cells = self._space.mesh, self._pairs.cell
        return [
            (rule, Points(msh, cells[rule.index], rule.mine.cell_points, rule.normals))
            for rule in self.rules
        ]

    def trace(self, components: int) -> sp.csr_array:
        """The matrix that takes a field to its values here, flat."""
        space = self._space
        width = components * space.size
        first = space.by_cell(lambda group: group.first(components), int)[self._pairs.cell]
        blocks = []
        for component in range(components):
            for rule in self.rules:
                offset = component * rule.mine.shape.dofs * space.lanes
                starts = first[rule.index] + offset
                blocks.append(sampling(rule.mine.basis, starts, width, stride=space.lanes))
        return stacked(blocks, width)


def at_points(rules: list[FacetQuadrature], values: Array) -> Array:
    """From a value for each of the `FacetPairs` to one for each of the rules' points."""
    return join([np.repeat(values[rule.index], len(rule.weights)) for rule in rules], values.dtype)


def sampling(
    table: Array, first: Array, width: int, factors: Array | None = None, stride: int = 1
) -> sp.csr_array:
    """The matrix with a row for each piece and point that applies `table` to each piece's dofs.

    Args:
        table: Of shape (points, dofs).
        first: The column of each piece's first dof.
        width: The number of columns.
        factors: Of shape (pieces, points, components): sum a vector field's components with them.
        stride: The distance between two dofs' columns.
    """
    if factors is None:
        factors = np.ones((len(first), len(table), 1))
    components = factors.shape[2]
    point, dof = np.nonzero(table)
    offsets = (dof[:, None] + table.shape[1] * np.arange(components)) * stride
    entries = table[point, dof, None] * factors[:, point]
    columns = first[:, None, None] + offsets
    counts = np.tile(np.count_nonzero(table, axis=1) * components, len(first))
    row_starts = np.concatenate([[0], np.cumsum(counts)])
    return sp.csr_array((entries.ravel(), columns.ravel(), row_starts), shape=(len(counts), width))
