"""What `Resolve` chooses, and that its traces are within the tolerance of closed forms."""

import logging
import re

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from common import COMM, METHODS, box, bump, name_of, shuffled
from dolfinx import mesh

import dg_volterra as dgv
from dg_volterra.mesh import geometry
from dg_volterra.resolution.plan import plan
from dg_volterra.shot.recording import Recording

WAVELET = dgv.ricker(4, 0.3)


def chosen(problem, frequency, tolerance=1e-2, T=1, receivers=None, record="u"):
    """The degrees of all ranks' cells and their midpoints, by place. Nothing is compiled."""
    options = {"T": T, "dt": None, "receivers": receivers, "recording": Recording((record,))}
    degrees = plan(dgv.Resolve(frequency, tolerance), problem, dgv.Explicit(), **options).degrees
    comm = problem.mesh.comm
    x = np.hstack(comm.allgather(geometry.midpoints(problem.mesh)))
    order = np.lexsort((x + np.pi).round(6))
    return np.hstack(comm.allgather(degrees))[order], x[:, order]


def only(problem, frequency, **options):
    (degree,) = set(chosen(problem, frequency, **options)[0].tolist())
    return degree


def two_speeds(msh, slow, fast, below=0.25):
    x = ufl.SpatialCoordinate(msh)
    return ufl.conditional(x[0] < below, slow**2, fast**2)


def rod(**options):
    """A source at 0.5, in a rod that is five times as fast beyond 1. No end echoes before t = 1."""
    msh = mesh.create_interval(COMM, 40, (-0.5, 3.5))
    sources = [dgv.PointSource(0.53, WAVELET)]
    return dgv.Problem(msh, A=two_speeds(msh, 1, 5, below=1), sources=sources, **options)


def error_in_rod(solution):
    """At 0.84 and 1.23: half the wavelet's integral, of which −2/3 is reflected and 1/3 goes on."""

    def wave(delay):
        late = solution.times - 0.3 - delay
        return late / 2 * np.exp(-((4 * np.pi * late) ** 2))

    exact = np.column_stack([wave(0.31) - 2 / 3 * wave(0.63), wave(0.516) / 3])
    return (np.linalg.norm(solution.traces - exact, axis=0) / np.linalg.norm(exact, axis=0)).max()


@pytest.mark.quick_cases("0.1-Implicit*", "0.01-Explicit*")
@pytest.mark.parametrize("method", METHODS, ids=name_of)
@pytest.mark.parametrize("tolerance", [1e-1, 1e-2])
def test_every_method_meets_the_tolerance_with_its_own_step(method, tolerance):
    degree = dgv.Resolve(10, tolerance)
    solution = dgv.solve(rod(), degree=degree, T=1.2, method=method, receivers=[0.84, 1.23])
    assert solution.times[-1] == pytest.approx(1.2)
    assert tolerance / 100 < error_in_rod(solution) < tolerance


@pytest.mark.quick_cases("condensed")
@pytest.mark.parametrize("system", ["auto", "condensed"])
def test_an_implicit_step_keeps_to_the_limit_that_a_pml_sets(system):
    method = dgv.Implicit(order=4, system=system)
    with dgv.Solver(rod(bcs=[dgv.PML(0.5)]), degree=dgv.Resolve(2, 0.1), T=1, method=method) as run:
        assert 0.8 < run.dt / run.stats["dt_limit"] < 1


@pytest.mark.long
@pytest.mark.parametrize("method", METHODS, ids=name_of)
def test_a_tone_near_the_frequency_keeps_its_phase_for_forty_periods(method):
    msh = box("interval", 12)
    tone = ufl.sin(8 * ufl.pi * ufl.SpatialCoordinate(msh)[0])
    options = {"T": 10, "method": method, "receivers": [0.31]}
    solution = dgv.solve(dgv.Problem(msh, u0=tone), degree=dgv.Resolve(5, 0.1), **options)
    exact = np.sin(8 * np.pi * 0.31) * np.cos(8 * np.pi * solution.times)
    assert 1e-3 < np.linalg.norm(solution.traces[:, 0] - exact) / np.linalg.norm(exact) < 0.1


