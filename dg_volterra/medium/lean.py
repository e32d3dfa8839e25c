"""To which side the default flux's means lean; see `docs/theory/flux.md`.

On quadrilaterals and hexahedra, a fluid has a spurious wave along any free surface that the lean
points out of. So the lean is turned away from such surfaces, as far as it can be.
"""

import numpy as np

from ..base import log
from ..base.arrays import Array, join
from ..mesh import geometry
from ..space.discretisation import Discretisation
from ..space.facet_quadrature import facet_quadratures

_DIRECTION = 8 * np.array([0.72, 0.57, 0.39])
"""So long that nearly every facet leans fully, and parallel to no facet of a regular mesh."""

_ABSORBING = 1e-3
"""How much an absorbing boundary counts beside a free surface. Sources are seldom near one."""

_REACH = 3
"""The spurious wave falls sixfold with each cell. From so many diameters away it is not driven."""


class Lean:
    """The direction of the lean.

    Attributes:
        direction: A mean leans by this times the normal, cut off at ±1.
    """

    def __init__(self, disc: Discretisation) -> None:
        self._disc = disc
        self.direction = _DIRECTION[: disc.space.dim]
        self._exposed: Array | None = None

    def side(self, normals: Array) -> Array:
        """From −1 to 1, how far a mean leans to the side that has these outward normals."""
        return (normals @ self.direction).clip(-1, 1)

    def turn_from(self, surfaces: Array) -> None:
        """Along each axis, point away from most of some `FacetPairs`. Collective."""
        disc, pairs, space = self._disc, self._disc.pairs, self._disc.space
        rules = list(facet_quadratures(space, pairs, surfaces, pairs.across(space.degrees)))
        pieces = join([rule.index for rule in rules], np.int64)
        areas = join([np.einsum("kp,kpi->ki", rule.ds, rule.normals) for rule in rules])
        areas = areas.reshape(-1, space.dim)
        weighted = areas * np.where(disc.boundary.absorbing[pieces, None], _ABSORBING, 1)
        net = space.comm.allreduce(weighted.sum(axis=0))
        rounding = 1e-6 * space.comm.allreduce(np.abs(weighted).sum())
        self.direction = np.where(net > rounding, -1, 1) * self.direction
        self._exposed = pairs.cell[pieces[areas @ self.direction > 0]]

    def warn_of_sources(self, x: Array) -> None:
        """Say so if sources at these points drive the spurious wave. Collective."""
        if self._exposed is None or not len(x):
            return
        from scipy.spatial import KDTree

        msh, comm = self._disc.mesh, self._disc.space.comm
        distances, nearest = KDTree(x).query(geometry.midpoints(msh, self._exposed)[: x.shape[1]].T)
        is_near = distances < _REACH * geometry.diameters(msh)[self._exposed]
        first = comm.allreduce(int(nearest[is_near].min(initial=len(x))), min)
        if first < len(x):
            log.warn(
                comm,
                "the source at %s is near one of a fluid's free or absorbing surfaces that faces "
                "another, and drives a spurious wave along it; put four cells between them, or "
                "take triangles or tetrahedra",
                geometry.place(x[first]),
            )
