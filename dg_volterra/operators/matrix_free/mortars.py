"""Facets between cells of different degree or size.

The routine takes own value minus neighbour's value on every facet. On a mortar it is given
theta = 1, no penalty, and a stand-in for the neighbour that makes that difference the right
projection of the true terms. The stand-ins are sparse products of the facet values.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array, join
from ...base.lazy import sparse as sp
from ...base.sparse import narrowed, stacked, tested, with_columns
from ...medium.facets import FacetCoefficients
from ...space.discretisation import Discretisation
from ...space.facet_quadrature import Side, at_points, facet_quadratures, sampling


def mortars_are_flat(disc: Discretisation) -> bool:
    """Whether n ds is constant on each mortar of this rank, as stand-ins need. Collective."""
    their_degrees = disc.pairs.across(disc.space.degrees)
    for rule in facet_quadratures(disc.space, disc.pairs, disc.mortar, their_degrees):
        scaled_normals = rule.normals * (rule.ds / rule.weights)[..., None]
        variation = np.ptp(scaled_normals, axis=1).max(axis=1)
        if (variation > 1e-11 * np.abs(scaled_normals).max(axis=(1, 2))).any():
            return False
    return True


class StandIns(NamedTuple):
    """The stand-ins for one medium, as matrices. Their rows go by component.

    Attributes:
        traces: Gives the stand-in traces, from the flat buffer of traces.
        inflows: Gives the stand-in inflows, from that buffer followed by the buffer of inflows.
    """

    traces: sp.csr_array
    inflows: sp.csr_array


class Mortars:
    """The matrices that take facet values to the mortars' quadrature points, from either side.

    Attributes:
        own: The global place of the cell's own facet value that each stand-in faces.
    """

    def __init__(
        self,
        disc: Discretisation,
        chosen: Array,
        their_degrees: Array,
        mine: Array,
        theirs: Array,
        width: int,
    ) -> None:
        """The matrices' columns are the facet values of all ranks, until `renumber`.

        Args:
            disc: The discretisation.
            chosen: Which of the `FacetPairs` to take. They must be mortars.
            their_degrees: The degree across each of the pairs.
            mine: For each of them, the global place of this side's first facet value.
            theirs: The same for the far side.
            width: The number of facet values on all ranks.
        """
        self._components = disc.components
        self._rules = list(facet_quadratures(disc.space, disc.pairs, chosen, their_degrees))
        if not self._rules:  # A run without mortars need not wait for SciPy's import.
            self.own = np.zeros(0, np.int64)
            return

        def sample(side: Side, first: Array) -> sp.csr_array:
            facet = side.shape.facet
            table = facet.values(side.points) @ facet.to_points.T
            return sampling(table, first, width, stride=disc.space.lanes)

        self._here = stacked([sample(r.mine, mine[r.index]) for r in self._rules], width)
        self._there = stacked([sample(r.theirs, theirs[r.index]) for r in self._rules], width)
        self.own, self._test = narrowed(self._here)
        self._faced = with_columns(sp.eye_array(len(self.own), format="csr"), self.own, width)

    @property
    def far_values(self) -> Array:
        """The places of the facet values that are read from the far sides."""
        return self._there.indices if self._rules else np.zeros(0, np.int64)

    def renumber(self, local: Callable[[Array], Array], width: int) -> None:
        """Change the columns from global places to those in this rank's row of facet values."""
        if not self._rules:
            return
        self._here, self._there, self._faced = (
            with_columns(matrix, local(matrix.indices.astype(np.int64)), width)
            for matrix in (self._here, self._there, self._faced)
        )

    def stand_ins(self, facets: FacetCoefficients, shares: Array | None = None) -> StandIns | None:
        """Those for a medium's flux, or None if this rank has no mortar.

        If there are `shares`, each of the `FacetPairs` has only so much of its penalty.
        """
        if not self._rules:
            return None
        near, far = [], []
        for rule in self._rules:
            theta = facets.theta(rule.index, rule.normals)
            near.append(theta * rule.weights * rule.mine.share)
            far.append((1 - theta) * rule.weights * rule.theirs.share)

        def projected(weights: list[Array], samples: sp.csr_array) -> sp.csr_array:
            return tested(self._test, join(weights), samples)

        def each_component(matrix: sp.csr_array) -> sp.csr_array:
            return sp.block_diag([matrix] * self._components, format="csr")

        jump = self._here - self._there
        traces = self._faced - projected(near, jump)
        inflows = self._faced - projected(near, self._here) + projected(far, self._there)
        ds = join([rule.ds for rule in self._rules])
        if shares is not None:
            ds *= at_points(self._rules, shares)
        ds = np.tile(ds, self._components)
        penalised = facets.penalty(self._rules) @ each_component(self._test)
        penalty = tested(penalised, ds, each_component(jump))
        return StandIns(
            traces=each_component(traces),
            inflows=sp.hstack([-penalty, each_component(inflows)], format="csr"),
        )
