"""An objective's vectors as functions and back, and TAO on them."""

import os
import signal

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import fem, mesh
from petsc4py import PETSc
from pytest import approx

import dg_volterra as dgv

COMM = MPI.COMM_WORLD
RUN = {"degree": 2, "T": 0.8, "steps": 80, "method": dgv.Explicit()}


def rod(comm=COMM, by_cell=True, **more):
    """An objective in a modulus and a Prony weight. Its data are those of 1.1 and 0.3."""
    msh = mesh.create_unit_interval(comm, 8)
    A = fem.Constant(msh, 1.1)
    g = fem.Function(fem.functionspace(msh, ("DG", 0))) if by_cell else fem.Constant(msh, 0.0)
    weights = g.x.array if by_cell else g.value
    weights[...] = 0.3
    problem = dgv.Problem(msh, A=A, B=dgv.Prony(g, 0.1))
    receivers = np.linspace(0.06, 0.94, 8)[:, None]
    sources = [dgv.PointSource([x], dgv.ricker(3, 0.3)) for x in (0.3, 0.7)]
    data = dgv.solve_shots(problem, [dgv.Shot(source, receivers) for source in sources], **RUN)
    shots = [dgv.Shot(source, receivers, one) for source, one in zip(sources, data, strict=True)]
    objective = dgv.Objective(problem, [A, g], shots, **RUN, **more)  # With the data's penalty.
    A.value, weights[...] = 1.0, 0.2
    return objective, A, g


def bounded(objective, lower, upper, iterations):
    tao = objective.tao()
    tao.setVariableBounds([objective.distributed(objective.vector(end)) for end in (lower, upper)])
    tao.setMaximumIterations(iterations)
    return tao


@pytest.fixture(scope="module")
def shaped():
    """An objective whose controls are a P2 function, a vector of P1 and a constant of two."""
    msh = mesh.create_unit_interval(COMM, 8)
    msh.geometry.x[:, 0] **= 1.2
    A = fem.Function(fem.functionspace(msh, ("P", 2)), name="A")
    pair = fem.Function(fem.functionspace(msh, ("P", 1, (2,))), name="pair")
    both = fem.Constant(msh, np.array([0.5, 0.25]))
    A.x.array[:] = 1
    problem = dgv.Problem(msh, A=A, u0=both[0] * pair[0], u1=both[1] * pair[1])
    shot = dgv.Shot([], [[0.5]], np.zeros((101, 1)))
    with dgv.Objective(problem, [A, pair, both], shot, **RUN | {"steps": 100}) as objective:
        yield objective, A, pair


def coordinates(function):
    return function.function_space.tabulate_dof_coordinates()[:, 0]


def test_values_become_a_vector_and_then_functions(shaped):
    objective, A, pair = shaped
    before = objective.x
    x = objective.vector([lambda x: x[0] ** 2, np.array([3, 4]), np.array([5, 6])])
    square, two, constant = objective.functions(x)
    assert square.name == "A" and square is not A
    assert square.x.array == approx(coordinates(A) ** 2)  # In the ghosts too.
    assert (two.x.array.reshape(-1, 2) == [3, 4]).all() and constant.tolist() == [5, 6]
    assert np.array_equal(objective.vector([square, two, constant]), x)
    assert np.array_equal(objective.x, before)
    assert objective.vector(-np.inf).tolist() == [-np.inf] * len(x)

    line = fem.Function(fem.functionspace(A.function_space.mesh, ("P", 1)))
    line.interpolate(lambda x: 1 + x[0])
    spread = objective.distributed(objective.vector([line, 0, 0]))
    assert objective.functions(spread)[0].x.array == approx(1 + coordinates(A))
    owned = sum(f.x.index_map.size_local * f.x.block_size for f in (A, pair))
    assert spread.local_size == owned + 2 * (COMM.rank == 0)


