"""Local steps, against exact solutions, global steps and dense spectra."""

import logging
import re

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from common import COMM, arrays_of, box, bump, orders, shuffled
from dolfinx import fem
from numpy.polynomial import chebyshev

import dg_volterra as dgv
from dg_volterra.stepping.local import balance, polynomials, thresholds

ORDERS = pytest.mark.parametrize("order", [2, 4])


def local(order=4):
    return dgv.Explicit(order, local=True)


def squeezed(msh, n, ratios, axis=0):
    """A mesh of n cells along an axis, in which some layers become so many times thinner."""
    widths = np.ones(n)
    widths[list(ratios)] /= list(ratios.values())
    x = msh.geometry.x
    x[:, axis] = np.interp(x[:, axis] * n, np.arange(n + 1), np.r_[0, widths.cumsum()]) / sum(
        widths
    )
    return msh


def graded_line(comm=COMM, at=9):
    return squeezed(box("interval", 20, comm), 20, {at: 3, at + 1: 60, at + 2: 7})


def pinched(msh, n, gap=0.03):
    """The vertex in the middle almost reaches its neighbour along x."""
    x = msh.geometry.x
    dim = msh.topology.dim
    x[np.abs(x[:, :dim] - 0.5).max(axis=1) < 1e-9, 0] += (1 - gap) / n
    return msh


def misfit(one, other):
    return np.abs(one - other).max() / np.abs(other).max()


@pytest.mark.serial
@pytest.mark.parametrize("degree", [2, 3, 8, 24])
@pytest.mark.parametrize("kind", [2, 4, "damping"])
def test_the_polynomials_keep_their_bounds(kind, degree):
    family = polynomials.BESIDE_DAMPING if kind == "damping" else polynomials.OF_ORDER[kind]
    reach, coefficients = family.of_degree(degree)
    y = reach * np.linspace(0, 1, 20_001) ** 2
    psi = chebyshev.chebval(1 - 2 * y / reach, coefficients)
    assert len(coefficients) == degree + 1
    assert psi[0] == pytest.approx(1, abs=1e-12)
    assert psi.max() < 1 + 1e-6
    assert ((y + (kind == "damping")) * psi).max() < 1.005
    assert ((1 + y) * psi).min() > 0.09
    assert np.sqrt(reach) / (degree + 1) == pytest.approx(family.efficiency, rel=0.15)
    slope = chebyshev.chebval(1, chebyshev.chebder(coefficients)) * 2 / reach
    assert (abs(slope) < 1e-10) == (kind == 4)


@pytest.mark.partition
@ORDERS
@pytest.mark.parametrize("lossy", [False, True])
@pytest.mark.quick_cases("True-4")
def test_the_order_in_time_on_a_fixed_mesh(order, lossy):
    """At this degree the error in space is below 1e-11. The exact solution is manufactured."""
    msh = graded_line()
    x = ufl.SpatialCoordinate(msh)[0]
    B = dgv.Prony([0.3], [0.2]) if lossy else None
    problem = dgv.manufactured(msh, lambda t: ufl.sin(3 * ufl.pi * x) * ufl.cos(14 * t), B=B)
    points = np.array([[0.21], [0.4908], [0.77]])  # The second is in the thinnest cell.
    with dgv.Solver(problem, degree=7, method=local(order), T=0.25) as solver:
        first = round(0.25 / solver.dt)
        assert len(solver.stats["levels"]) >= 2
    errors = []
    for steps in first * np.array([1, 2, 4]):
        found = dgv.solve(
            problem, degree=7, T=0.25, steps=steps, method=local(order), receivers=points
        )
        assert found.stats["levels"]
        exact = np.cos(14 * found.times)[:, None] * np.sin(3 * np.pi * points[:, 0])
        errors.append(np.abs(found.traces - exact).max())
    assert orders(errors).min() > order - 0.2


@pytest.mark.partition
@ORDERS
@pytest.mark.quick_cases("4")
def test_the_order_in_a_thin_cell_on_a_moving_boundary(order):
    """Without the boundary's own acceleration in the filter, sigma there is off by 10% or more."""
    msh = squeezed(box("interval", 20), 20, {0: 60, 1: 7})
    wall = dgv.Dirichlet("xmin", lambda t: ufl.exp(-(((t - 0.5) / 0.1) ** 2)))
    problem = dgv.Problem(msh, bcs=[wall])
    options = {"degree": 7, "T": 0.7, "method": local(order), "record": ["u", "sigma"]}
    points = np.array([[0.0004]])
    first, errors = dgv.solve(problem, **options).stats["steps"], []
    for steps in (first, 4 * first):  # The fast modes' error varies with each polynomial.
        found = dgv.solve(problem, steps=steps, receivers=points, **options)
        phase = (found.times[:, None] - points[:, 0] - 0.5) / 0.1
        exact = np.exp(-(phase**2))
        in_sigma = misfit(found.records["sigma"][..., 0], 20 * phase * exact)
        errors.append([misfit(found.traces, exact), in_sigma])
    assert max(errors[0]) < 5e-3
    assert orders(errors).min() / 2 > order - 0.3


