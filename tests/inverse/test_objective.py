"""What an `Objective` promises beside its gradient: its values, its errors and its memory."""

import logging
import os
import signal
import tracemalloc

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from common import halves
from dolfinx import fem
from gradient_cases import (
    METHODS,
    Case,
    Controls,
    box,
    central_difference,
    directions,
    objective_of,
    prony,
    shots_in,
)

import dg_volterra as dgv
from dg_volterra.medium.damping_rule import FORWARD

RUN = {"degree": 2, "T": 0.45, "steps": 60, "method": dgv.Explicit()}
SOURCE = dgv.PointSource([0.4], dgv.ricker(5, 0.1))
RECEIVERS = [[0.55], [0.7]]
SILENT = dgv.Shot(SOURCE, RECEIVERS, np.zeros((61, 2)))
EVERYTHING = Case("interval", prony, "pml", "v")


@pytest.fixture
def c():
    return Controls(box("interval"))


def objective_for(problem, c, shot=SILENT, **more):
    return dgv.Objective(problem, list(c.values()), [shot], **RUN | more)


def assert_exact(objective, c):
    x = objective.x
    _, gradient = objective(x)
    for name, direction in directions(objective, c):
        expected = central_difference(objective, x, direction)
        assert gradient @ direction == pytest.approx(expected, rel=1e-6, abs=0), name


# The value


def test_the_value_is_half_the_integral_over_all_shots(c):
    problem = dgv.Problem(c.mesh, A=c.function("A", 1), B=dgv.Prony(0.2, 0.1), bcs=[dgv.PML(0.25)])
    other = dgv.Shot(dgv.PointSource([0.6], dgv.ricker(4, 0.1)), [[0.3]], np.ones((61, 1)))
    objective = dgv.Objective(problem, c["A"], [SILENT, other], **RUN)
    expected = 0
    for shot, found in zip(
        (SILENT, other), dgv.solve_shots(problem, [SILENT, other], **RUN), strict=True
    ):
        expected += np.trapezoid((found.traces - shot.observed) ** 2, found.times, axis=0).sum() / 2
    assert objective.value(objective.x) == pytest.approx(expected, rel=1e-12)
    assert objective(objective.x)[0] == objective.value(objective.x)


def test_a_later_model_has_the_value_that_a_new_run_has_with_the_same_flux(c):
    A, g = c.constant("A", 1), c.constant("g", 0.1)
    problem = dgv.Problem(c.mesh, A=A, B=dgv.Prony(g, 0.1), bcs=[dgv.Absorbing("xmax")])
    flux = dgv.Flux(zeta=0.5)
    value = objective_for(problem, c, flux=flux).value([1.3, 0.4])
    assert (A.value, g.value) == (1.3, 0.4)
    (found,) = dgv.solve_shots(problem, [SILENT], flux=flux, **RUN)
    assert value == pytest.approx(np.trapezoid(found.traces**2, found.times, axis=0).sum() / 2)


def test_the_step_the_penalty_and_the_pml_stay_those_of_the_first_model(c):
    problem = dgv.Problem(c.mesh, A=c.constant("A", 1), bcs=[dgv.PML(0.25)])
    shot = dgv.Shot(SOURCE, RECEIVERS, np.zeros((10, 2)))
    objective = objective_for(problem, c, shot, steps=None, sampling=0.05)
    dt, first = objective.dt, objective._simulation.medium
    penalties, rates = first.facets.C11.copy(), [d.copy() for d in first.pml_rates]
    objective([0.5])
    later = objective._simulation.medium
    assert later is not first
    assert objective.dt == dt
    assert np.array_equal(later.facets.C11, penalties)
    assert all(map(np.array_equal, later.pml_rates, rates))


def test_a_slower_model_keeps_the_pmls_rule_in_time(c):
    problem = dgv.Problem(c.mesh, A=c.constant("A", 1), bcs=[dgv.PML(0.25)])
    shot = dgv.Shot(SOURCE, RECEIVERS, np.zeros((10, 2)))
    objective = objective_for(problem, c, shot, steps=None, sampling=0.05)
    first = objective._simulation.dynamics.damping.rule
    objective.value([0.05])
    assert objective._simulation.dynamics.damping.rule == first == FORWARD


