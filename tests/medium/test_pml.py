"""The perfectly matched layer, against the same run on a mesh too large for any echo."""

import numpy as np
import pytest
import ufl
from common import COMM, METHODS, box, distance, name_of, shuffled
from dolfinx import mesh
from scipy.special import hankel2

import dg_volterra as dgv

MEMORY = dgv.Prony([0.05, 0.05], [0.03, 0.3])


def cube(cell, dim, low, high, h):
    n = round((high - low) / h)
    if dim == 1:
        return mesh.create_interval(COMM, n, [low, high])
    make = mesh.create_rectangle if dim == 2 else mesh.create_box
    return make(COMM, np.outer([low, high], np.ones(dim)), [n] * dim, mesh.CellType[cell])


def echo(cell, dim, method, degree, h=0.125, T=2.0, steps=400, B=MEMORY):
    """The largest difference at the layer's edge, over the largest amplitude there."""
    receivers = np.array([[0.49, 0.01, 0.01], [0.49, 0.3, 0.2], [0.49, 0.49, 0.49]])[:, :dim]
    traces = []
    far = 0.5 + T / 2 + h
    if cell == "triangle":
        without_echo = -far, far, []
    else:  # These meshes are symmetric about each axis, as u0 is. So one orthant gives the same.
        without_echo = 0, far, [dgv.Neumann(f"{axis}min") for axis in "xyz"[:dim]]
    for low, high, bcs in ((-1.0, 1.0, [dgv.PML(0.5)]), without_echo):
        msh = cube(cell, dim, low, high, h)
        x = ufl.SpatialCoordinate(msh)
        problem = dgv.Problem(msh, B=B, u0=ufl.exp(-ufl.dot(x, x) / 0.15**2), bcs=bcs)
        traces.append(
            dgv.solve(
                problem, degree=degree, T=T, steps=steps, method=method, receivers=receivers
            ).traces
        )
    return (np.abs(traces[0] - traces[1]).max(axis=0) / np.abs(traces[1]).max(axis=0)).max()


@pytest.mark.quick_cases("prony-*", "none-Explicit4")
@pytest.mark.parametrize("method", METHODS, ids=name_of)
@pytest.mark.parametrize(
    "B",
    [None, MEMORY, lambda t, s: -ufl.cos(t - s)],
    ids=["none", "prony", "general"],
)
def test_little_returns_in_1d(method, B):
    assert echo("interval", 1, method, 4, T=3.0, steps=600, B=B) < 1e-3


@pytest.mark.quick_cases("quadrilateral")
@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
def test_little_returns_in_2d(cell):
    assert echo(cell, 2, dgv.Explicit(), 4) < 1e-3


@pytest.mark.long
@pytest.mark.parametrize("method", METHODS[:3], ids=name_of)
def test_little_returns_with_the_other_steppers(method):
    assert echo("quadrilateral", 2, method, 4, steps=600) < 1e-3


@pytest.mark.long
def test_little_returns_in_3d():
    assert echo("hexahedron", 3, dgv.Explicit(), 4, h=0.125, T=1.75, steps=300) < 1e-3


def long_runs():
    """A cell, the cells along a side, the memory, a method and the steps."""
    *others, explicit4 = METHODS
    yield "triangle", 10, None, explicit4, 100_000
    for cell, n, steps, fewer_steps in (
        ("interval", 20, 100_000, 10_000),
        ("quadrilateral", 10, 100_000, 10_000),
        ("hexahedron", 6, 20_000, 2000),
    ):
        yield cell, n, MEMORY, explicit4, steps
        for method in others:
            yield cell, n, MEMORY, method, fewer_steps


