"""The solver computes what `docs/theory/` says, to rounding: u, v and sigma after each step."""

from mpi4py import MPI

import formulas
import numpy as np
import pytest
import ufl
from dolfinx import geometry, mesh

import dg_volterra as dgv
from dg_volterra.stepping.numerov import Numerov

pytestmark = pytest.mark.serial

K, STEPS, DEGREE = 0.02, 8, 2
POINT = np.array([0.83, 0.79, 0.9])
WIDTH, REFLECTION = 0.45, 1e-4
# k/tau lies on both sides of each threshold of the weights: 1, 2, 7 and 40.
G, X = np.array([0.2, 0.1, 0.15, 0.1, 0.05]), np.array([0.3, 1.5, 4, 12, 60])

METHODS = {
    "midpoint": (dgv.Implicit, 2, formulas.midpoint),
    "Verlet": (dgv.Explicit, 2, formulas.SecondDifference("Verlet")),
    "Numerov": (dgv.Explicit, 4, formulas.SecondDifference("Numerov")),
    "implicit Numerov": (dgv.Implicit, 4, formulas.SecondDifference("implicit Numerov")),
}


def recursion(name, c, x, on_half_steps):
    rules = {"midpoint": on_half_steps, "Verlet": formulas.linear}
    return formulas.Recursion(rules.get(name, formulas.fourth_order)(c, x))


def prony(name):
    return dgv.Prony(G, K / X), recursion(name, -G * X, X, formulas.trapezoidal)


def written(name):
    history = recursion(name, np.array([-9 * K]), np.array([30 * K]), formulas.paper_sum)
    return lambda t, s: -9 * ufl.exp(30 * (s - t)), history


def general(name):
    rule = {"midpoint": "midpoint", "Verlet": "trapezoid"}.get(name, "Gregory")
    history = formulas.Sampled(lambda t, s: -3 * np.cos(9 * t + 20 * s), K, rule)
    return lambda t, s: -3 * ufl.cos(9 * t + 20 * s), history


def unfitted(name):
    def kernel(t):
        return 5 * np.exp(-5 * t) * np.cos(200 * t)

    return dgv.Kernel(kernel), formulas.Convolution(kernel, K, STEPS, name == "midpoint")


def unit_box(dim, cells):
    if dim == 1:
        return mesh.create_unit_interval(MPI.COMM_SELF, cells)
    if dim == 2:
        return mesh.create_unit_square(MPI.COMM_SELF, cells, cells, mesh.CellType.quadrilateral)
    return mesh.create_unit_cube(MPI.COMM_SELF, cells, cells, cells, mesh.CellType.hexahedron)


def value(function):
    """The first component at the point."""
    msh = function.function_space.mesh
    point = POINT * (np.arange(3) < msh.topology.dim)
    tree = geometry.bb_tree(msh, msh.topology.dim)
    near = geometry.compute_collisions_points(tree, point[None])
    cell = geometry.compute_colliding_cells(msh, near, point[None]).links(0)[:1]
    return function.eval(point, cell).ravel()[0]


def compare(name, kernel, *, dim=1, boundary=None, history="auto", stepper=None, theta=1 / 2):
    """Run both, from data that are polynomials in x, and return the solver's stats."""
    cells = 3 if dim == 1 else 2
    msh = unit_box(dim, cells)
    box = formulas.Box(dim, cells, DEGREE, absorbing=boundary in ("absorbing", "both"))
    B, reference_history = kernel(name)
    x = ufl.SpatialCoordinate(msh)[0]

    bcs = [dgv.Dirichlet(lambda x: np.isclose(x[0], 0), lambda t: 1 + ufl.sin(7 * t))]
    d = 0 * box.x
    if boundary in ("absorbing", "both"):
        bcs.append(dgv.Absorbing(lambda x: np.isclose(x[0], 1)))
    if boundary in ("pml", "both"):
        bcs.append(dgv.PML(WIDTH, ["xmax", "ymax", "zmax"][:dim], REFLECTION))
        d = formulas.profile(box.x, WIDTH, REFLECTION)
    problem = dgv.Problem(
        msh, B=B, f=lambda t: 30 * ufl.cos(11 * t) * x, u0=1 - x**2, u1=3 * x, bcs=bcs
    )
    dynamics = formulas.Dynamics(
        box,
        K,
        reference_history,
        f=lambda t: 30 * np.cos(11 * t) * box.x[0],
        g=lambda t: 1 + np.sin(7 * t),
        d=d,
        **({"theta": theta, "beta": 1 / 12} if name == "Numerov" else {}),
    )

    kind, order, own_stepper = METHODS[name]
    expected = (stepper or own_stepper)(dynamics, 1 - box.x[0] ** 2, 3 * box.x[0])
    probe = box.probe(POINT[:dim])
    method = kind(order=order, history=history)
    with dgv.Solver(problem, degree=DEGREE, dt=K, T=K * STEPS, method=method) as solver:
        for _ in range(STEPS):
            solver.step()
            U, V, Z = next(expected)
            assert value(solver.u) == pytest.approx(probe @ U, abs=1e-10)
            if V is not None:
                assert value(solver.v) == pytest.approx(probe @ V, abs=1e-9)
            if not d.any():
                assert value(solver.sigma) == pytest.approx(probe @ Z[0], abs=1e-9)
        return solver.stats


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize("kernel", [prony, written])
def test_recursions(name, kernel):
    assert compare(name, kernel)["history"] == "recursion"


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize("kernel", [prony, general])
def test_full_histories(name, kernel):
    assert compare(name, kernel, history="full")["history"] == "full"


@pytest.mark.parametrize("name", ["midpoint", "Verlet"])
def test_kernel_that_exponentials_do_not_fit(name):
    assert compare(name, unfitted)["history"] == "full"


@pytest.mark.parametrize("kernel", [written, general])
def test_one_step_form_is_the_three_level_scheme(kernel):
    compare("midpoint", kernel, stepper=formulas.three_level)


@pytest.mark.parametrize("name", METHODS)
def test_absorbing_boundary(name):
    compare(name, prony, boundary="absorbing")


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize("dim", [1, *(pytest.param(n, marks=pytest.mark.long) for n in (2, 3))])
def test_pml(name, dim):
    compare(name, prony, dim=dim, boundary="pml")


@pytest.mark.parametrize(
    ("dim", "boundary"),
    [(1, "pml"), (1, "both"), *(pytest.param(n, "pml", marks=pytest.mark.long) for n in (2, 3))],
)
def test_pml_with_the_rule_of_long_steps(dim, boundary, monkeypatch):
    monkeypatch.setattr(Numerov, "DAMPED_LIMIT", 1e-9)  # Then any step is long.
    compare("Numerov", prony, dim=dim, boundary=boundary, theta=1)


def test_pml_that_ends_in_an_absorbing_boundary():
    compare("Numerov", prony, boundary="both")