@pytest.mark.serial
def test_x_is_the_controls_values_one_after_the_other(c):
    A, series = c.function("A", 1, ("P", 2)), c.constant("series", [0.1, 0.2])
    objective = objective_for(dgv.Problem(c.mesh, A=A, B=dgv.Prony(series[0], series[1])), c)
    assert np.array_equal(objective.x, np.r_[A.x.array, 0.1, 0.2])
    assert_exact(objective, c)


def test_a_users_misfit(c):
    def envelope_at_late_times(times, traces, observed):
        weights = times[:, None] ** 2
        root = np.sqrt(1e-4 + (traces - observed) ** 2)
        return (weights * root).sum(), weights * (traces - observed) / root

    problem = dgv.Problem(c.mesh, A=c.function("A", 1))
    objective = objective_for(problem, c, misfit=envelope_at_late_times)
    (found,) = dgv.solve_shots(problem, [SILENT], **RUN)
    expected, _ = envelope_at_late_times(found.times, found.traces, 0)
    assert objective.value(objective.x) == pytest.approx(expected, rel=1e-12)
    assert_exact(objective, c)


@pytest.mark.parametrize(
    ("misfit", "error", "message"),
    [
        (lambda t, a, b: 1.0, TypeError, "two things"),
        (lambda t, a, b: (1.0, a[:, 0]), ValueError, "traces' shape"),
        (lambda t, a, b: (np.nan, a), ValueError, "value must be real and finite"),
    ],
)
def test_a_misfit_that_returns_the_wrong_thing(c, misfit, error, message):
    objective = objective_for(dgv.Problem(c.mesh, A=c.constant("A", 1)), c, misfit=misfit)
    with pytest.raises(error, match=f"shot 0: .*{message}"):
        objective(objective.x)


@pytest.mark.parametrize("name", ["shot.sgy", "shot.npz"])
def test_observations_from_a_file_give_no_misfit_at_their_model(c, shared_tmp, name):
    problem = dgv.Problem(c.mesh, A=c.constant("A", 1.2))
    (found,) = dgv.solve_shots(problem, [SILENT], sampling=0.015, **RUN)
    found.save_traces(shared_tmp / name)
    shot = dgv.Shot(SOURCE, RECEIVERS, shared_tmp / name)
    objective = objective_for(problem, c, shot, sampling=0.015)
    assert objective.value([1.2]) < 1e-12 * objective.value([1.1])


# Controls at the edge of the usual


def test_a_weight_of_zero_has_its_gradient(c):
    g = c.constant("g", 0)
    objective = objective_for(dgv.Problem(c.mesh, B=dgv.Prony(g, 0.05)), c)
    value, (slope,) = objective([0.0])
    one_sided = (4 * objective.value([1e-5]) - objective.value([2e-5]) - 3 * value) / 2e-5
    assert slope == pytest.approx(one_sided, rel=1e-6)


def test_kernels_by_region_with_equal_times(c):
    left = dgv.Prony([c.constant("g", 0.2), 0.1], [c.constant("tau", 0.1), 0.1])
    right = dgv.ConstantQ({1: 5, 2: c.constant("Q", 9)}, band=(1, 20), terms=2)
    problem = dgv.Problem(c.mesh, B={1: left, 2: right}, cell_tags=halves(c.mesh))
    assert_exact(objective_for(problem, c, record="sigma", shot=_silent((61, 2, 1))), c)


def _loss_in_material(loss):
    return {"material": dgv.Material(rho=1, vp=1, vs=0, Qp=1 / (2 * loss), frequency=4)}


def _loss_by_region(loss):
    return {"material": dgv.Material(rho=1, vp=1, vs=0, Qp={1: np.inf, 2: loss**-1}, frequency=4)}


def _absorption(loss):
    given = {"alpha_p": 3e5 * loss, "y": 1, "frequency": 4}
    return {"material": dgv.Material.from_absorption(rho=1, vp=1, vs=0, **given)}


def _loss_in_constant_q(loss):
    return {"B": dgv.ConstantQ({1: 30, 2: 1 / loss}, band=(1, 20), terms=3)}


def _loss_in_power_law_q(loss):
    return {"B": dgv.PowerLawQ(3 * (1 / loss), 0.3, frequency=4, band=(1, 20), terms=3)}


