"""Many shots from one set-up. The truth is `solve`, set up from nothing for each."""

import os
import signal

from mpi4py import MPI

import numpy as np
import pytest
from common import COMM, box, bump, distance, name_of
from dolfinx import fem

import dg_volterra as dgv
from dg_volterra.inverse.ensemble import Ensemble
from dg_volterra.simulation import Simulation

PULSE = dgv.ricker(6, 0.12)
LINE = [(0.6, 0.55), (0.3, 0.65), (0.5, 0.5)]
OPTIONS = {"degree": 1, "T": 0.24, "steps": 40, "method": dgv.Explicit()}


def problem(comm=COMM, msh=None, **more):
    msh = msh or box("quadrilateral", 4, comm)
    bcs = [dgv.PML(0.25, "xmax"), dgv.Absorbing("ymax")]
    return dgv.Problem(msh, B=dgv.Prony([0.3, 0.2], [0.02, 0.5]), bcs=bcs, **more)


def shots(count=3, amplitude=PULSE):
    sources = [dgv.PointSource((0.2 + 0.4 * i / count, 0.4), amplitude) for i in range(count)]
    return [dgv.Shot(source, LINE[i % 3 :]) for i, source in enumerate(sources)]


def assert_same_records(found, expected, tolerance=1e-11):
    assert np.array_equal(found.times, expected.times)
    assert np.array_equal(found.receivers, expected.receivers)
    assert found.traces is next(iter(found.records.values()))
    assert list(found.records) == list(expected.records)
    for name, values in expected.records.items():
        assert np.abs(found.records[name] - values).max() < tolerance * np.abs(values).max()


@pytest.fixture
def no_steps(monkeypatch):
    monkeypatch.setattr(Simulation, "step", lambda _: pytest.fail("a step was taken"))


@pytest.mark.partition
@pytest.mark.quick_cases("Explicit4")
@pytest.mark.parametrize(
    "method",
    [
        dgv.Explicit(),
        dgv.Implicit(),
        pytest.param(dgv.Explicit(local=True), id="local"),
        pytest.param(dgv.Explicit(dtype=np.float32), id="single"),
    ],
    ids=name_of,
)
def test_a_shot_adds_its_sources_to_all_that_the_problem_has(method):
    msh = box("quadrilateral", 4)
    if method.local:
        msh.geometry.x[np.isclose(msh.geometry.x[:, 0], 0.25), 0] = 0.01
    own = dgv.PointSource((0.4, 0.7), dgv.ricker(5, 0.1))
    data = {"msh": msh, "u0": 0.01 * bump(msh), "f": lambda t: t * bump(msh)}
    options = OPTIONS | {"method": method, "record": ["v", "sigma"], "sampling": 0.02}
    if method.local:
        options["steps"] = None
    given = [*shots(2), dgv.Shot([], LINE)]
    solutions = dgv.solve_shots(problem(sources=[own], **data), given, fields=["u", "q"], **options)
    for shot, found in zip(given, solutions, strict=True):
        alone = problem(sources=[own, *shot.sources], **data)
        expected = dgv.solve(alone, receivers=shot.receivers, **options)
        assert_same_records(found, expected)
        assert distance(found, expected, ["u", "q"]) < 1e-11
        assert found.problem.sources == alone.sources
        assert set(found.stats) == set(expected.stats)
        assert found.stats["iterations"] == expected.stats["iterations"]
        assert (len(found.stats["levels"]) > 1) == method.local


def test_fields_are_kept_only_on_request_and_a_callback_sees_them_all():
    seen = {}

    def callback(number, solution):
        seen[number] = solution

    solutions = dgv.solve_shots(problem(), iter(shots(2)), callback=callback, **OPTIONS)
    assert isinstance(solutions[1], dgv.Solution)
    with pytest.raises(AttributeError, match=r"fields=\['u'\]"):
        solutions[1].plot()
    expected = dgv.solve(problem(sources=shots(2)[1].sources), receivers=LINE[1:], **OPTIONS)
    assert distance(seen[1], expected) < 1e-11
    assert_same_records(solutions[1], expected)


def test_a_callback_cannot_change_the_material():
    msh = box("quadrilateral", 4)
    A = fem.Constant(msh, 1.0)
    with pytest.raises(NotImplementedError, match="shot 0: the callback has changed"):
        dgv.solve_shots(
            problem(msh=msh, A=A), shots(), callback=lambda *_: A.value.fill(2), **OPTIONS
        )


