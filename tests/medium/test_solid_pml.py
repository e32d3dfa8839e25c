"""A PML around solids and fluids: it matches, it does not grow, and it restarts."""

import layered
import numpy as np
import pytest
import ufl
from common import COMM, METHODS, box, distance, name_of
from dolfinx import fem, mesh
from scipy.interpolate import CubicSpline

import dg_volterra as dgv

ROCK = dgv.Isotropic(2, 1)


def misfit(found, exact):
    """The relative L2 error of each receiver's trace."""
    axes = (0, *range(2, exact.ndim))
    return np.sqrt(((found - exact) ** 2).sum(axis=axes) / (exact**2).sum(axis=axes))


def block(cell, low, high, size):
    counts = np.round(np.subtract(high, low) / size).astype(int)
    create = mesh.create_rectangle if len(low) == 2 else mesh.create_box
    return create(COMM, np.array([low, high], float), counts, mesh.CellType[cell])


def in_layers(msh, layers):
    """A field for each column of rows (top, value, value, ...), which go from the top down."""
    V = fem.functionspace(msh, ("DG", 0))
    heights = V.tabulate_dof_coordinates()[:, msh.topology.dim - 1]
    fields = [fem.Function(V) for _ in layers[0][1:]]
    for top, *values in layers:
        for field, value in zip(fields, values, strict=True):
            field.x.array[heights < top] = value
    return fields


def open_but_on_top(dim, width, **options):
    sides = ["xmin", "xmax", "ymin", "ymax", "zmin"][: 2 * dim - 1]
    return [dgv.Neumann(["ymax", "zmax"][dim - 2]), dgv.PML(width, sides, **options)]


@pytest.fixture(scope="module")
def lamb():
    """The truth for Lamb's problem, as a function of time."""
    rock = layered.Layer(
        0, 2000, layered.relaxing(2000 * 3200**2), layered.relaxing(2000 * 1847.5**2)
    )
    times = np.linspace(0, 0.8, 801)
    points = [(700, 0), (300, -100)]
    u = layered.seismograms(
        [rock], (0, -50), dgv.ricker(10, 0.15), 38, points, times, force=(0, -1)
    )
    return points, CubicSpline(times, u["u"])


@pytest.mark.long
@pytest.mark.serial
@pytest.mark.parametrize(
    ("cell", "size", "degree"), [("quadrilateral", 70, 7), ("triangle", 48, 6)]
)
def test_lambs_problem(lamb, cell, size, degree):
    """The layer starts one S wavelength, 185 m, from the source and the receivers."""
    (points, exact), wavelet = lamb, dgv.ricker(10, 0.15)
    problem = dgv.Problem(
        block(cell, (-385, -485), (1085, 0), size),
        rho=2000,
        A=dgv.Isotropic.from_speeds(3200, 1847.5, 2000),
        bcs=open_but_on_top(2, 200),
        sources=[dgv.PointSource((0, -50), lambda t: [0, -wavelet(t)])],
    )
    found = dgv.solve(problem, degree=degree, T=0.8, method=dgv.Explicit(), receivers=points)
    assert misfit(found.traces, exact(found.times)).max() < 1e-3


@pytest.mark.long
@pytest.mark.serial
def test_lambs_problem_against_its_published_traces(data):
    wavelet = dgv.ricker(10, 0.15)
    problem = dgv.Problem(
        block("quadrilateral", (-385, -435), (1585, 0), 70),
        material=dgv.Material(rho=2000, vp=3200, vs=1847.5),
        bcs=open_but_on_top(2, 200),
        sources=[dgv.PointSource((0, -50), lambda t: [0, -wavelet(t)])],
    )
    options = {"receivers": [(700, 0), (1200, 0)], "sampling": 0.0005}
    found = dgv.solve(problem, degree=7, T=1.5, method=dgv.Explicit(), **options)
    files = [np.loadtxt(data / f"seismograms/lamb/U{axis}_file_ascii") for axis in "xz"]
    assert misfit(found.traces[1:], np.reshape(files, (2, 2, -1)).T).max() < 1e-3