@pytest.mark.parametrize(
    "law",
    [_loss_in_material, _loss_by_region, _absorption, _loss_in_constant_q, _loss_in_power_law_q],
)
def test_a_search_can_start_from_no_loss(c, law):
    def problem_with(loss):
        return dgv.Problem(c.mesh, **law(loss), cell_tags=halves(c.mesh))

    flux = dgv.Flux(zeta=0.5)
    objective = objective_for(problem_with(c.constant("loss", 0)), c, flux=flux)
    value, (slope,) = objective([0.0])
    one_sided = (4 * objective.value([1e-5]) - objective.value([2e-5]) - 3 * value) / 2e-5
    assert slope == pytest.approx(one_sided, rel=1e-6, abs=0)

    lossy = problem_with(fem.Constant(c.mesh, 0.01))
    (found,) = dgv.solve_shots(lossy, [SILENT], flux=flux, **RUN)
    expected = np.trapezoid(found.traces**2, found.times, axis=0).sum() / 2
    assert objective.value([0.01]) == pytest.approx(expected, rel=1e-10, abs=0)


def test_power_law_q_beside_a_kink_in_its_weights(c):
    kernel = dgv.PowerLawQ(c.constant("Q", 32.004), 0, frequency=4, band=(1, 20))
    objective = objective_for(dgv.Problem(c.mesh, B=kernel), c)
    expected = central_difference(objective, objective.x, objective.x)
    assert objective(objective.x)[1] @ objective.x == pytest.approx(expected, rel=1e-7, abs=0)


@pytest.mark.long
def test_a_step_along_the_gradient_keeps_a_matrix_symmetric():
    c = Controls(box("triangle"))
    A = c.constant("A", [[1, 0.1], [0.1, 0.8]])
    problem = dgv.Problem(c.mesh, A=A, B=dgv.Prony(0.2, 0.1), bcs=[dgv.Absorbing("xmax")])
    (shot, _) = shots_in(problem)
    objective = objective_for(problem, c, dgv.Shot(shot.sources, shot.receivers, np.zeros((61, 4))))
    x = objective.x
    _, gradient = objective(x)
    direction = gradient / np.abs(gradient).max()
    expected = central_difference(objective, x, direction)
    assert gradient @ direction == pytest.approx(expected, rel=1e-6, abs=0)


@pytest.mark.long
def test_a_control_is_followed_into_its_parts(c):
    pair = c.function("pair", [1, 1.2], ("P", 1))
    assert_exact(objective_for(dgv.Problem(c.mesh, rho=pair[0], A=pair.sub(1)), c), c)


@pytest.mark.parametrize("record", ["q", "sigma"])
def test_shots_without_receivers_or_sources(c, record):
    problem = dgv.Problem(c.mesh, A=c.function("A", 1), u1=1)
    deaf = dgv.Shot(SOURCE, np.zeros((0, 1)), np.zeros((61, 0, 1)))
    mute = dgv.Shot([], RECEIVERS, np.ones((61, 2, 1)))
    assert_exact(dgv.Objective(problem, c["A"], [deaf, mute], record=record, **RUN), c)


@pytest.mark.long
@pytest.mark.serial
def test_the_pressure_in_a_solid_that_a_control_would_make_anisotropic():
    c = Controls(box("hexahedron"))
    A = np.diag([1.0, 1, 1, 0.5, 0.5, 0.5]).tolist()
    A[0][0] = c.constant("first", 1)
    problem = dgv.Problem(c.mesh, A=A)
    (shot, _) = shots_in(problem)
    shot = dgv.Shot(shot.sources, shot.receivers, np.zeros((9, 4)))
    run = {"T": 0.06, "steps": 8, "method": METHODS["verlet"], "record": "pressure"}
    assert_exact(objective_for(problem, c, shot, **run), c)


def _silent(shape):
    return dgv.Shot(SOURCE, RECEIVERS, np.zeros(shape))


