"""An estimate, for each cell, of the largest eigenvalue of M⁻¹ K that its own energy causes."""

import numpy as np

from ..base.arrays import Array, chunks
from ..mesh import geometry
from ..space.discretisation import Discretisation
from ..space.space import Group
from .facets import FacetCoefficients

TRUE_SHARE = 0.45
"""About the true eigenvalue over the estimate."""


def cell_eigenvalues(
    disc: Discretisation, facets: FacetCoefficients, rho: Array, squared_speeds: Array
) -> Array:
    """Right up to a factor that is much the same in all cells. Collective.

    The density and the fastest wave's speed are given by cell. See
    `docs/theory/local-steps.md#the-levels`.
    """
    space, pairs = disc.space, disc.pairs
    facet_count = space.mesh.ufl_cell().num_facets
    trace_bounds = np.empty((len(space.degrees), facet_count))
    normals = np.empty((len(space.degrees), facet_count, space.dim))
    for group in space.groups:
        for part in chunks(len(group.cells), 64):
            cells = group.cells[part]
            trace_bounds[cells], normals[cells] = _trace_bounds(group, part)

    # For each piece of a facet: ∫ u² on it over the kinetic energy, of this cell and of the other.
    per_mass = trace_bounds / rho[:, None]
    pieces = np.arange(len(pairs.cell))
    own = per_mass[pairs.cell, pairs.facet]
    other = np.where(pairs.boundary, 0, pairs.across(per_mass)[pieces, pairs.other_facet])

    normal = normals[pairs.cell, pairs.facet, None]
    theta = facets.theta(pieces, normal)[:, 0]
    penalty = facets.C11 + facets.C11_normal(pieces, normal)[:, 0]
    modulus = (squared_speeds * rho)[pairs.cell]
    # Where nothing is lifted, the cell's own gradient is about as large as half a lifting.
    lifted = np.maximum(theta, 0.5) ** 2 * own + theta**2 * other
    by_piece = modulus * trace_bounds[pairs.cell, pairs.facet] * lifted
    by_piece += np.where(pairs.boundary, 1, 0.5) * penalty * (own + other)
    by_facet = np.zeros(trace_bounds.shape)
    np.maximum.at(by_facet, (pairs.cell, pairs.facet), by_piece)
    return by_facet.sum(axis=1)


def _trace_bounds(group: Group, part: slice) -> tuple[Array, Array]:
    """For each cell and facet, the most that ∫ u² on it can be over that in the cell; and n."""
    shape = group.reference
    near_corners = 0.2 * geometry.centre(group.mesh) + 0.8 * shape.vertices
    det, adjugate = group.metric(near_corners, part)
    scaled_normals = shape.normals @ adjugate
    sizes = np.linalg.norm(scaled_normals, axis=-1)
    on_reference = np.linalg.norm(shape.traces, ord=2, axis=(1, 2)) ** 2
    bounds = on_reference * (sizes / det[..., None]).max(axis=1)
    return bounds, scaled_normals[:, 0] / sizes[:, 0, :, None]