@pytest.mark.long
@pytest.mark.serial
@pytest.mark.parametrize(("across", "allowed"), [(0, 1e-4), (None, 3e-2)])
def test_guided_waves_leave_a_plate(across, allowed):
    """Against a plate whose ends are too far to be heard. The layer is two bar waves wide."""

    def traces(half, bcs):
        wavelet = dgv.ricker(0.3, 4)
        problem = dgv.Problem(
            block("quadrilateral", (-half, 0), (half, 1), 1),
            A=ROCK,
            bcs=[dgv.Neumann(["ymin", "ymax"]), *bcs],
            sources=[dgv.PointSource((0.3, 0.8), lambda t: wavelet(t) * np.ones(2))],
        )
        options = {"receivers": [(2.5, 1)], "record": "v", "sampling": 0.05}
        return dgv.solve(
            problem, degree=7, T=50, steps=6000, method=dgv.Explicit(), **options
        ).traces

    error = misfit(traces(15, [dgv.PML(11, ["xmin", "xmax"], across=across)]), traces(48, []))
    assert error.max() < allowed


def shot(cell="triangle", B=None, **layer):
    """Water on rock, in the unit square or cube."""
    msh = box(cell, 4)
    dim = msh.topology.dim
    vp, vs, rho = in_layers(msh, [(1, 1, 0, 1), (0.75, 2, 1, 2)])
    source = dgv.PointSource((0.52, 0.61, 0.55)[:dim], lambda t: np.sin(9 * t) ** 2 * np.eye(dim))
    A = dgv.Isotropic.from_speeds(vp, vs, rho)
    bcs = open_but_on_top(dim, 0.25, **layer)
    return dgv.Problem(msh, A=A, B=B, rho=rho, bcs=bcs, sources=[source])


@pytest.mark.quick_cases("triangle-Explicit4")
@pytest.mark.parametrize("method", METHODS, ids=name_of)
@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
def test_the_full_history_gives_what_the_fused_one_does(cell, method):
    problem, options = shot(cell, dgv.Prony(0.3, 0.1)), {"degree": 2, "T": 0.3, "steps": 60}
    fused = dgv.solve(problem, method=method, **options)
    full = dgv.solve(problem, method=type(method)(order=method.order, history="full"), **options)
    assert {"stretching", "memory"} <= set(fused.stats["fused"])
    assert full.stats["unfused"] == (("memory", "damping") if method.is_implicit else ("memory",))
    assert distance(fused, full, ["u", "v"]) < 1e-9


@pytest.mark.long
@pytest.mark.parametrize("cell", ["triangle", "quadrilateral", "hexahedron"])
def test_all_methods_tend_to_one_solution(cell):
    problem = shot(cell, dgv.Prony(0.3, 0.1))
    *others, explicit = (dgv.solve(problem, degree=2, T=0.4, steps=160, method=m) for m in METHODS)
    assert max(distance(other, explicit, ["u"]) for other in others) < 3e-3


@pytest.mark.partition
@pytest.mark.quick_cases("triangle-Explicit4")
@pytest.mark.parametrize(
    ("cell", "method"),
    [("triangle", m) for m in METHODS] + [("hexahedron", METHODS[3])],
    ids=name_of,
)
def test_restart(cell, method, shared_tmp):
    problem = shot(cell, dgv.Prony(0.3, 0.1))
    options = {"degree": 2, "T": 0.3, "steps": 60, "method": method}
    output = dgv.Checkpoint(shared_tmp / "run.ckpt", times=0.2)
    whole = dgv.solve(problem, output=output, **options)
    assert distance(dgv.solve(problem, restart=output.path, **options), whole) < 1e-10
    with pytest.raises(ValueError, match="PML"):
        dgv.solve(shot(cell, dgv.Prony(0.3, 0.1), reflection=1e-3), restart=output.path, **options)


@pytest.mark.parametrize(
    "options",
    [{"method": dgv.Implicit(system="condensed")}, {"petsc_options": {"pc_type": "lu"}}],
    ids=["condensed", "factors"],
)
def test_assembled_systems_are_refused(options):
    with pytest.raises(NotImplementedError, match="needs the matrix-free routine"):
        dgv.Solver(shot(), degree=2, dt=0.01, **options)