@pytest.mark.long
@pytest.mark.serial
@pytest.mark.parametrize(("cell", "n", "B", "method", "steps"), list(long_runs()), ids=name_of)
def test_nothing_grows_after_the_pulse_has_left(cell, n, B, method, steps):
    """Each takes the explicit step of its order; `Implicit(order=4)` for k² λ <= 6."""
    msh = shuffled(cell, n, bend=0.03)
    square = sum((x - 0.5) ** 2 for x in ufl.SpatialCoordinate(msh))
    width = 0.12 if cell == "hexahedron" else 0.08
    # In 1D, the stronger default layer takes more than 10,000 steps to settle.
    layer = dgv.PML(0.3, reflection=1e-6 if cell == "interval" and steps < 30_000 else None)
    problem = dgv.Problem(msh, B=B, u0=ufl.exp(-square / width**2), bcs=[layer])
    with dgv.Solver(problem, degree=2, method=dgv.Explicit(method.order)) as solver:
        dt = solver.dt / (np.sqrt(2) if method.is_implicit and method.order == 4 else 1)
    with dgv.Solver(problem, degree=2, dt=dt, method=method) as solver:
        sizes = []
        for _ in range(10):
            for _ in range(steps // 10):
                solver.step()
            sizes.append(np.abs(solver.u.x.array).max())
    assert max(sizes) < 1e-3
    # In 1D a displacement of some 1e-5 stays, and settles from below.
    assert sizes[-1] <= sizes[4] * 1.01


@pytest.mark.partition
@pytest.mark.parametrize("cells", [1, 2])
def test_a_layer_of_one_triangle_is_warned_of(cells, caplog):
    dgv.Solver(dgv.Problem(box("triangle", 8), bcs=[dgv.PML(cells / 8)]), degree=2, dt=0.01).close()
    assert ("xmin is only 1 cells wide" in COMM.allreduce(caplog.text)) == (cells == 1)


def test_what_it_cannot_match_is_refused():
    problem = dgv.Problem(box("triangle", 4), A=[[2, 1], [1, 2]], bcs=[dgv.PML(0.2)])
    with pytest.raises(NotImplementedError, match="scalar or diagonal"):
        dgv.Solver(problem, degree=2, dt=0.1)


@pytest.mark.quick_cases("quadrilateral-*-Explicit4")
@pytest.mark.parametrize("method", METHODS[1::2], ids=name_of)
@pytest.mark.parametrize(
    ("cell", "n", "bc", "B"),
    [
        ("quadrilateral", 12, dgv.PML(0.25), None),
        ("triangle", 8, dgv.PML(0.25, reflection=1e-12), None),
        ("interval", 12, dgv.PML(0.25, reflection=1e-30), None),
        ("quadrilateral", 4, dgv.Absorbing(), dgv.Prony(0.9, 0.05)),
        ("triangle", 12, dgv.PML(0.25), dgv.Prony(0.5, 0.02)),
        ("hexahedron", 3, dgv.Absorbing(), dgv.Prony(0.9, 0.05)),
    ],
)
def test_order_4_is_stable_at_its_limit_with_damping_and_memory(method, cell, n, bc, B):
    msh = box(cell, n)
    x = ufl.SpatialCoordinate(msh)
    problem = dgv.Problem(msh, B=B, u0=ufl.sin(1e4 * x[0] * x[min(1, len(x) - 1)]), bcs=[bc])
    with dgv.Solver(problem, degree=2, dt=1e-3, method=method) as solver:
        limit = solver.stats["dt_limit"]
    receivers = np.random.default_rng(0).random((50, len(x)))

    def sizes(dt):
        options = {"degree": 2, "steps": 1000, "method": method, "receivers": receivers}
        traces = np.abs(dgv.solve(problem, T=999.9 * dt, **options).traces)
        return traces[0].max(), traces[300:500].max(), traces[800:].max()

    first, middle, last = sizes(limit)
    if not method.is_implicit and middle > first:
        # Near k² λ = 12 a mode turns slowly, so a layer's first kick can swing it far.
        assert last < middle < 2 * first
        first, middle, last = sizes(limit / np.sqrt(2))
    assert last < middle < first
    with pytest.raises(ValueError, match="unstable"):
        dgv.Solver(problem, degree=2, dt=1.1 * limit, method=method)


@pytest.mark.quick_cases("quadrilateral")
@pytest.mark.parametrize("cell", ["quadrilateral", "hexahedron"])
def test_absorbing_corners_are_stable_at_the_explicit_limit(cell):
    """With a centred difference on the boundary, a mode there gains 12% to 30% in each step."""
    msh = box(cell, 3)
    x = ufl.SpatialCoordinate(msh)
    problem = dgv.Problem(msh, u0=ufl.sin(1e4 * x[0] * x[1]), bcs=[dgv.Absorbing()])
    with dgv.Solver(problem, degree=2, method=dgv.Explicit()) as solver:
        limit = solver.stats["dt_limit"]
    with dgv.Solver(problem, degree=2, dt=limit, method=dgv.Explicit()) as solver:
        first = solver.energy()
        for _ in range(500):
            solver.step()
        assert solver.energy() < first


@pytest.mark.partition
@pytest.mark.parametrize("layers", [[], [dgv.PML(0.5, "xmax")]], ids=["alone", "behind_a_layer"])
def test_an_absorbing_boundarys_past_survives_a_restart(layers, shared_tmp):
    msh = box("quadrilateral", 4)
    u0 = ufl.sin(5 * ufl.SpatialCoordinate(msh)[0])
    problem = dgv.Problem(msh, u0=u0, bcs=[dgv.Absorbing(), *layers])
    options = {"degree": 2, "T": 0.4, "steps": 20, "method": dgv.Explicit()}
    output = dgv.Checkpoint(shared_tmp / "run.ckpt", times=0.2)
    whole = dgv.solve(problem, output=output, **options)
    assert distance(dgv.solve(problem, restart=output.path, **options), whole) < 1e-12


@pytest.mark.parametrize("method", METHODS[::3], ids=name_of)
def test_a_kernel_that_couples_the_axes_only_later_is_refused_at_once(method):
    def B(t, s):
        return ufl.conditional(t > 0.5, t - s, 0) * ufl.as_matrix([[0, 1], [1, 0]])

    with pytest.raises(NotImplementedError, match="scalar or diagonal"):
        dgv.Solver(
            dgv.Problem(box("triangle", 4), B=B, bcs=[dgv.PML(0.2)]),
            degree=2,
            dt=0.01,
            T=1,
            method=method,
        )


@pytest.mark.long
def test_the_default_absorbs_a_grazing_wave():
    """The echoes meet the layers at 81° or more, where reflection = 1e-6 would return 12%."""
    corners, wavelet = [[0, 0], [12, 2]], dgv.ricker(1.5, 0.8)
    msh = mesh.create_rectangle(COMM, corners, [60, 10], mesh.CellType.quadrilateral)
    problem = dgv.Problem(msh, bcs=[dgv.PML(0.6)], sources=[dgv.PointSource((1.01, 1.25), wavelet)])
    found = dgv.solve(problem, degree=5, T=12, method=dgv.Explicit(), receivers=[(11.01, 1.25)])
    dt, count = found.times[1], 16 * len(found.times)
    green = np.r_[0, -0.25j * hankel2(0, 10 * 2 * np.pi * np.fft.rfftfreq(count, dt)[1:])]
    exact = np.fft.irfft(np.fft.rfft(wavelet(dt * np.arange(count))) * green)[: len(found.times)]
    assert np.linalg.norm(found.traces[:, 0] - exact) < 0.02 * np.linalg.norm(exact)