@pytest.mark.long
def test_a_moving_load_a_delayed_wavelet_and_a_derivative_of_a_control(c):
    x = ufl.SpatialCoordinate(c.mesh)[0]
    speed, delay = c.constant("speed", 0.5), c.constant("delay", 0.05)
    times = np.linspace(0, 0.3, 31)
    wavelet = dgv.Samples(times, np.sin(np.pi * times / 0.3) ** 3)
    potential = c.function("potential", 1, ("P", 2))
    problem = dgv.Problem(
        c.mesh,
        A=1 + potential.dx(0) ** 2,
        f=lambda t: ufl.exp(-30 * (x - speed * t) ** 2) + x * wavelet(t - delay),
        bcs=[dgv.Dirichlet("xmin", lambda t: 0.1 * ufl.sin(9 * t + 1))],
        B=dgv.Prony(c.constant("g", 0.3), 0.05),
    )
    objective = objective_for(problem, c)
    assert_exact(objective, c)

    # The samples' pieces follow the delay.
    later = objective.x
    later[1] = 0.17
    value = objective.value(later)
    fixed = dgv.Problem(
        c.mesh,
        A=problem.A,
        f=lambda t: ufl.exp(-30 * (x - 0.5 * t) ** 2) + x * wavelet(t - 0.17),
        bcs=[dgv.Dirichlet("xmin", lambda t: 0.1 * ufl.sin(9 * t + 1))],
        B=dgv.Prony(0.3, 0.05),
    )
    (found,) = dgv.solve_shots(fixed, [SILENT], **RUN)
    assert value == pytest.approx(np.trapezoid(found.traces**2, found.times, axis=0).sum() / 2)


@pytest.mark.parametrize("method", METHODS)
def test_initial_data_alone(c, method):
    problem = dgv.Problem(
        c.mesh, B=dgv.Prony(0.3, 0.05), u0=c.function("u0", 0.1, ("P", 1)), u1=c.function("u1", 1)
    )
    assert_exact(objective_for(problem, c, method=METHODS[method]), c)


@pytest.mark.parametrize("steps", [1, 2, 3])
def test_a_run_of_very_few_steps(c, steps):
    problem = prony(c, [dgv.Absorbing("xmax")])
    objective = objective_for(
        problem, c, _silent((steps + 1, 2)), steps=steps, T=0.008 * steps, record="v"
    )
    x = objective.x
    _, gradient = objective(x)
    assert gradient @ x == pytest.approx(central_difference(objective, x, x), rel=1e-6)


# Refusals


def test_controls_without_a_gradient_are_refused_by_name(c):
    A, idle = c.function("A", 1), c.function("idle", 1)
    level, rate = c.constant("level", 0.5), c.function("rate", 5, ("P", 1), swing=0)
    x = ufl.SpatialCoordinate(c.mesh)[0]
    problem = dgv.Problem(
        c.mesh,
        A=A * ufl.conditional(ufl.gt(x, level), 1, 2),
        B=lambda t, s: -ufl.exp(rate * (s - t)),
        bcs=[dgv.Neumann("xmax", c.constant("traction", 1))],
    )
    for control, error, message in [
        (idle, ValueError, r"not depend on controls\[1\], the Function 'idle'"),
        (level, NotImplementedError, r"controls\[1\], a Constant, .* only in conditions"),
        (rate, NotImplementedError, "'rate', cannot be differentiated: it is in a rate of B"),
        (c["traction"], NotImplementedError, r"controls\[1\].* value of bcs\[0\]"),
        (A, ValueError, "'A', is among the controls twice"),
        (2 * A, TypeError, r"controls\[1\] must be a fem.Function or a fem.Constant"),
        (fem.Constant(box("interval"), 1.0), ValueError, "another mesh"),
    ]:
        with pytest.raises(error, match=message):
            dgv.Objective(problem, [A, control], [SILENT], **RUN)


def test_a_control_in_the_rate_of_t_alone_is_refused(c):
    rate = c.constant("rate", 5)
    with pytest.raises(NotImplementedError, match=r"controls\[0\].* multiplies t or s alone"):
        objective_for(dgv.Problem(c.mesh, B=lambda t, s: -ufl.exp(5 * s - rate * t)), c)


def test_a_modulus_that_does_not_follow_its_q_is_named(c, caplog):
    kernel = dgv.ConstantQ(c.function("Q", 10), band=(1, 20), terms=3)
    objective_for(dgv.Problem(c.mesh, A=kernel.unrelaxed_modulus(1, 4), B=kernel), c)
    said = "unrelaxed_modulus keeps the values that controls[0], the Function 'Q'," in caplog.text
    assert said == (c.mesh.comm.rank == 0)


