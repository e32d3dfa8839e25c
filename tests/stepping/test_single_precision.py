"""`Explicit(dtype=np.float32)`, against double precision."""

import numpy as np
import pytest
import ufl
from common import COMM, arrays_of, box, bump, distance, shuffled

import dg_volterra as dgv

SINGLE = dgv.Explicit(dtype=np.float32)


def model(case):
    """A problem, what `solve` needs for it, and the method's options."""
    msh = box("triangle", 12)
    x = ufl.SpatialCoordinate(msh)
    options = {"degree": 2, "T": 0.8, "receivers": [[0.3, 0.6], [0.7, 0.4]], "record": ["u", "v"]}
    if case in ("sea", "ultrasound"):
        # In SI units, as far apart in size as users' models are.
        size, moment = (1e4, 1e19) if case == "sea" else (1e-3, 1e-9)
        msh.geometry.x[:] *= size
        frequency = 2000 / size
        vs = ufl.conditional(x[1] > 2 / 3 * size, 0, 1500)
        material = dgv.Material(rho=2000, vp=3000, vs=vs, Qp=50, Qs=30, frequency=frequency)
        wavelet = dgv.ricker(frequency, 1.2 / frequency)
        source = dgv.PointSource(
            (0.52 * size, 0.45 * size), lambda t: moment * wavelet(t) * np.eye(2)
        )
        bcs = [dgv.Neumann("ymax"), dgv.PML(size / 4, "xmin"), dgv.Absorbing("ymin")]
        options |= {"T": 2 / frequency, "record": ["v", "pressure", "sigma"]}
        options["receivers"] = size * np.array(options["receivers"])
        return dgv.Problem(msh, material=material, sources=[source], bcs=bcs), options, {}
    B = dgv.Prony([0.2, 0.1], [0.05, 30])
    method = {"order": 2} if case == "order 2" else {}
    if case == "general":
        B = lambda t, s: -ufl.cos(t + 2 * s) / (3 + t * s)  # noqa: E731
    elif case == "full":
        method = {"history": "full"}
    elif case == "local":
        msh.geometry.x[np.isclose(msh.geometry.x[:, 1], 0.5), 1] += 0.08
        method = {"local": True}
    bcs = [dgv.Dirichlet("xmin", lambda t: t**3 * x[1]), dgv.Absorbing("xmax")]
    bcs += [dgv.Neumann("ymax", lambda t: t * x[0])]
    problem = dgv.Problem(msh, B=B, u0=bump(msh), f=lambda t: ufl.sin(5 * t * x[0]), bcs=bcs)
    if case == "hp":
        options["degree"] = lambda x: 1 + (x[0] > 0.5)
    return problem, options, method


@pytest.mark.partition
@pytest.mark.parametrize(
    "case", ["plain", "order 2", "hp", "local", "general", "full", "sea", "ultrasound"]
)
@pytest.mark.quick_cases("plain")
def test_it_gives_the_results_of_double_precision(case):
    problem, options, method = model(case)
    double = dgv.solve(problem, method=dgv.Explicit(**method), **options)
    states = []
    single = dgv.solve(
        problem,
        method=dgv.Explicit(dtype=np.float32, **method),
        steps=double.stats["steps"],
        callback=lambda solver: states.append(solver._simulation.state),
        **options,
    )
    assert single.stats["dt_limit"] == pytest.approx(double.stats["dt_limit"], rel=1e-3)
    assert bool(single.stats["levels"]) == (case == "local")
    fields = [array for array in arrays_of(states[-1]) if array.size > 200]
    assert {array.dtype.name for array in fields if array.dtype.kind == "f"} <= {"float32"}
    assert 0 < distance(single, double, ["u"]) < 3e-5
    # A strain magnifies u's rounding by (p + 1)²/h, which is 2,700 in the thinnest cell.
    assert distance(single, double) < 5e-4
    for name, record in double.records.items():
        assert np.abs(single.records[name] - record).max() < 5e-5 * np.abs(record).max()


@pytest.mark.long
@pytest.mark.serial
@pytest.mark.parametrize("order", [2, 4])
def test_the_energy_does_not_drift_in_100_000_steps(order):
    msh = box("triangle", 4)
    problem = dgv.Problem(msh, u0=bump(msh))
    energies = []
    for dtype in (np.float32, np.float64):
        with dgv.Solver(problem, degree=2, dt=0.01, method=dgv.Explicit(order, dtype=dtype)) as run:
            simulation = run._simulation
            for _ in range(100_000):
                simulation.stepper.step(simulation.state, simulation.shot.load)
            energies.append(run.energy())
    assert energies[0] == pytest.approx(energies[1], rel=1e-4)