def sizes_of(problem, degree, steps):
    """The size of the velocity after each tenth of the steps."""
    with dgv.Solver(problem, degree=degree, method=dgv.Explicit()) as solver:
        sizes = []
        for _ in range(10):
            for _ in range(steps // 10):
                solver.step()
            sizes.append(np.linalg.norm(solver.v.x.array))
    return sizes


def noise(low, high):
    """Brief explosions at random places, which ring every mode."""
    rng, times = np.random.default_rng(0), np.linspace(0, 2, 41)
    return [
        dgv.PointSource(
            rng.uniform(low, high),
            (
                times,
                np.multiply.outer(np.diff(np.pad(rng.standard_normal(35), 4), 2), np.eye(len(low))),
            ),
        )
        for _ in range(8)
    ]


@pytest.mark.long
@pytest.mark.serial
@pytest.mark.parametrize(
    ("cell", "degree", "steps"),
    [
        ("quadrilateral", 3, 100_000),
        ("triangle", 2, 100_000),
        ("hexahedron", 2, 20_000),
        pytest.param("tetrahedron", 2, 20_000, marks=pytest.mark.longest),
    ],
)
def test_nothing_grows_under_water_and_soft_layers(cell, degree, steps):
    """Tetrahedra need three cells in a layer. To save time, only three of their sides have one."""
    dim = 3 if cell.endswith("hedron") else 2
    width, across = 2, [7] if dim == 2 else [5, 5]
    bcs = open_but_on_top(dim, width)
    if cell == "tetrahedron":
        width, across = 3, [4, 4]
        bcs = [dgv.Neumann("zmax"), dgv.PML(width, ["xmin", "ymin", "zmin"])]
    msh = block(cell, [0] * (dim - 1) + [-4 - width], [*across, 0], 1)
    vp, vs, rho = in_layers(msh, [(0, 1.5, 0, 1), (-1, 1.7, 0.34, 1.8), (-3, 3.4, 1.96, 2.5)])
    problem = dgv.Problem(
        msh,
        rho=rho,
        A=dgv.Isotropic.from_speeds(vp, vs, rho),
        bcs=bcs,
        sources=noise([width] * (dim - 1) + [-4], [5, 0] if dim == 2 else [width + 1] * 2 + [0]),
    )
    sizes = sizes_of(problem, degree, steps)
    # In the water, a faint steady eddy stays at the layer's edge.
    assert max(sizes[5:]) < 1.01 * max(sizes[3:5])


@pytest.mark.long
@pytest.mark.serial
@pytest.mark.parametrize("kind", ["plate", "anisotropic"])
def test_backward_waves_grow_unless_the_layer_damps_across(kind):
    """The anisotropic solid has shear waves whose energy runs against their phase."""

    def growth(across):
        if kind == "plate":
            msh, A = block("quadrilateral", (0, -3), (8, 0), 1), ROCK
            bcs = [dgv.Neumann(["ymin", "ymax"]), dgv.PML(3, ["xmin", "xmax"], across=across)]
        else:
            msh, A = (
                block("quadrilateral", (0, -6), (8, 2), 1),
                [[4, 7.5, 0], [7.5, 20, 0], [0, 0, 2]],
            )
            bcs = [dgv.PML(3, across=across)]
        problem = dgv.Problem(msh, A=A, bcs=bcs, sources=noise([3, -3], [5, -1]))
        sizes = sizes_of(problem, 3, 5000)
        return sizes[-1] / sizes[1]

    assert growth(0) > 100
    assert growth(None) < 1


@pytest.mark.long
@pytest.mark.serial
def test_a_thin_row_that_crosses_the_layer_does_not_grow():
    """At the step that square cells would allow, it gains a factor of 8 in 4,000 steps."""
    msh = box("quadrilateral", 12)
    x = msh.geometry.x
    x[:, 1] = (x[:, 1] - 7 / 96 * (x[:, 1] > 0.51)) * 96 / 89
    y = ufl.SpatialCoordinate(msh)
    u0 = ufl.as_vector([ufl.sin(1e4 * y[0] * y[1]), ufl.cos(2e4 * y[0] * y[1])])
    problem = dgv.Problem(msh, A=dgv.Isotropic(2, 1), u0=u0, bcs=[dgv.PML(0.25)])
    with dgv.Solver(problem, degree=2, method=dgv.Explicit()) as solver:
        energies = []
        for _ in range(2):
            for _ in range(10_000):
                solver.step()
            energies.append(solver.energy())
    assert energies[1] < energies[0]