@pytest.mark.partition
def test_ranks_that_differ_in_x_are_refused(c):
    world = MPI.COMM_WORLD
    objective = objective_for(dgv.Problem(c.mesh, A=c.function("A", 1)), c)
    x, is_last = objective.x, world.rank == world.size - 1
    assert objective.value(x + 1e-15 * is_last) == pytest.approx(objective.value(x))
    with pytest.raises(ValueError, match="finite"):
        objective(x * (np.nan if is_last else 1))
    if world.size > 1:
        with pytest.raises(ValueError, match=r"same on all ranks, but for controls\[0\]"):
            objective(x + 0.01 * is_last)


def test_a_value_at_which_there_is_no_derivative(c):
    objective = objective_for(dgv.Problem(c.mesh, A=1 + ufl.sqrt(c.constant("m", 0))), c)
    with pytest.raises(
        ValueError, match=r"controls\[0\].* cannot be differentiated at its present"
    ):
        objective([0.0])


@pytest.mark.parametrize(
    ("more", "reason"),
    [
        ({"method": dgv.Explicit(local=True)}, "short steps act as a mass"),
        ({"method": dgv.Explicit(dtype=np.float32)}, "single precision"),
        ({"method": dgv.Implicit(order=4)}, "no transpose"),
        ({"method": dgv.Implicit(history="full")}, "recursion"),
        ({"method": dgv.Implicit(), "flux": dgv.Flux(kappa=1)}, "kappa = 0"),
    ],
)
def test_methods_without_a_gradient_are_refused_with_the_reason(c, more, reason):
    with pytest.raises(NotImplementedError, match=reason):
        objective_for(dgv.Problem(c.mesh, A=c.constant("A", 1)), c, **more)


def test_a_kernel_that_is_no_sum_of_exponentials_is_refused(c):
    b = c.constant("b", 1)
    with pytest.raises(NotImplementedError, match="sum of exponentials"):
        objective_for(dgv.Problem(c.mesh, B=lambda t, s: -b / (1 + t * s)), c)


def test_bad_arguments(c):
    problem = dgv.Problem(c.mesh, A=c.constant("A", 1))
    with pytest.raises(ValueError, match="shot 0: it has no observations"):
        objective_for(problem, c, dgv.Shot(SOURCE, RECEIVERS))
    with pytest.raises(ValueError, match="one record"):
        objective_for(problem, c, record=["u", "v"])
    with pytest.raises(ValueError, match="memory = 10 bytes is too little"):
        objective_for(problem, c, memory=10)
    with objective_for(problem, c) as objective, pytest.raises(ValueError, match="' 1 values"):
        objective([1, 2])
    with pytest.raises(RuntimeError, match="closed"):
        objective([1.0])


# Later models


def test_an_unstable_model_names_the_steps_that_it_needs(c):
    problem = dgv.Problem(c.mesh, A=c.constant("A", 1))
    objective = objective_for(problem, c)
    before = objective([1.1])
    with pytest.raises(dgv.ModelError, match="unstable") as caught:
        objective([100.0])
    assert (caught.value.x, objective.x) == ([100], [1.1])
    assert objective([1.1]) == before

    steps = caught.value.steps
    finer = objective_for(problem, c, _silent((steps + 1, 2)), steps=steps)
    assert np.isfinite(finer.value([100.0]))


@pytest.mark.parametrize(
    ("x", "cause"),
    [
        ([-1, 1, 20], "rho must be positive"),
        ([1, -1, 20], "vp must be"),
        ([1, 1, 0.5], "Qp must be"),
    ],
)
def test_a_model_that_is_not_physical(c, x, cause):
    values = {name: c.constant(name, value) for name, value in (("rho", 1), ("vp", 1), ("Qp", 20))}
    objective = objective_for(
        dgv.Problem(c.mesh, material=dgv.Material(**values, vs=0, frequency=5)), c
    )
    before = objective.value(objective.x)
    with pytest.raises(dgv.ModelError, match=f"not physical: {cause}") as caught:
        objective.value(x)
    assert caught.value.steps is None
    assert objective.value(objective.x) == before


def test_a_first_model_that_has_changed_since_the_problem_was_made_is_checked(c):
    material = dgv.Material(rho=1, vp=c.constant("vp", 1), vs=0)
    problem = dgv.Problem(c.mesh, material=material)
    c["vp"].value = -1
    with pytest.raises(ValueError, match="vp must be positive"):
        objective_for(problem, c)