def spectral_radius(solver):
    """That of the matrix of one step, which is built column by column.

    It is taken on the entries that U reaches. The others pad the last batch, and stay zero.
    """
    simulation = solver._simulation
    state = simulation.state
    solver.step()
    columns = []
    for unit in np.eye(sum(map(len, arrays_of(state)))):
        for array in arrays_of(state):
            array[:], unit = np.split(unit, [len(array)])
        simulation.stepper.step(state, simulation.shot.load)
        columns.append(np.concatenate(list(arrays_of(state))))
    columns, reached = np.array(columns), np.zeros(len(columns), bool)
    for group in simulation.medium.space.groups:
        reached[group.indices(1)] = True
    while (new := columns[reached].any(axis=0) & ~reached).any():
        reached |= new
    return np.abs(np.linalg.eigvals(columns[np.ix_(reached, reached)])).max()


@pytest.mark.serial
@ORDERS
@pytest.mark.parametrize("case", ["plain", "absorbing", "pml"])
@pytest.mark.quick_cases("absorbing-4")
def test_no_mode_grows_with_a_memory_that_differs_by_region(order, case):
    msh = graded_line(at=0 if case == "absorbing" else 9)
    x = ufl.SpatialCoordinate(msh)[0]
    edge = np.sort(msh.geometry.x[:, 0])[2 if case == "absorbing" else 11]
    bcs = {"plain": [], "absorbing": [dgv.Absorbing()], "pml": [dgv.PML(0.2)]}[case]
    strength = ufl.conditional(x < edge, 15, 0.3)
    problem = dgv.Problem(msh, B=lambda t, s: -strength * ufl.exp(-30 * (t - s)), bcs=bcs)
    with dgv.Solver(problem, degree=2, method=local(order)) as solver:
        limit = solver.stats["dt_limit"]
    for share in (1, 0.5):
        with dgv.Solver(problem, degree=2, method=local(order), dt=share * limit) as solver:
            assert solver.stats["levels"]
            # A PML has a double root at 1, which rounding splits by its square root.
            assert spectral_radius(solver) < 1 + (1e-7 if case == "pml" else 1e-11)


@pytest.mark.serial
@ORDERS
@pytest.mark.quick_cases("2")
def test_one_product_serves_at_an_absorbing_boundary_only_where_it_is_stable(order):
    problem = dgv.Problem(squeezed(box("interval", 12), 12, {0: 2.5}), bcs=[dgv.Absorbing()])
    with dgv.Solver(problem, degree=2, method=local(order)) as solver:
        limit = solver.stats["dt_limit"]
    for share, products in ((1, 2), (0.9, 1)):
        with dgv.Solver(problem, degree=2, method=local(order), dt=share * limit) as solver:
            assert solver.stats["levels"] == [(2, products)]
            assert spectral_radius(solver) < 1 + 1e-7  # A rigid motion is a double root.


@pytest.mark.partition
@pytest.mark.parametrize("slowness", [1, 4])
def test_a_level_is_of_order_2_only_below_the_error_in_space(slowness):
    """Some cells just miss the step. Order 2 gives them one product, if a slow part hides that."""
    msh = squeezed(box("interval", 96), 96, {40: 2.1, 72: 2.1})
    x = ufl.SpatialCoordinate(msh)[0]
    rho = ufl.conditional(x > 1 - 6 / (94 + 2 / 2.1), slowness**2, 1)  # The last six cells.
    problem = dgv.Problem(msh, rho=rho, u0=ufl.exp(-(((x - 0.6) / 0.06) ** 2)))
    options = {"T": 0.9, "receivers": [[0.5], [0.96]], "sampling": 0.01}
    finer = dgv.solve(problem, degree=7, method=dgv.Explicit(), **options)
    plain, found = (
        dgv.solve(problem, degree=2, method=method, **options)
        for method in (dgv.Explicit(), local())
    )
    ((_, products),) = found.stats["levels"]
    assert (products == 1) == (slowness > 1)
    assert misfit(found.traces, finer.traces) < 1.5 * misfit(plain.traces, finer.traces)


