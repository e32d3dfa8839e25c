"""Points outside the mesh: the refusal, and the way to the boundary."""

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
from dolfinx import mesh

from dg_volterra.mesh.locate import locate_all, moved_inside
from dg_volterra.mesh.refine import refine
from dg_volterra.mesh.regions import tagged

COMM = MPI.COMM_WORLD
UTM = np.array([5e5, 5.2e6, -300])


def test_the_refusal_gives_the_point_as_it_was_typed():
    msh = mesh.create_rectangle(COMM, [UTM[:2], UTM[:2] + 200], [2, 2])
    with pytest.raises(ValueError, match=r"\(500100\.25, 5200200\.000004\), lies outside"):
        locate_all(msh, np.array([[500100.25, 5200200.000004]]), "receiver")


@pytest.mark.partition
@pytest.mark.parametrize(
    "shape", ["interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron"]
)
def test_the_nearest_point_of_a_box(shape):
    kind = mesh.CellType[shape]
    dim = mesh.cell_dim(kind)
    low, high = UTM[:dim], UTM[:dim] + [200, 30, 70][:dim]
    if dim == 1:
        msh = mesh.create_interval(COMM, 3, [low[0], high[0]])
    else:
        create = mesh.create_rectangle if dim == 2 else mesh.create_box
        msh = create(COMM, [low, high], [3] * dim, kind)
    msh = refine(msh, lambda x: x[0] < low[0] + 70) if dim == 2 else tagged(msh)
    x = low + (high - low) * np.random.default_rng(0).uniform(-0.5, 1.5, (60, dim))
    moved = moved_inside(msh, x)
    assert np.abs(moved - x.clip(low, high)).max() < 1e-8
    assert locate_all(msh, moved, "point").counts.all()


@pytest.mark.partition
def test_the_nearest_point_of_a_curved_surface():
    """The top is the valley y = 1 + x², and the last point is as near to one slope as the other."""
    element = basix.ufl.element("P", "quadrilateral", 2, shape=(2,))
    corners = np.array([[i, 0] for i in range(4)])[:, None] + element.basix_element.points
    x, cells = np.unique(corners.reshape(-1, 2), axis=0, return_inverse=True)
    x[:, 0] = x[:, 0] / 2 - 1
    x[:, 1] *= 1 + x[:, 0] ** 2
    mine = slice(None if COMM.rank == 0 else 0)
    msh = tagged(mesh.create_mesh(COMM, cells.reshape(4, 9)[mine], element, x[mine]))
    s = np.array([-0.9, -0.5, 0.1, 0.3, 0.77, -0.6])
    feet = np.column_stack([s, 1 + s**2])
    heights = np.array([0.01, 0.2, 0.3, 1e-6, 0.1, 0.5])
    moved = moved_inside(msh, feet + heights[:, None] * np.column_stack([-2 * s, np.ones(6)]))
    assert np.abs(moved - feet).max() < 1e-7
    assert locate_all(msh, moved, "point").counts.all()


@pytest.mark.partition
@pytest.mark.parametrize("most", [0, 10**9], ids=["tree", "strips"])
def test_either_search_finds_all_the_cells_at_a_point(monkeypatch, most):
    """On a grid, a point is in two cells for each of its coordinates that is on an inner line."""
    monkeypatch.setattr("dg_volterra.mesh.locate._MOST_IN_STRIPS", most)
    msh = mesh.create_box(COMM, [UTM, UTM + 8], [4] * 3, mesh.CellType.hexahedron)
    steps = np.random.default_rng(0).integers(0, 9, (200, 3))
    on_inner_line = (steps % 2 == 0) & (steps % 8 > 0)
    counts = locate_all(msh, UTM + steps, "point").counts
    assert counts.tolist() == (2 ** on_inner_line.sum(axis=1)).tolist()