def test_degrees_rise_with_the_frequency_the_accuracy_and_the_length_of_the_run():
    problem = dgv.Problem(box("triangle", 6))
    usual = only(problem, 4)
    assert only(problem, 8) > usual > only(problem, 1)
    assert only(problem, 4, tolerance=1e-5) > usual
    assert only(problem, 4, T=1e4) > usual


def test_the_slowest_wave_counts():
    msh = box("quadrilateral", 6)

    def degree(**material):
        return only(dgv.Problem(msh, **material), 4, T=10)

    slow, fast = degree(A=1), degree(A=16)
    assert slow > fast
    assert degree(A=16, rho=16) == slow
    assert degree(A=[[8.5, 7.5], [7.5, 8.5]]) == slow
    assert degree(A=dgv.Isotropic.from_speeds(4, 1, 1)) == slow
    assert degree(A=dgv.Isotropic.from_speeds(4, 0, 1)) == fast
    assert degree(A=np.diag([50.0, 40, 1])) == slow  # Slow along the axes,
    assert degree(A=[[50, 48, 0], [48, 50, 0], [0, 0, 16]]) == slow  # or along the diagonals.

    # What has relaxed at this frequency is soft, and what has not is stiff.
    for tau, expected in (1e-4, slow), (100, fast):
        for B in (
            dgv.Prony(15 / 16, tau),
            dgv.Kernel(lambda t, tau=tau: 15 / 16 / tau * np.exp(-t / tau)),
            lambda t, s, tau=tau: -15 / tau * ufl.exp((s - t) / tau),
        ):
            assert degree(A=16, B=B) == expected


def test_a_material_is_resolved_at_its_phase_speeds():
    msh = box("quadrilateral", 6)
    lossy = dgv.Material(rho=1, vp=2, vs=1, Qp=10, Qs=5, frequency=4)
    assert only(dgv.Problem(msh, material=lossy), 4) == only(dgv.Problem(msh), 4)


def test_small_cells_get_low_degrees_and_so_a_longer_step():
    msh = box("interval", 30)
    x = msh.geometry.x[:, 0]
    x[:] = np.interp(x, [0, 1 / 3, 1], [0, 0.002, 1])
    problem = dgv.Problem(msh)
    degrees, _ = chosen(problem, 20)
    assert degrees[:10].max() == 1 and degrees[10:].min() >= 6
    with (
        dgv.Solver(problem, degree=dgv.Resolve(20), T=1, method=dgv.Explicit()) as ours,
        dgv.Solver(problem, degree=int(degrees.max()), T=1, method=dgv.Explicit()) as uniform,
    ):
        assert ours.dt > 10 * uniform.dt


def test_strain_is_better_resolved_where_it_is_driven_or_recorded_in_soft_ground():
    msh, at = box("quadrilateral", 30), (0.3, 0.6)

    def degrees(amplitude, **options):
        sources = [dgv.PointSource(at, lambda t: WAVELET(t) * amplitude)] * amplitude.any().item()
        problem = dgv.Problem(msh, A=dgv.Isotropic.from_speeds(8, 1, 1), sources=sources)
        found, x = chosen(problem, 10, **options)
        is_near = np.hypot(x[0] - at[0], x[1] - at[1]) < 0.03
        return found[is_near].min(), found[0]

    usual, _ = degrees(np.ones(2))
    for near, far in degrees(np.eye(2)), degrees(np.zeros(2), receivers=[at], record="pressure"):
        assert near > usual == far