def test_the_density_of_a_weighted_integral_is_its_weight(shaped):
    objective, _, pair = shaped
    # The gradient of ∫ 3 pair[0] + 4 pair[1] has the hat functions' integrals.
    nodes = np.linspace(0, 1, 9) ** 1.2
    widths = np.diff(nodes)
    hats = (np.r_[widths, 0] + np.r_[0, widths]) / 2
    gradient = objective.vector([0, lambda x: np.outer([3, 4], np.interp(x[0], nodes, hats)), 7])
    none, density, constant = objective.functions(gradient, density=True)
    assert density.x.array == approx(np.resize([3, 4], len(pair.x.array)), rel=1e-10)
    assert not none.x.array.any() and constant.tolist() == [7, 7]


def test_wrong_values_are_refused(shaped):
    objective, A, pair = shaped
    for values, error, message in [
        ([1, 2], ValueError, "each of the 3 controls"),
        ([1, np.ones(3), 1], ValueError, r"'pair'.*shape \(2,\)"),
        ([pair, 1, 1], ValueError, "'A'.*mesh and shape"),
        ([2 * A, 1, 1], TypeError, "interpolate it"),
        ([1, 1, A], TypeError, r"controls\[2\].*must be a number"),
        (None, TypeError, "must be a number"),
    ]:
        with pytest.raises(error, match=message):
            objective.vector(values)
    with pytest.raises(ValueError, match="not laid out"):
        objective.functions(PETSc.Vec().createMPI(3, comm=COMM))
    with pytest.raises(ValueError, match="nan"):
        objective.distributed(objective.vector(np.nan))


def test_tao_finds_the_model_from_a_misfit_of_any_size():
    def tiny(_, traces, observed):
        return 1e-20 * ((traces - observed) ** 2).sum() / 2, 1e-20 * (traces - observed)

    objective, A, g = rod(MPI.COMM_SELF, by_cell=False, ensemble=COMM, misfit=tiny)
    tao = bounded(objective, [0.5, 0], [1.3, 0.6], iterations=30)
    tao.solve()
    assert tao.getConvergedReason() > 0
    assert (A.value, g.value) == approx((1.1, 0.3), rel=1e-4)


def test_tao_takes_the_same_steps_on_a_shared_mesh_and_in_an_ensemble():
    values = []
    for comm, more in (COMM, {}), (MPI.COMM_SELF, {"ensemble": COMM}):
        objective, _, _ = rod(comm, **more)
        first = objective.value(objective.x)
        tao = bounded(objective, [0.5, 0], [1.3, 0.6], iterations=2)
        tao.solve()
        values.append(tao.getObjectiveValue())
        assert objective.value(objective.x) / first == approx(values[-1], rel=1e-12)
    assert values[0] == approx(values[1], rel=1e-8)


def test_a_model_error_comes_through_tao_which_then_goes_on():
    objective, A, _ = rod()
    tao = bounded(objective, [50, 0], [np.inf, 0.6], iterations=3)
    with pytest.raises(dgv.ModelError, match="unstable") as raised:
        tao.solve()
    assert raised.value.x[0] == 50 and A.value == 1

    tao = bounded(objective, [0.5, 0], [1.05, 0.6], iterations=3)
    tao.solve()
    assert A.value <= 1.05 and tao.getObjectiveValue() < 0.5


@pytest.mark.parametrize("where", ["misfit", "monitor"])
def test_ctrl_c_on_one_rank_comes_through_tao_on_all(where):
    def press(place):
        if place == where and COMM.rank == COMM.size - 1:
            os.kill(os.getpid(), signal.SIGINT)

    def misfit(_, traces, observed):
        press("misfit")
        return ((traces - observed) ** 2).sum() / 2, traces - observed

    objective, _, _ = rod(MPI.COMM_SELF, ensemble=COMM, misfit=misfit)
    tao = bounded(objective, [0.5, 0], [1.3, 0.6], iterations=3)
    tao.setMonitor(lambda _: press("monitor"))
    with pytest.raises(KeyboardInterrupt):
        tao.solve()