@pytest.mark.long
@pytest.mark.serial
@ORDERS
def test_the_energy_does_not_drift(order):
    """Undamped Chebyshev polynomials would fail at isolated steps. The data excite every mode."""
    msh = graded_line()
    u0 = fem.Function(fem.functionspace(msh, ("DG", 2)))
    u0.x.array[:] = np.random.default_rng(0).normal(size=len(u0.x.array))
    problem = dgv.Problem(msh, u0=1e-3 * u0 + bump(msh))
    with dgv.Solver(problem, degree=2, method=local(order)) as solver:
        limit = solver.stats["dt_limit"]
    for share in (1, 0.77, 0.4):
        with dgv.Solver(problem, degree=2, method=local(order), dt=share * limit) as solver:
            simulation, means = solver._simulation, []
            for step in range(100_000):
                simulation.stepper.step(simulation.state, simulation.shot.load)
                if step % 97_000 < 3000 and step % 7 == 0:
                    means.append(solver.energy())
        first, last = map(np.mean, np.array_split(means, 2))
        assert last == pytest.approx(first, rel=1e-4)


def model(case, comm):
    """A problem with a few thin cells, and what `solve` needs for it."""
    cell = {"hp": "quadrilateral", "sea": "quadrilateral", "3D": "tetrahedron"}.get(
        case, "triangle"
    )
    n = 4 if case == "3D" else 12
    msh = shuffled(cell, n, comm, order=2) if case == "curved" else box(cell, n, comm)
    if case in ("pml", "3D"):
        pinched(msh, n)
    else:
        squeezed(msh, n, {6: 12}, axis=1)
    if case == "curved":
        nodes = msh.geometry.x
        nodes[:, 0] += 0.04 * np.sin(np.pi * nodes[:, 0]) * np.sin(np.pi * nodes[:, 1])
    x, dim = ufl.SpatialCoordinate(msh), msh.topology.dim
    wavelet = dgv.ricker(1.2, 1)
    force = np.array([1, 0.5, 0.2][:dim])
    options = {"degree": 2, "receivers": np.array([[0.3, 0.7, 0.4], [0.58, 0.52, 0.5]])[:, :dim]}
    source = dgv.PointSource([0.62, 0.35, 0.45][:dim], wavelet)
    given = {"B": dgv.Prony([0.1], [0.2])}
    if case == "hp":
        options["degree"] = lambda x: np.where(x[0] + x[1] < 1.05, 3, 2)
        given["bcs"] = [dgv.Dirichlet("xmin", lambda t: t**3 * x[1]), dgv.Neumann("ymax")]
    elif case == "pml":
        given["bcs"] = [dgv.PML(0.2)]
    elif case == "sea":
        source = dgv.PointSource(source.x[:dim], lambda t: wavelet(t) * force)
        vs = ufl.conditional(x[1] > (6 + 1 / 12) / (11 + 1 / 12), 0, 0.8)
        material = dgv.Material(rho=1, vp=1.5, vs=vs, Qp=40, Qs=30, frequency=1, terms=3)
        given = {"material": material, "bcs": [dgv.Neumann("ymax"), dgv.Absorbing("xmin")]}
        options["record"] = ["v", "pressure"]
    return dgv.Problem(msh, sources=[source], **given), options | {"T": 1.6, "sampling": 0.04}


@pytest.mark.partition
@pytest.mark.parametrize("case", ["hp", "pml", "sea", "curved", "3D"])
@pytest.mark.quick_cases("hp")
def test_the_traces_are_those_of_global_steps_and_of_one_rank(case, monkeypatch):
    monkeypatch.setattr(balance, "_LEAST_SHARE", 150)  # Some levels are shared, and some are not.
    problem, options = model(case, COMM)
    found = dgv.solve(problem, method=local(), **options)
    if COMM.size > 1:
        alone, options = model(case, MPI.COMM_SELF)
        expected = dgv.solve(alone, method=local(), **options)
        assert found.stats["levels"] == expected.stats["levels"]
        for name, record in expected.records.items():
            assert misfit(found.records[name], record) < 1e-10
        return
    expected = dgv.solve(problem, method=dgv.Explicit(), **options)
    assert expected.stats["steps"] > 4 * found.stats["steps"]
    halved = dgv.solve(problem, method=local(), steps=2 * found.stats["steps"], **options)
    for name, record in expected.records.items():
        # A PML and an absorbing boundary are of order 2.
        assert misfit(found.records[name], record) < (5e-3 if case == "sea" else 1e-3)
        assert misfit(halved.records[name], record) < misfit(found.records[name], record) / 3.5


@pytest.mark.partition
def test_each_level_is_shared_out_by_work(monkeypatch):
    """All the thin cells lie along one side, so the mesh's own partition is no help."""
    monkeypatch.setattr(balance, "_LEAST_SHARE", 50)
    msh = squeezed(box("triangle", 12), 12, {0: 20})
    with dgv.Solver(dgv.Problem(msh), degree=2, method=local()) as solver:
        (nest,) = solver._simulation.levels._nests.values()
        for level in nest:
            work = sum(
                len(part.group.cells) * (1 if part.is_fine else balance.HALO_SHARE)
                for part in level.patch.parts
            )
            assert np.ptp(COMM.allgather(work)) <= 2