@pytest.mark.long
def test_resolve_serves_every_shot():
    msh = box("quadrilateral", 12)
    pairs = [((0.1, 0.1), (0.9, 0.9)), ((0.6, 0.1), (0.9, 0.2))]
    given = [dgv.Shot(dgv.PointSource(x, PULSE), [y]) for x, y in pairs]
    options = {"degree": dgv.Resolve(1, 1e-3), "T": 0.1, "method": dgv.Explicit(), "record": "q"}
    degrees = dgv.solve_shots(dgv.Problem(msh), given, **options)[0].degrees
    sources = [shot.sources[0] for shot in given]
    receivers = [y for _, y in pairs]
    with dgv.Solver(dgv.Problem(msh, sources=sources), receivers=receivers, **options) as both:
        assert np.array_equal(degrees, both.degrees)
    with dgv.Solver(
        dgv.Problem(msh, sources=sources[0]), receivers=receivers[:1], **options
    ) as one:
        assert COMM.allreduce((degrees - one.degrees).sum()) > 0


@pytest.mark.partition
def test_points_are_located_once_for_all_shots(monkeypatch):
    receivers = [(0.5, 0.5), (0.0, 0.3), (-0.0, 0.3), (0.5, 0.5), (0.1, 0.9), (0.25, 0.1)]
    options = OPTIONS | {"record": ["q", "u"]}
    expected = dgv.solve(problem(sources=shots()[0].sources), receivers=receivers, **options)
    monkeypatch.setattr("dg_volterra.shot.places.locate_all", None)
    given = [*shots(), dgv.Shot(shots()[0].sources, receivers)]
    assert_same_records(dgv.solve_shots(problem(), given, **options)[-1], expected)


def test_receivers_snap_to_the_boundary():
    given = [shots()[0], dgv.Shot(shots()[1].sources, [(0.5, 0.5), (0.4, 1.01)])]
    found = dgv.solve_shots(problem(), given, snap=0.02, **OPTIONS)[1]
    assert np.allclose(found.receivers, [(0.5, 0.5), (0.4, 1)], rtol=0, atol=1e-14)
    with pytest.raises(ValueError, match=r"shot 1: receiver 1, .* more than snap = 0.001"):
        dgv.solve_shots(problem(), given, snap=0.001, **OPTIONS)


@pytest.mark.parametrize(
    ("x", "amplitude", "receivers", "message"),
    [
        ((0.5, 0.5), PULSE, [(0.5, 0.5), (2, 0)], r"receiver 1, at .* outside the mesh"),
        ((0.5, 1.5), PULSE, LINE, r"source 0, at .* outside the mesh"),
        ((0.5,), PULSE, LINE, "the PointSource .* must have 2 coordinates"),
        ((0.5, 0.5), PULSE, [0.5, 0.5], "receivers must be a list of points"),
        ((0.5, 0.5), lambda t: [t, t], LINE, "the amplitude .* must be a real number"),
    ],
)
def test_a_bad_shot_is_named_before_the_first_step(x, amplitude, receivers, message, no_steps):
    given = [*shots(90), dgv.Shot(dgv.PointSource(x, amplitude), receivers), *shots(2)]
    with pytest.raises(ValueError, match=f"shot 90: {message}"):
        dgv.solve_shots(problem(), given, **OPTIONS)


@pytest.mark.long
def test_a_pressure_that_is_unknown_is_refused_before_the_first_step(no_steps):
    solid = dgv.Problem(box("quadrilateral", 4), A=np.diag([3.0, 2, 1]))
    given = [dgv.Shot([], []), dgv.Shot([], LINE)]
    with pytest.raises(ValueError, match="shot 1: the pressure at receiver"):
        dgv.solve_shots(solid, given, record="pressure", **OPTIONS)


