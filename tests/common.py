"""Meshes, problems and norms that the tests share. The norms are DOLFINx's, not the package's."""

from pathlib import Path

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh

import dg_volterra as dgv
from dg_volterra.base.record import Record

TESTS = Path(__file__).parent
ROOT = TESTS.parent
COMM = MPI.COMM_WORLD
CELLS = ["interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron"]
SYSTEMS = ["monolithic", "condensed", "matrix-free"]
FIELDS = ["u", "v", "q", "sigma"]


def box(cell, n, comm=COMM, bend=0.0, ghosts=True):
    """The unit interval, square or cube. `bend` moves its inner vertices smoothly."""
    mode = mesh.GhostMode.shared_facet if ghosts else mesh.GhostMode.none
    if cell == "interval":
        msh = mesh.create_unit_interval(comm, n, ghost_mode=mode)
    elif cell in ("triangle", "quadrilateral"):
        msh = mesh.create_unit_square(comm, n, n, mesh.CellType[cell], ghost_mode=mode)
    else:
        msh = mesh.create_unit_cube(comm, n, n, n, mesh.CellType[cell], ghost_mode=mode)
    x = msh.geometry.x[:, : msh.topology.dim]
    x += bend * np.prod(np.sin(np.pi * x), axis=1)[:, None] * [1, -0.7, 0.5][: x.shape[1]]
    return msh


def shuffled(cell, n, comm=COMM, bend=0.0, order=1, seed=0):
    """The same, with cells, nodes and each cell's corners in random order; curved for order 2."""
    plain, rng = box(cell, n, MPI.COMM_SELF), np.random.default_rng(seed)
    dim = plain.topology.dim
    corners = plain.geometry.x[plain.geometry.dofmaps[0], :dim]
    for one in corners:
        if cell in ("quadrilateral", "hexahedron"):
            cube = np.flip(
                one.reshape(*[2] * dim, dim), tuple(np.flatnonzero(rng.random(dim) < 0.5))
            )
            one[:] = cube.transpose(*rng.permutation(dim), dim).reshape(-1, dim).copy()
        else:
            one[:] = rng.permutation(one)
    element = basix.ufl.element("Lagrange", cell, order, shape=(dim,))
    table = basix.ufl.element("Lagrange", cell, 1).tabulate(0, element.basix_element.points)[0]
    nodes = table @ rng.permutation(corners)
    x, cells = np.unique(nodes.reshape(-1, dim).round(12) + 0.0, axis=0, return_inverse=True)
    x = np.round(x * n * order) / (n * order)
    x += bend * np.prod(np.sin(np.pi * x), axis=1)[:, None] * [1, -0.7, 0.5][:dim]
    new = rng.permutation(len(x))
    x, cells = x[np.argsort(new)], new[cells].reshape(nodes.shape[:2])
    if comm.rank:
        x, cells = x[:0], cells[:0]
    partitioner = mesh.create_cell_partitioner(mesh.GhostMode.shared_facet, 2)
    return mesh.create_mesh(comm, cells.astype(np.int64), element, x, partitioner)


def halves(msh):
    """Cell tags: 1 to the left of x = 1/2, and 2 to its right."""
    cells = np.arange(msh.topology.index_map(msh.topology.dim).size_local, dtype=np.int32)
    right = mesh.compute_midpoints(msh, msh.topology.dim, cells)[:, 0] > 0.5
    return mesh.meshtags(msh, msh.topology.dim, cells, 1 + right.astype(np.int32))


def bump(msh):
    """The product of sin(π x_i)."""
    result = 1
    for x in ufl.SpatialCoordinate(msh):
        result = result * ufl.sin(ufl.pi * x)
    return result


def paper(msh):
    """The paper's example."""
    S = bump(msh)
    return dgv.Problem(
        msh,
        B=lambda t, s: ufl.exp(t - s),
        f=lambda t: ufl.exp(t) * (1 + 2 * ufl.pi**2 * (1 + t)) * S,
        u0=S,
        u1=S,
    )


def norm(msh, expression, degree=12):
    form = fem.form(ufl.inner(expression, expression) * ufl.dx(domain=msh, degree=degree))
    return np.sqrt(msh.comm.allreduce(fem.assemble_scalar(form)))


def values(function):
    """The values in all cells, ordered by the cells' places: the same on any partition."""
    V = function.function_space
    msh, tdim = V.mesh, V.mesh.topology.dim
    dofs = V.dofmap.list[: msh.topology.index_map(tdim).size_local]
    x = V.tabulate_dof_coordinates()[dofs]
    keys = np.concatenate([np.broadcast_to(x.mean(axis=1, keepdims=True), x.shape), x], axis=2)
    rows = np.hstack([keys.reshape(-1, 6), function.x.array.reshape(-1, V.dofmap.bs)[dofs.ravel()]])
    rows = np.vstack(msh.comm.allgather(rows))
    return rows[np.lexsort((rows[:, :6].T + np.pi).round(9)), 6:]


def distance(one, other, fields=FIELDS):
    """The largest relative difference between the fields of two solutions."""
    pairs = [(values(getattr(one, name)), values(getattr(other, name))) for name in fields]
    return max(np.abs(a - b).max() / np.abs(b).max() for a, b in pairs)


def arrays_of(record):
    """All the arrays of a state, flat and in place."""
    members = record.members().values() if isinstance(record, Record) else record
    for member in members:
        if isinstance(member, np.ndarray):
            yield member.reshape(-1)
        elif isinstance(member, Record | list):
            yield from arrays_of(member)


def orders(errors):
    """The observed orders, for sizes that halve."""
    return np.log2(np.array(errors[:-1]) / np.array(errors[1:]))


METHODS = [dgv.Implicit(), dgv.Implicit(order=4), dgv.Explicit(order=2), dgv.Explicit(order=4)]


def name_of(method):
    """A test's id for a method."""
    return f"{type(method).__name__}{method.order}" if hasattr(method, "order") else None


def side(axis, at):
    return lambda x: np.isclose(x[axis], at)


def anywhere(x):
    return np.full(x.shape[1], True)
