"""The metric terms and the flux's coefficients, for each batch of cells, as `cell.h` reads them."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...base.arrays import REAL, Array, chunks
from ...medium.medium import Medium
from ...mesh import geometry
from ...native.structs import Struct, declare, table_of
from ...space.discretisation import Discretisation
from ...space.space import Group


def metric_struct(group: Group) -> Struct:
    """`struct metric` for a group's cells."""
    shape, dim = group.reference, group.reference.dim
    if group.affine:
        return _of_vectors("metric", group, inverse=(dim, dim), volume=())
    inverse_mass = (shape.dofs,) if shape.tensor else (shape.dofs, shape.dofs)
    adjugate = len(shape.points), dim, dim
    return _of_vectors("metric", group, adjugate=adjugate, inverse_mass=inverse_mass)


def flux_struct(medium: Medium, group: Group) -> Struct:
    """`struct flux` for a group's cells."""
    shape = group.reference
    places = len(shape.normals) * (1 if group.affine else len(shape.facet.points))
    members: dict[str, tuple[int, ...]]
    members = {"theta": (places,)} if group.affine else {"inward": (shape.dim, places)}
    members["penalty"] = (places,)
    if medium.facets.has_normal_penalty:
        members["normal"] = places, shape.dim
    return _of_vectors("flux", group, **members)


def pack_metric(disc: Discretisation, group: Group) -> Array:
    """Each batch's `struct metric`."""
    table = table_of(metric_struct(group), group.batches)
    for batches, part in _chunks(group):
        det, adjugate = group.metric(part=part)
        if group.affine:
            _fill(table[batches], group, inverse=adjugate / det[..., None, None], volume=det)
        else:
            inverse_mass = disc.unit_mass.inverse.parts[disc.space.groups.index(group)]
            _fill(table[batches], group, adjugate=adjugate, inverse_mass=inverse_mass[part])
    return table


def pack_flux(medium: Medium, group: Group, metric: Array, piece_of: Array) -> Array:
    """Each batch's `struct flux`.

    Args:
        medium: The medium.
        group: The cells.
        metric: Their `pack_metric`.
        piece_of: For each owned cell and facet, the place of one of its pieces in `FacetPairs`.
    """
    disc, facets = medium.disc, medium.facets
    table = table_of(flux_struct(medium, group), group.batches)
    for batches, part in _chunks(group):
        pieces = piece_of[group.cells[part]]
        scaled_normals = _scaled_normals(group, metric[batches], part)
        ds = np.linalg.norm(scaled_normals, axis=-1)
        normals = scaled_normals / ds[..., None]
        theta = facets.theta(pieces, normals)
        # Both cells of a plain facet add to its inflow, so each takes half of the penalty.
        share = np.where(disc.pairs.boundary[pieces], 1, 0.5)
        # On a mortar, the stand-ins of `mortars.py` bring theta and the penalty.
        theta[disc.mortar[pieces]] = 1
        share[disc.mortar[pieces]] = 0
        _fill(table[batches], group, penalty=(share * facets.C11[pieces])[..., None] * ds)
        if facets.has_normal_penalty:
            root = np.sqrt(share[..., None] * facets.C11_normal(pieces, normals) * ds)
            _fill(table[batches], group, normal=root[..., None] * normals)
        if group.affine:
            _fill(table[batches], group, theta=theta)
        else:
            inward = -theta[:, None] * np.moveaxis(scaled_normals, -1, 1)
            _fill(table[batches], group, inward=inward)
    return table


def _scaled_normals(group: Group, metric: Array, part: Array) -> Array:
    """n ds, of shape (cells, facets, points or 1, dim)."""
    shape = group.reference
    if group.affine and group.dtype != REAL:  # The table has too few digits to be read back.
        return (shape.normals @ group.metric(part=part)[1][:, 0])[:, :, None]
    if group.affine:
        inverse = metric["inverse"].reshape(len(metric), shape.dim, shape.dim, group.lanes)
        adjugate = np.moveaxis(inverse * metric["volume"][:, None, None], -1, 1)
        return (shape.normals @ adjugate.reshape(-1, shape.dim, shape.dim))[:, :, None]
    by_facet = [
        geometry.facet_normals(group.mesh, group.cells[part], shape, facet, shape.facet.points)
        for facet in range(len(shape.normals))
    ]
    return np.stack(by_facet, axis=1)


def _of_vectors(name: str, group: Group, **shapes: tuple[int, ...]) -> Struct:
    """A struct whose members are arrays of SIMD vectors."""
    scalar: Any = np.ctypeslib.as_ctypes_type(group.dtype)
    sizes = {member: math.prod(shape) * group.lanes for member, shape in shapes.items()}
    return declare(name, **{member: scalar * size for member, size in sizes.items()})


def _chunks(group: Group) -> Iterator[tuple[slice, Array]]:
    """Some batches at a time, with the place in the group of each lane's cell."""
    points = 1 if group.affine else len(group.reference.points)
    for batches in chunks(group.batches, group.lanes * points):
        lanes = np.arange(batches.start * group.lanes, batches.stop * group.lanes)
        # The lanes that pad the last batch repeat its last cell.
        yield batches, lanes.clip(max=len(group.cells) - 1)


def _fill(structs: Array, group: Group, **members: Array) -> None:
    """Set some members of each batch's struct, from arrays with a row for each lane."""
    for name, by_cell in members.items():
        by_lane = by_cell.reshape(len(structs), group.lanes, -1)
        structs[name] = by_lane.swapaxes(1, 2).reshape(len(structs), -1)
