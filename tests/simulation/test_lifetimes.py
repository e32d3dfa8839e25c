"""A new shot or medium rebuilds only what goes with it, and a state can be copied and reset.

The truth is a run that was set up from nothing.
"""

import numpy as np
import pytest
import ufl
from common import METHODS, box, bump, name_of

import dg_volterra as dgv
from dg_volterra.simulation import Simulation

STEPS, DT = 60, 0.004
RECEIVERS = [(0.6, 0.55), (0.3, 0.65)]
PRONY = dgv.Prony([0.3, 0.2], [0.02, 0.5])
KERNELS = {
    "recursion": PRONY,
    "compressed": lambda t, s: -0.5 / (1 + t + 3 * s**2 + t * s),
    "full": PRONY,
}


def problem(msh, A=1.0, B=PRONY, wall=None, at=(0.45, 0.4), u0=None):
    bcs = [dgv.PML(0.25, "xmax"), dgv.Dirichlet("xmin", wall), dgv.Absorbing("ymax")]
    sources = [dgv.PointSource(at, dgv.ricker(6, 0.12))]
    return dgv.Problem(msh, A=A, B=B, bcs=bcs, sources=sources, u0=u0)


def simulation(problem, method):
    settings = {"flux": None, "dt": DT, "T": STEPS * DT, "options": {}, "receivers": RECEIVERS}
    return Simulation(problem, degree=1, method=method, **settings)


def traces(run):
    while run.state.step < STEPS:
        run.step()
    return run.recorder.read("u")


def assert_as_from_nothing(found, problem, method):
    options = {"T": STEPS * DT, "steps": STEPS, "method": method, "receivers": RECEIVERS}
    expected = dgv.solve(problem, degree=1, **options).traces
    assert np.abs(found - expected).max() < 1e-11 * np.abs(expected).max()


@pytest.mark.partition
@pytest.mark.parametrize("method", [*METHODS, dgv.Implicit(system="condensed")], ids=name_of)
def test_a_new_shot_rebuilds_only_the_shot(method, monkeypatch):
    msh = box("quadrilateral", 4)
    run = simulation(problem(msh), method)
    traces(run)
    other = problem(msh, wall=lambda t: t**3, at=(0.3, 0.3), u0=0.01 * bump(msh))
    with monkeypatch.context() as patch:
        for name in ("Discretisation", "Layout", "Medium", "make_operator", "Dynamics"):
            patch.setattr(f"dg_volterra.simulation.{name}", None)
        stepper = run.stepper
        run.change_shot(other, RECEIVERS)
    assert run.stepper is stepper
    assert_as_from_nothing(traces(run), other, method)
    run.close()


@pytest.mark.partition
@pytest.mark.parametrize("method", [*METHODS, dgv.Implicit(system="condensed")], ids=name_of)
def test_a_new_medium_leaves_the_mesh_s_part_and_the_shot_alone(method, monkeypatch):
    msh = box("quadrilateral", 4)
    run = simulation(problem(msh), method)
    traces(run)
    A = ufl.conditional(ufl.SpatialCoordinate(msh)[1] < 0.5, 0.5, 2.0)
    other = problem(msh, A=A, B=dgv.Prony(0.4, 0.1))
    with monkeypatch.context() as patch:
        for name in ("Discretisation", "Layout", "DiscreteShot"):
            patch.setattr(f"dg_volterra.simulation.{name}", None)
        run.change_medium(other)
    assert_as_from_nothing(traces(run), other, method)
    run.close()


def test_what_does_not_fit_is_refused_and_nothing_changes():
    msh, method = box("quadrilateral", 4), dgv.Explicit()
    run = simulation(problem(msh), method)
    run.step()
    with pytest.raises(ValueError, match="unstable"):
        run.change_medium(problem(msh, A=1e4))
    for other in (dgv.Problem(msh), problem(box("quadrilateral", 4))):
        for change in (run.change_medium, run.change_shot):
            with pytest.raises(ValueError, match="another mesh, kind of u, or kinds of boundary"):
                change(other)
    assert_as_from_nothing(traces(run), problem(msh), method)
    run.close()


@pytest.mark.parametrize("method", METHODS, ids=name_of)
@pytest.mark.parametrize("history", KERNELS)
def test_a_state_can_be_copied_and_reset(history, method):
    method = type(method)(method.order, history="full" if history == "full" else "auto")
    msh = box("quadrilateral", 4)
    run = simulation(problem(msh, B=KERNELS[history], u0=0.01 * bump(msh)), method)
    assert history in run.stats()["history"]

    def to_the_end(state):
        while state.step < STEPS:
            run.stepper.step(state, run.shot.load)
        return state.u.copy()

    snapshots = [run.state.copy()]
    for _ in range(20):
        run.step()
    snapshots.append(run.state.copy())
    expected = to_the_end(run.state)
    for snapshot in snapshots:
        run.state.reset(snapshot)
        assert (to_the_end(run.state) == expected).all()
        assert (to_the_end(snapshot) == expected).all()
    assert run.disc.space.dot(expected, expected) > 0
    run.close()