@pytest.mark.serial
def test_no_denormal_is_stored_and_the_processor_keeps_its_modes():
    """The precursor of a point source falls through all sizes."""
    msh = box("triangle", 40)
    source = dgv.PointSource((0.02, 0.03), lambda t: t)
    problem = dgv.Problem(msh, B=dgv.Prony([0.2], [0.1]), sources=[source], bcs=[dgv.Absorbing()])
    with dgv.Solver(problem, degree=2, method=SINGLE) as solver:
        for _ in range(40):
            solver.step()
        sizes = np.abs(np.concatenate([a.ravel() for a in arrays_of(solver._simulation.state)]))
    tiny = np.finfo(np.float32).tiny
    assert tiny <= sizes[sizes > 0].min() < 100 * tiny
    assert np.float32(tiny) / np.float32(4) > 0


@pytest.mark.partition
def test_a_run_resumes_in_its_own_precision(shared_tmp):
    problem, options, _ = model("plain")
    file = shared_tmp / "state"
    whole = dgv.solve(problem, method=SINGLE, steps=100, **options)
    dgv.solve(problem, method=SINGLE, steps=50, output=dgv.Checkpoint(file), **options | {"T": 0.4})
    resumed = dgv.solve(problem, method=SINGLE, restart=file, **options)
    assert np.array_equal(resumed.traces, whole.traces)
    with pytest.raises(ValueError, match=r"another method: Explicit\(order=4, dtype=float32\)"):
        dgv.solve(problem, method=dgv.Explicit(), restart=file, **options)


@pytest.mark.long
@pytest.mark.serial
@pytest.mark.parametrize(
    ("dtype", "width", "T"), [(np.float32, 1e-4, 0.2), (np.float64, 1e-7, 1e-4)]
)
def test_rounding_bounds_the_long_step_beside_a_sliver(dtype, width, T, caplog):
    """With a step 10,000 times the sliver's, single precision would overflow."""
    msh = box("interval", 400)
    msh.geometry.x[np.isclose(msh.geometry.x[:, 0], 0.5), 0] += (1 - width) / 400
    problem = dgv.Problem(msh, u0=bump(msh))
    method = dgv.Explicit(local=True, dtype=dtype)
    found = dgv.solve(problem, degree=2, T=T / 10, method=method, receivers=[0.5])
    assert np.abs(found.traces[:, 0] - np.cos(np.pi * found.times)).max() < 1e-4
    assert "sets the long step too" in caplog.text


def test_light_in_a_micrometre():
    """In SI units the eigenvalues are about 1e33."""
    msh = box("triangle", 4)
    msh.geometry.x[:] *= 1e-6
    x = ufl.SpatialCoordinate(msh)
    problem = dgv.Problem(msh, rho=8.85e-12, A=8.85e-12 * 9e16, u0=x[0] * x[1] * 1e12)
    single, double = (
        dgv.solve(problem, degree=2, T=3e-15, method=m) for m in (SINGLE, dgv.Explicit())
    )
    assert distance(single, double, ["u"]) < 1e-5


@pytest.mark.filterwarnings("ignore:overflow")
def test_data_outside_the_range_are_reported(caplog):
    def run(size):
        msh = box("triangle", 4)
        dgv.solve(dgv.Problem(msh, u1=size * bump(msh), A=1e-4), degree=2, T=30, method=SINGLE)

    run(1e-20)
    run(1e25)
    assert not caplog.text
    run(1e-35)
    assert "scale up the sources" in COMM.allreduce(caplog.text)
    with pytest.raises(FloatingPointError, match="too large for single precision"):
        run(2e38)


def test_what_is_refused():
    for dtype in (np.float16, int, complex, None, "single precision"):
        with pytest.raises(ValueError, match=r"dtype must be np\.float64 or np\.float32"):
            dgv.Explicit(dtype=dtype)
    assert dgv.Explicit(dtype="float32").name == SINGLE.name
    problem = dgv.Problem(shuffled("triangle", 3, bend=0.05, order=2))
    with pytest.raises(NotImplementedError, match=r"float32. needs the matrix-free routine"):
        dgv.Solver(problem, degree=lambda x: 1 + (x[0] > 0.5), method=SINGLE)