def test_initial_data_that_a_model_makes_infinite(c):
    objective = objective_for(dgv.Problem(c.mesh, u1=1 / c.constant("m", 1)), c)
    with pytest.raises(dgv.ModelError, match="not physical: u1"):
        objective([0.0])
    assert objective.x == [1]


@pytest.mark.parametrize(("Qp", "cause"), [(30.5, "has crossed the limit"), (60, "gain energy")])
def test_from_quality_is_checked_again(Qp, cause):
    c = Controls(box("triangle"))
    B = dgv.Isotropic.from_quality(c.constant("Qp", 20), Qs=10, band=(1, 20), terms=3)
    problem = dgv.Problem(c.mesh, A=dgv.Isotropic.from_speeds(vp=2, vs=1, rho=1), B=B)
    c["Qp"].value = 29
    problem.check_material()
    c["Qp"].value = Qp
    with pytest.raises(ValueError, match=cause):
        problem.check_material()


def test_a_warning_is_not_repeated_for_each_model(c, caplog):
    def misfit(times, traces, observed):
        logging.getLogger("dg_volterra").warning("something is amiss")
        return 0.0, traces

    objective = objective_for(dgv.Problem(c.mesh, A=c.constant("A", 1)), c, misfit=misfit)
    for A in (1, 1.1):
        objective.value([A])
    assert caplog.text.count("something is amiss") == 1


def test_ctrl_c_leaves_it_usable(c):
    presses = [0.2]

    def wavelet(t):
        if presses and t > presses[0]:
            presses.pop()
            os.kill(os.getpid(), signal.SIGINT)
        return np.sin(20 * t) ** 2

    shot = dgv.Shot(dgv.PointSource([0.4], wavelet), RECEIVERS, SILENT.observed)
    objective = objective_for(dgv.Problem(c.mesh, A=c.function("A", 1)), c, shot)
    with pytest.raises(KeyboardInterrupt):
        objective(objective.x)
    assert_exact(objective, c)


# Memory and groups


@pytest.mark.quick_cases("numerov")
@pytest.mark.parametrize("method", METHODS)
def test_the_gradient_does_not_depend_on_the_budget(method):
    def found(**memory):
        objective, _ = objective_of(EVERYTHING, method, shots=2, **memory)
        return objective(objective.x), objective._sweep

    (value, gradient), whole = found()
    assert whole.schedule.stretches == 1
    snapshot, row = whole._sizes
    for memory in (3 * snapshot + 3 * row, snapshot + 40 * row):
        (other_value, other), sweep = found(memory=memory)
        assert sweep.schedule.stretches > 1
        assert other_value == value
        assert np.abs(other - gradient).max() < 1e-12 * np.abs(gradient).max()


@pytest.mark.serial
@pytest.mark.long
def test_ten_times_the_steps_take_at_most_twice_the_memory():
    def peak(T):
        c = Controls(box("quadrilateral"))
        problem = dgv.Problem(c.mesh, A=c.function("A", 1), B=dgv.Prony(c.function("g", 0.1), 0.1))
        shot = dgv.Shot(
            dgv.PointSource([0.4, 0.4], dgv.ricker(2, 0.5)), [[0.6, 0.7]], np.zeros((11, 1))
        )
        tracemalloc.start()
        objective = objective_for(problem, c, shot, T=T, steps=100 * T, sampling=T / 10, memory=4e5)
        objective(objective.x)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    peak(1)  # It loads the routines.
    assert peak(10) < 2 * peak(1)


@pytest.mark.partition
def test_the_grouping_does_not_matter():
    world = MPI.COMM_WORLD

    def summary(comm, ensemble):
        objective, controls = objective_of(EVERYTHING, "numerov", comm, shots=2, ensemble=ensemble)
        value, gradient = objective(objective.x)
        for vector in (objective.x, gradient):
            assert all(
                np.array_equal(vector, other) for other in (ensemble or comm).allgather(vector)
            )
        return [value] + [gradient @ change for _, change in directions(objective, controls)]

    alone = summary(MPI.COMM_SELF, None)
    # On three ranks: a group that has no shot, and then groups of two ranks and of one.
    for group in (MPI.COMM_SELF, world.Split(world.rank // 2)):
        assert summary(group, world) == pytest.approx(alone, rel=1e-10, abs=0)
