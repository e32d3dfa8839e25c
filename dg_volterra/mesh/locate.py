"""Which cells hold given points and where in them, and the way to the mesh from outside."""

from dataclasses import dataclass
from itertools import chain
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import mesh

from ..base import checks
from ..base.arrays import Array, chunks
from ..base.lazy import scipy
from ..base.parallel import together
from ..symbolic.points import coordinate_element
from . import geometry
from .facets import pair_facets
from .nearest import nearest_on_facets
from .reference import reference
from .regions import TaggedMesh, owned_cells

TOLERANCE = 1e-9
"""A cell holds a point that is no further outside it than this share of its size."""

_MOST_IN_STRIPS = 1 << 20
"""So many pairs of a point and a box are tried in less time than SciPy's k-d tree loads in."""


@dataclass(frozen=True)
class Located:
    """The pairs of a point and an owned cell that holds it.

    Attributes:
        points: The point of each pair.
        cells: Its cell.
        reference: Where the point lies in the reference cell.
        counts: For each point, how many cells of the whole mesh hold it.
    """

    points: Array
    cells: Array
    reference: Array
    counts: Array

    @property
    def shares(self) -> Array:
        """Each pair's weight in the mean over the cells that hold its point."""
        return 1 / self.counts[self.points]

    def chosen(self, pairs: Array) -> "Located":
        """Some of the pairs, by a mask or by their places."""
        return Located(self.points[pairs], self.cells[pairs], self.reference[pairs], self.counts)

    def apart(self) -> "Located":
        """The same pairs, each with a point of its own, so that no mean is taken."""
        count = len(self.cells)
        return Located(np.arange(count), self.cells, self.reference, np.ones(count, np.int64))


def locate(msh: mesh.Mesh, x: Array) -> Located:
    """Find the points x, of shape (points, dim) and the same on all ranks. Collective.

    Each cell decides from its own nodes, so the result does not depend on the partition.
    """
    nodes = _nodes(msh, np.arange(owned_cells(msh)))
    points, cells = _candidates(msh, nodes, x)
    xi = np.empty((len(cells), x.shape[1]))
    held = np.empty(len(cells), dtype=bool)
    for part in chunks(len(cells), nodes.shape[1], 1 << 17):
        xi[part], held[part] = pull_back(msh, nodes[cells[part]], x[points[part]])
    counts = np.bincount(points[held], minlength=len(x))
    msh.comm.Allreduce(MPI.IN_PLACE, counts)
    return Located(points[held], cells[held], xi[held], counts)


def locate_all(msh: mesh.Mesh, x: Array, name: str, remedy: str = "") -> Located:
    """The same, but every point must lie in the mesh. `name` says what one is. Collective."""
    found = locate(msh, x)
    lost = np.flatnonzero(found.counts == 0)
    if len(lost):
        more = f", and so do {len(lost) - 1} more" if len(lost) > 1 else ""
        # 15 digits give back any number as it was typed.
        at = geometry.place(x[lost[0]], digits=15)
        raise ValueError(f"{name} {lost[0]}, at {at}, lies outside the mesh{more}{remedy}")
    return found


def moved_inside(msh: TaggedMesh, x: Array) -> Array:
    """The points, with each that is outside the mesh at the nearest point of its boundary.

    Collective. x has the shape (points, dim) and is the same on all ranks, and so is the result,
    which does not depend on the partition.
    """
    moved = x.copy()
    outside = locate(msh, x).counts == 0
    if outside.any():
        pairs = pair_facets(msh)
        cells, facets = pairs.cell[pairs.boundary], pairs.facet[pairs.boundary]
        moved[outside] = nearest_on_facets(msh, cells, facets, x[outside])
    return moved


def checked_points(msh: mesh.Mesh, name: str, given: Any) -> Array:
    """A user's points as an array (points, dim), which all ranks must agree on. Collective."""
    dim = msh.topology.dim
    with together(msh.comm):
        x = checks.finite_numbers(name, given)
        if x.ndim == 1 and (dim == 1 or not x.size):
            x = x.reshape(-1, dim)
        if x.ndim != 2 or not dim <= x.shape[1] <= 3 or x[:, dim:].any():
            raise ValueError(
                f"{name} must be a list of points with {dim} coordinates each, "
                f"got an array of shape {x.shape}"
            )
    x = np.ascontiguousarray(x[:, :dim])
    first = msh.comm.bcast(x)
    with together(msh.comm):
        if not np.array_equal(first, x):
            raise ValueError(f"{name} must be the same on all ranks")
    return x