def test_water_resolves_the_slow_wave_along_its_floor():
    msh = dgv.layered_mesh([0, -2000, -2400], x=(0, 4000), size=50)
    material = {
        1: dgv.Material(rho=1000, vp=1500, vs=0),
        2: dgv.Material(rho=1800, vp=1700, vs=300),
    }
    degrees, x = chosen(dgv.Problem(msh, material=material), 5)
    floor = degrees[x[1] < -2000].min()
    assert (degrees[np.abs(x[1] + 1975) < 1] == floor).all()
    assert degrees[x[1] > -1500].max() < floor - 1


def test_a_speckled_medium_gets_no_speckled_degrees():
    msh = box("quadrilateral", 40)
    x = ufl.SpatialCoordinate(msh)
    speckle = ufl.conditional(ufl.sin(61 * x[0]) * ufl.sin(57 * x[1]) > 0.6, 1, 4)
    degrees, at = chosen(dgv.Problem(msh, A=ufl.conditional(x[0] < 0.3, speckle, 100)), 25)
    assert len(set(degrees[at[0] < 0.25])) == len(set(degrees[at[0] > 0.3])) == 1
    assert degrees[0] > degrees[-1]


def bent(cell, n, order, comm=COMM):
    """Cells that are straight up to x = 1/2, and warped beyond it."""
    msh = shuffled(cell, n, comm, order=order)
    x = msh.geometry.x
    x[:, 0] += 0.2 * (x[:, 0] - 0.5).clip(min=0) * np.sin(3 * x[:, 1] + 2 * x[:, 2] + 1)
    return msh


@pytest.mark.partition
@pytest.mark.parametrize(
    "cell, n, order",
    [("triangle", 16, 2), ("quadrilateral", 16, 2), ("tetrahedron", 8, 2), ("hexahedron", 8, 1)],
)
def test_no_degree_changes_across_a_bent_facet_on_any_partition(cell, n, order):
    def degrees(comm, below):
        msh = bent(cell, n, order, comm)
        return chosen(dgv.Problem(msh, A=two_speeds(msh, 1, 8, below)), 0.7 * n)

    for below, count in (0.25, 2), (0.8, 1):
        found, x = degrees(COMM, below)
        assert len(set(found)) == count and len(set(found[x[0] > 0.5])) == 1
        assert (found == degrees(MPI.COMM_SELF, below)[0]).all()


@pytest.mark.partition
def test_a_rank_may_have_no_cell():
    def degree(comm):
        msh = mesh.create_unit_square(comm, 1, 1, mesh.CellType.quadrilateral)
        sources = [dgv.PointSource((0.3, 0.3), lambda t: np.eye(2))]
        A = dgv.Isotropic.from_speeds(1, 0, 1)
        return only(dgv.Problem(msh, A=A, B=dgv.Prony(0.1, 1), sources=sources), 1)

    assert degree(COMM) == degree(MPI.COMM_SELF)


def test_units_and_the_origin_do_not_matter():
    def degrees(scale, origin):
        msh = box("quadrilateral", 16)
        msh.geometry.x[:, :2] = scale * msh.geometry.x[:, :2] + origin
        A = two_speeds(msh, 1, 5, below=origin + scale / 4)
        sources = [dgv.PointSource(origin + scale * np.array([0.5, 0.5]), WAVELET)]
        receivers = [origin + scale * np.array([0.75, 0.5])]
        return chosen(dgv.Problem(msh, A=A, sources=sources), 12 / scale, 1e-3, scale, receivers)[0]

    assert len(set(degrees(1, 0))) > 1
    assert (degrees(1, 0) == degrees(1e3, 5e6)).all()
    assert (degrees(1, 0) == degrees(1e-3, 0)).all()