def test_bad_arguments_are_refused(no_steps):
    source = dgv.PointSource((0.5, 0.5), PULSE)
    for error, message, arguments in [
        (TypeError, "sources must be a list of PointSource", ([(0.5, 0.5)], LINE)),
        (ValueError, "receivers must be finite", (source, [(0, np.nan)])),
        (ValueError, r"starts with \(times, 3\)", (source, LINE, np.zeros((3, 41)))),
        (ValueError, "observed must be finite", (source, LINE, np.full((41, 3), np.nan))),
    ]:
        with pytest.raises(error, match=message):
            dgv.Shot(*arguments)
    for error, message, given, more in [
        (ValueError, "at least one Shot", [], {}),
        (TypeError, "shot 1 must be a Shot", [shots()[0], source], {}),
        (TypeError, "fields must be a list", shots(), {"fields": True}),
        (TypeError, "ensemble must be an MPI communicator", shots(), {"ensemble": 2}),
        (MemoryError, "records of 500 shots", shots(500), {"sampling": 2e-8}),
    ]:
        with pytest.raises(error, match=message):
            dgv.solve_shots(problem(), given, **OPTIONS | more)


# Ensembles. On three ranks, "uneven" has groups of two ranks and of one.


@pytest.fixture(params=["alone", "uneven", "whole"])
def group(request):
    colour = {"alone": COMM.rank, "uneven": COMM.rank % 2, "whole": 0}[request.param]
    return COMM.Split(colour)


@pytest.mark.partition
@pytest.mark.parametrize("count", [1, 4])
def test_the_results_do_not_depend_on_the_grouping(group, count):
    options = OPTIONS | {"steps": None, "record": ["u", "q"]}
    taken = []
    found = dgv.solve_shots(
        problem(group),
        shots(count),
        ensemble=COMM,
        callback=lambda number, _: taken.append(number),
        **options,
    )
    assert sorted(COMM.allreduce([] if group.rank else taken)) == list(range(count))
    expected = dgv.solve_shots(problem(MPI.COMM_SELF), shots(count), **options)
    for pair in zip(found, expected, strict=True):
        assert_same_records(*pair)


@pytest.mark.partition
def test_sums_count_each_group_once(group):
    ensemble = Ensemble(group, COMM)
    mine = ensemble.mine(7)
    assert ensemble.summed(np.array([sum(mine), len(mine)])).tolist() == [21, 7]
    assert ensemble.collected({i: i * i for i in mine}, 7) == [i * i for i in range(7)]


@pytest.mark.partition
@pytest.mark.parametrize("kind", [ZeroDivisionError, KeyboardInterrupt])
def test_a_failure_in_one_group_soon_stops_all(group, kind):
    fired = []

    def failing(t):
        if t > 0.1 and not fired and group.rank == group.size - 1:
            fired.append(t)
            os.kill(os.getpid(), signal.SIGINT) if kind is KeyboardInterrupt else 1 / 0
        return 0.0

    given = [shots(1, failing)[0], *shots(3)]
    with pytest.raises(kind):  # To their end, the other shots would take minutes.
        dgv.solve_shots(
            problem(group), given, ensemble=COMM, **OPTIONS | {"T": 3e3, "steps": 500_000}
        )
    assert len(dgv.solve_shots(problem(group), shots(), ensemble=COMM, **OPTIONS)) == 3


@pytest.mark.partition
@pytest.mark.skipif(COMM.size == 1, reason="needs several groups")
def test_groups_that_disagree_are_refused(no_steps):
    alone = problem(MPI.COMM_SELF)
    for message, given, more in [
        ("the number of shots", shots(2 + COMM.rank), {}),
        ("shot 0", shots(3)[COMM.rank :][:1], {}),
        ("the number of steps", shots(), {"steps": 40 + COMM.rank}),
    ]:
        with pytest.raises(ValueError, match=f"{message} must be the same on all ranks"):
            dgv.solve_shots(alone, given, ensemble=COMM, **OPTIONS | more)
    with pytest.raises(ValueError, match="unstable"):
        dgv.solve_shots(problem(MPI.COMM_SELF, A=1e4**COMM.rank), shots(), ensemble=COMM, **OPTIONS)


@pytest.mark.partition
@pytest.mark.skipif(COMM.size != 3, reason="needs groups of different sizes")
def test_an_ensemble_that_misses_a_group_is_refused():
    group = COMM.Split(COMM.rank % 2)
    with pytest.raises(ValueError, match="must reach all the groups"):
        dgv.solve_shots(problem(group), shots(), ensemble=COMM.Split(group.rank), **OPTIONS)