@pytest.mark.partition
def test_a_cell_has_one_rank_in_all_its_levels(monkeypatch):
    """Otherwise half of an inner level would travel to and fro for each product around it."""
    monkeypatch.setattr(balance, "_LEAST_SHARE", 50)
    msh = squeezed(box("triangle", 12), 12, {0: 60, 1: 6, 2: 6})
    with dgv.Solver(dgv.Problem(msh), degree=2, method=local()) as solver:
        (nest,) = solver._simulation.levels._nests.values()
        outer, inner = nest.patch.seats.rank, nest.inner.patch.seats.rank
        assert np.array_equal(inner[inner >= 0], outer[inner >= 0])
        for level in nest:
            assert np.ptp(COMM.allgather(level.patch.size)) < 0.4 * level.patch.size


@pytest.mark.partition
@pytest.mark.parametrize("absorbs", [False, True])
@ORDERS
@pytest.mark.quick_cases("4-True")
def test_a_run_resumes(order, absorbs, shared_tmp, monkeypatch):
    def run(**options):
        msh = graded_line(at=0)
        bcs = [dgv.Absorbing()] if absorbs else []
        problem = dgv.Problem(msh, B=dgv.Prony([0.3], [0.2]), u0=bump(msh), bcs=bcs)
        return dgv.solve(problem, degree=2, receivers=[[0.02], [0.6]], **options)

    whole = run(T=1, steps=100, method=local(order))
    run(T=0.4, steps=40, method=local(order), output=dgv.Checkpoint(shared_tmp / "state"))
    monkeypatch.setattr(thresholds, "_CALL", 1e6)  # A release that would plan other levels.
    resumed = run(T=1, method=local(order), restart=shared_tmp / "state")
    assert whole.stats["levels"] == resumed.stats["levels"] != []
    assert misfit(resumed.traces, whole.traces) < 1e-12
    with pytest.raises(ValueError, match=r"unstable|another method"):
        run(T=1, method=dgv.Explicit(order), restart=shared_tmp / "state")


@pytest.mark.serial
@pytest.mark.parametrize("ratio", [30, 1e5])
def test_a_sliver_between_two_cells(ratio):
    msh = squeezed(box("interval", 3), 3, {1: ratio})
    problem = dgv.Problem(msh, u0=bump(msh))
    found = dgv.solve(problem, degree=7, T=0.1, method=local(), receivers=[0.3, 0.5])
    exact = np.cos(np.pi * found.times)[:, None] * np.sin(np.pi * np.array([0.3, 0.5]))
    assert found.stats["steps"] < 30 + ratio / 100  # Global ones are 1.5 times the ratio.
    assert np.abs(found.traces - exact).max() < 1e-6


def test_a_uniform_mesh_has_no_level():
    msh = box("triangle", 12)
    problem = dgv.Problem(msh, u0=bump(msh), bcs=[dgv.Neumann()])
    one, other = (
        dgv.solve(problem, degree=2, T=0.1, method=method, receivers=[[0.3, 0.4]])
        for method in (local(), dgv.Explicit())
    )
    assert one.stats["levels"] == []
    assert np.array_equal(one.traces, other.traces)


@pytest.mark.partition
@pytest.mark.parametrize("where", ["outside", "inside"])
def test_a_slow_run_is_told_why(where, caplog):
    """The thinnest cell is the second of the three small ones."""
    msh = graded_line(at=9 if where == "outside" else 1)
    nodes = np.unique(np.concatenate(COMM.allgather(msh.geometry.x[:, 0])))
    thinnest = np.diff(nodes).argmin()
    problem, warnings = dgv.Problem(msh, bcs=[dgv.PML(0.2)]), []
    for method in (dgv.Explicit(), local()):
        caplog.clear()
        with caplog.at_level(logging.WARNING):
            dgv.Solver(problem, degree=2, method=method).close()
        warnings.append(COMM.allreduce(caplog.text))
    named = float(re.search(r"the cell at x = \((.*?)\) sets the step", warnings[0])[1])
    assert nodes[thinnest] < named < nodes[thinnest + 1]
    assert ("local=True" in warnings[0]) == (where == "outside")
    assert ("beside a PML" in warnings[1]) == (where == "inside")


def test_what_is_refused():
    with pytest.raises(TypeError, match="local must be True or False"):
        dgv.Explicit(local="yes")
    with pytest.raises(ValueError, match="unstable"):
        dgv.Solver(dgv.Problem(graded_line()), degree=2, dt=0.1, method=local())
    problem = dgv.Problem(shuffled("triangle", 3, bend=0.05, order=2))
    with pytest.raises(NotImplementedError, match=r"local=True. needs the matrix-free routine"):
        dgv.Solver(problem, degree=lambda x: 1 + (x[0] > 0.5), method=local())
