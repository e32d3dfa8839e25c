"""The shapes of cells and facets."""

from collections.abc import Iterable
from itertools import combinations

from mpi4py import MPI

import numpy as np
from dolfinx import mesh

from ..base.arrays import Array
from ..symbolic.points import Points, coordinate_element
from .reference import Reference, reference
from .regions import owned_cells


def vertices(msh: mesh.Mesh, cells: Array | slice = slice(None)) -> Array:
    """The vertices of all owned cells, or of some, of shape (cells, vertices, 3)."""
    count = msh.ufl_cell().num_vertices
    return msh.geometry.x[msh.geometry.dofmaps[0][: owned_cells(msh), :count][cells]]


def midpoints(msh: mesh.Mesh, cells: Array | slice = slice(None)) -> Array:
    """The midpoints of all owned cells, or of some, of shape (3, cells)."""
    return vertices(msh, cells).mean(axis=1).T


def diameters(msh: mesh.Mesh) -> Array:
    """The longest distance between two vertices of each owned cell."""
    pairs = combinations(vertices(msh).transpose(1, 0, 2), 2)
    return np.max([np.linalg.norm(a - b, axis=1) for a, b in pairs], axis=0)


def bounding_box(msh: mesh.Mesh, cells: Array) -> Array:
    """The least and the greatest coordinates of these cells' vertices on all ranks. Collective."""
    count = len(reference(msh.topology.cell_name(), 1).vertices)
    nodes = msh.geometry.dofmaps[0][cells, :count].ravel()
    x = np.ascontiguousarray(msh.geometry.x[nodes, : msh.topology.dim].T)
    low, high = x.min(axis=1, initial=np.inf), x.max(axis=1, initial=-np.inf)
    msh.comm.Allreduce(MPI.IN_PLACE, low, MPI.MIN)
    msh.comm.Allreduce(MPI.IN_PLACE, high, MPI.MAX)
    return np.array([low, high])


def determinants(m: Array) -> Array:
    """Those of a stack of matrices of order 0 to 3, several times faster than LAPACK's."""
    match m.shape[-1]:
        case 0:
            return np.ones(len(m))
        case 1:
            return m[:, 0, 0]
        case 2:
            return m[:, 0, 0] * m[:, 1, 1] - m[:, 0, 1] * m[:, 1, 0]
    return np.einsum("ni,ni->n", m[:, 0], np.cross(m[:, 1], m[:, 2]))


def orientations(msh: mesh.Mesh) -> Array:
    """The sign of det J at the centre of each owned cell."""
    dim = msh.topology.dim
    gradients = coordinate_element(msh).tabulate(1, centre(msh))[1:, 0, :, 0]
    numbers = msh.geometry.dofmaps[0][: owned_cells(msh)]
    rows = []
    for axis in range(dim):
        x = msh.geometry.x[:, axis][numbers]
        rows.append((x - x[:, :1]) @ gradients.T)
    return np.sign(determinants(np.stack(rows, axis=1)))


def are_affine(msh: mesh.Mesh) -> Array:
    """Whether each owned cell is, to rounding, an affine image of the reference cell."""
    nodes = msh.geometry.x[msh.geometry.dofmaps[0][: owned_cells(msh)]]
    points = coordinate_element(msh).points
    linear = np.column_stack([np.ones(len(points)), points])
    residual = np.eye(len(points)) - linear @ np.linalg.pinv(linear)
    bend = np.abs(np.tensordot(nodes - nodes[:, :1], residual, (1, 1))).max(axis=(1, 2))
    return bend <= 1e-13 * diameters(msh) + 1e-15 * np.abs(nodes).max(axis=(1, 2))


def centre(msh: mesh.Mesh) -> Array:
    """The reference cell's midpoint, as an array of one point."""
    return reference(msh.topology.cell_name(), 1).vertices.mean(axis=0, keepdims=True)


def map_points(msh: mesh.Mesh, nodes: Array, xi: Array) -> tuple[Array, Array]:
    """x and dx_i/dξ_a at one reference point of each of the cells that have these nodes."""
    table = coordinate_element(msh).tabulate(1, np.ascontiguousarray(xi))[..., 0]
    both = table.swapaxes(0, 1) @ nodes
    return both[:, 0], both[:, 1:].swapaxes(1, 2)


def metric(points: Points) -> tuple[Array, Array]:
    """|det J| of shape (cells, points), and |det J| J⁻¹ of shape (cells, points, a, i)."""
    J = points.jacobian
    match J.shape[-1]:
        case 1:
            adjugate = np.ones_like(J)
        case 2:
            adjugate = J[..., ::-1, ::-1].swapaxes(-1, -2) * [[1, -1], [-1, 1]]
        case _:
            adjugate = np.cross(J[..., [1, 2, 0]], J[..., [2, 0, 1]], axis=-2).swapaxes(-1, -2)
    det = np.einsum("cpi,cpi->cp", adjugate[:, :, 0], J[..., 0])
    floor = 1e-14 * np.prod(np.linalg.norm(J, axis=-2), axis=-1)
    sound = (det > floor).all(axis=1) | (det < -floor).all(axis=1)
    if not sound.all():
        x = points.x[np.argmin(sound)].mean(axis=0)
        raise ValueError(f"the cell at {place(x)} is flat or tangled; mend the mesh")
    return np.abs(det), adjugate * np.sign(det)[..., None, None]


def facet_normals(
    msh: mesh.Mesh, cells: Array, shape: Reference, facet: int, points: Array
) -> Array:
    """n ds/dξ at points of the reference facet, of shape (cells, points, dim)."""
    _, adjugate = metric(Points(msh, cells, shape.on_facet(facet, points)))
    return np.einsum("a,cpai->cpi", shape.normals[facet], adjugate)


def coordinates(x: Iterable[float], digits: int = 12) -> str:
    """A point's coordinates, for a message. 12 digits tell UTM coordinates apart to 0.01 mm."""
    return f"({', '.join(f'{value:.{digits}g}' for value in x)})"


def place(x: Array, digits: int = 12) -> str:
    """A point, for a message."""
    return f"x = {coordinates(x, digits)}"


def largest_with_place(msh: mesh.Mesh, values: Array) -> tuple[float, str]:
    """The largest of the owned cells' values on any rank, and its cell's `place`. Collective."""
    own = (-np.inf, "")
    if len(values):
        cell = values.argmax()
        own = float(values[cell]), place(midpoints(msh)[: msh.topology.dim, cell])
    return msh.comm.allreduce(own, max)
