"""Cells that are flat, tangled or folded over their neighbours.

The order of a cell's nodes proves nothing, since DOLFINx writes cells both ways round. What counts
is that the Jacobian keeps its sign in a cell, and that neighbours lie on either side of a facet.
"""

import logging

import basix
import numpy as np

from ...base.arrays import Array, chunks, unique_rows
from .whole import Whole

logger = logging.getLogger(__name__)

# A determinant counts as zero below this part of the product of its columns' lengths.
_ZERO = 1e-12


def check_cells(whole: Whole) -> None:
    """Raise unless the cells tile a domain, and warn if some touch without being joined."""
    shape, element = basix.CellType[whole.shape], whole.element.basix_element
    corners, dim = basix.geometry(shape), whole.x.shape[1]
    affine = element.dim == dim + 1
    samples = corners.mean(axis=0, keepdims=True)
    if not affine:
        lattice = basix.create_lattice(shape, 2 * whole.degree, basix.LatticeType.equispaced, True)
        samples = np.vstack([samples, lattice])
    middles = corners[basix.topology(shape)[-2]].mean(axis=1)
    outward = basix.cell.facet_outward_normals(shape) if dim > 1 else 2 * middles - 1
    inside = element.tabulate(1, samples)[1:, :, :, 0]
    on_facets = element.tabulate(1, middles[:1] if affine else middles)[1:, :, :, 0]

    def jacobians(part: slice, table: Array) -> Array:
        nodes = whole.x[whole.cells[part]]
        return np.tensordot(nodes - nodes[:, :1], table, (1, 2)).transpose(0, 3, 1, 2)

    parts = list(chunks(len(whole.cells), inside.size, 1 << 22))
    tangled = np.concatenate(
        [_tangled(jacobians(part, inside)) | _pinched(jacobians(part, on_facets)) for part in parts]
    )
    remedy = "mesh it again" + (", with Mesh.HighOrderOptimize = 2" if whole.degree > 1 else "")
    _refuse(whole, np.flatnonzero(tangled), f"is inverted, tangled or flat; {remedy}")

    inverses = (np.linalg.inv(jacobians(part, on_facets)) for part in parts)
    normals = np.vstack([np.einsum("...ai,...a->...i", inverse, outward) for inverse in inverses])
    normals = normals.reshape(-1, dim)
    _check_neighbours(whole, normals, len(middles))


def _tangled(jacobians: Array) -> Array:
    """Whether each cell's determinant is zero at the first point, or changes sign at another."""
    determinants = np.linalg.det(jacobians)
    zero = _ZERO * np.linalg.norm(jacobians[:, 0], axis=1).prod(axis=1)
    signed = determinants * np.sign(determinants[:, :1])
    return (signed[:, 0] <= zero) | (signed.min(axis=1) < -zero)


def _pinched(jacobians: Array) -> Array:
    """Whether each cell's determinant is zero at any point, as on a facet that has collapsed."""
    zero = _ZERO * np.linalg.norm(jacobians, axis=2).prod(axis=2)
    return (np.abs(np.linalg.det(jacobians)) <= zero).any(axis=1)


def _check_neighbours(whole: Whole, normals: Array, width: int) -> None:
    facets = whole.facets()
    place = unique_rows(facets)[1]
    sides = np.bincount(place)[place]
    crowded = np.flatnonzero(sides > 2) // width
    _refuse(whole, crowded, "has a facet with more than two cells; remove those that overlap")
    inner = np.flatnonzero(sides == 2)
    pairs = inner[np.argsort(place[inner], kind="stable")].reshape(-1, 2)
    folded = pairs[(normals[pairs[:, 0]] * normals[pairs[:, 1]]).sum(axis=1) > 0]
    _refuse(whole, folded.ravel() // width, "is inverted, so the mesh folds over; mesh it again")

    middles = whole.x[facets[sides == 1]].mean(axis=1)
    if not len(middles):
        return
    place = unique_rows(np.round(middles / (1e-9 * np.ptp(middles, axis=0).max())))[1]
    if (twins := np.bincount(place)[place] > 1).any():
        logger.warning(
            "cells touch without sharing nodes at %s, so there is a wall between them; unless it "
            "is a crack, join the parts in Gmsh with Coherence or BooleanFragments",
            _point(middles[twins][0]),
        )


def _refuse(whole: Whole, cells: Array, fault: str) -> None:
    """Name the cell that is listed most often, if any is."""
    if len(cells):
        centre = whole.x[whole.cells[np.bincount(cells).argmax()]].mean(axis=0)
        raise ValueError(f"the cell at {_point(centre)} {fault}")


def _point(x: Array) -> str:
    return f"({', '.join(f'{value:.8g}' for value in x)})"