@pytest.mark.partition
def test_a_restart_keeps_the_degrees_and_the_step(shared_tmp, caplog):
    path = shared_tmp / "run.ckpt"
    options = {"method": dgv.Explicit(), "receivers": [0.84, 1.23], "T": 1.2}
    whole = dgv.solve(
        rod(), degree=dgv.Resolve(10), output=dgv.Checkpoint(path, times=0.6), **options
    )
    assert len(set(np.hstack(COMM.allgather(whole.degrees)))) > 1
    for tolerance, warns in (1e-2, False), (1e-6, True):
        with caplog.at_level(logging.WARNING):
            resumed = dgv.solve(rod(), degree=dgv.Resolve(10, tolerance), restart=path, **options)
        assert ("the checkpoint's degrees" in COMM.allreduce(caplog.text)) == warns
        assert (resumed.degrees == whole.degrees).all()
        assert np.abs(resumed.traces - whole.traces).max() < 1e-14
    with pytest.raises(ValueError, match="another mesh"):
        dgv.Solver(dgv.Problem(box("interval", 5)), degree=dgv.Resolve(1), restart=path, T=1.2)


def test_warnings_say_what_misses_the_tolerance(caplog):
    def warning(run):
        caplog.clear()
        with caplog.at_level(logging.WARNING):
            run()
        return COMM.allreduce(caplog.text)

    msh = box("quadrilateral", 8)
    x = ufl.SpatialCoordinate(msh)
    mud = ufl.conditional(ufl.And(x[0] > 7 / 8, x[1] < 1 / 8), 1e-3, 1)
    text = warning(lambda: chosen(dgv.Problem(msh, A=mud), 4))
    assert re.search(r"degree 12 is too low in 1 of the cells.*x = \(0.9375, 0.0625\)", text)

    shot = dgv.Problem(msh, sources=[dgv.PointSource((0.3, 0.3), WAVELET)])
    assert "within two cells" in warning(lambda: chosen(shot, 4, receivers=[(0.35, 0.3)]))
    assert not warning(lambda: chosen(shot, 4, receivers=[(0.9, 0.3)]))

    text = warning(lambda: dgv.solve(rod(), degree=dgv.Resolve(10), T=1, steps=50))
    steps = int(re.search(r"dt = 0.02 is too long.*take (\d+) steps", text)[1])
    assert not warning(lambda: dgv.solve(rod(), degree=dgv.Resolve(10), T=1, steps=steps))


def test_measure_takes_it():
    msh = box("interval", 8)
    x = ufl.SpatialCoordinate(msh)[0]
    problem = dgv.manufactured(
        msh, lambda t: ufl.sin(6 * ufl.pi * x) * ufl.cos(6 * ufl.pi * t), T=1
    )
    assert 1e-4 < dgv.measure(problem, degree=dgv.Resolve(3.5), when="max").errors["u"] < 1e-2


@pytest.mark.parametrize(
    "arguments, error, message",
    [
        ((0,), ValueError, "frequency must be positive"),
        ((np.inf,), ValueError, "frequency must be finite"),
        (("20",), TypeError, "frequency must be a real number"),
        ((20, 0), ValueError, "tolerance must lie in"),
        ((20, 1), ValueError, "tolerance must lie in"),
        ((20, None), TypeError, "tolerance must be a real number"),
    ],
)
def test_bad_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        dgv.Resolve(*arguments)


def test_bad_uses():
    msh, degree = box("interval", 4), dgv.Resolve(1)
    problem = dgv.Problem(msh)
    with pytest.raises(ValueError, match="Resolve needs T"):
        dgv.Solver(problem, degree=degree, dt=0.1)
    with pytest.raises(ValueError, match="check their units"):
        dgv.solve(problem, degree=dgv.Resolve(1e20), T=1)
    with pytest.raises(ValueError, match="A must be positive definite"):
        dgv.solve(dgv.Problem(msh, A=-1), degree=degree, T=1)
    with pytest.raises(TypeError, match="list of PointSource"):
        dgv.solve(dgv.Problem(msh, sources=[0.5]), degree=degree, T=1)
    with pytest.raises(TypeError, match="only solve, Solver and measure"):
        dgv.Forms(problem, degree=degree)
    exact = dgv.manufactured(msh, lambda t: t * bump(msh), T=1)
    with pytest.raises(TypeError, match="only solve, Solver and measure"):
        dgv.ritz_volterra(exact, degree=degree, t=0.5)