def jacobians(msh: mesh.Mesh, cells: Array, xi: Array) -> Array:
    """dx_i/dξ_a at one point of each cell, of shape (cells, i, a)."""
    nodes = _nodes(msh, cells)
    return geometry.map_points(msh, nodes - nodes[:, :1], xi)[1]


def _nodes(msh: mesh.Mesh, cells: Array) -> Array:
    return msh.geometry.x[msh.geometry.dofmaps[0][cells], : msh.topology.dim]


def _candidates(msh: mesh.Mesh, nodes: Array, x: Array) -> tuple[Array, Array]:
    """The pairs of a point and a cell whose box holds it."""
    if not len(nodes) or not len(x):
        return np.zeros(0, np.int64), np.zeros(0, np.int64)
    low, high = nodes.min(axis=1), nodes.max(axis=1)
    # A curved cell may bulge out of the box of its nodes.
    is_curved = ~geometry.are_affine(msh) & (coordinate_element(msh).degree > 1)
    bulge = np.where(is_curved, 0.3, 0.0)
    margin = (bulge + 8 * TOLERANCE) * (high - low).max(axis=1) + 1e-14 * np.abs(high).max(axis=1)
    middle = (low + high) / 2
    half = (high - low) / 2 + margin[:, None]
    near = np.flatnonzero(
        ((x >= (middle - half).min(axis=0)) & (x <= (middle + half).max(axis=0))).all(axis=1)
    )
    points, cells = _in_strips(x[near], middle, half) or _in_cubes(x[near], middle, half)
    points = near[points]
    boxed = (np.abs(x[points] - middle[cells]) <= half[cells]).all(axis=1)
    points, cells = points[boxed], cells[boxed]
    order = np.lexsort((points, cells))
    return points[order], cells[order]


def _in_strips(x: Array, middle: Array, half: Array) -> tuple[Array, Array] | None:
    """The pairs of a point and a box that meet along the best axis, or None if they are many."""
    strips = []
    for along, low, high in zip(x.T, (middle - half).T, (middle + half).T, strict=True):
        order = np.argsort(along)
        first = np.searchsorted(along[order], low, "left")
        counts = np.searchsorted(along[order], high, "right") - first
        strips.append((counts, first, order))
    counts, first, order = min(strips, key=lambda strip: strip[0].sum())
    if counts.sum() > _MOST_IN_STRIPS:
        return None
    boxes = np.repeat(np.arange(len(middle)), counts)
    place_in_strip = np.arange(len(boxes)) - (np.cumsum(counts) - counts)[boxes]
    return order[first[boxes] + place_in_strip], boxes


def _in_cubes(x: Array, middle: Array, half: Array) -> tuple[Array, Array]:
    """The pairs of a point and a box such that the cube around the box holds the point."""
    tree = scipy.spatial.KDTree(x, balanced_tree=False)
    radius = half.max(axis=1)
    counts = tree.query_ball_point(middle, radius, p=np.inf, return_length=True)
    busy = np.flatnonzero(counts)
    lists = tree.query_ball_point(middle[busy], radius[busy], p=np.inf)
    return np.fromiter(chain.from_iterable(lists), np.int64), np.repeat(busy, counts[busy])


def pull_back(msh: mesh.Mesh, nodes: Array, x: Array) -> tuple[Array, Array]:
    """By Newton's method: each point's place in the reference cell, and whether it is inside."""
    shape = reference(msh.topology.cell_name(), 1)
    rounding = 1e-15 * np.abs(nodes).max(axis=(1, 2))
    x, nodes = x - nodes[:, 0], nodes - nodes[:, :1]
    slack = TOLERANCE * np.abs(nodes).max(axis=(1, 2)) + rounding
    xi = np.repeat(geometry.centre(msh), len(x), axis=0)
    held = np.zeros(len(x), dtype=bool)
    active = np.arange(len(x))
    for _ in range(30):
        image, J = geometry.map_points(msh, nodes[active], xi[active])
        J[np.linalg.det(J) == 0] = np.eye(x.shape[1])
        miss = x[active] - image
        held[active] |= np.abs(miss).max(axis=1) <= slack[active]
        # Outside its cell the map may fold over, so the iterates stay inside.
        moved = shape.clamped(xi[active] + np.linalg.solve(J, miss[..., None])[..., 0])
        going = np.abs(moved - xi[active]).max(axis=1) > 1e-11
        xi[active] = moved
        active = active[going]
        if not len(active):
            break
    return xi, held
