"""Every history gives what the full one does, and the full one is the paper's midpoint sum."""

import dataclasses
import logging

import numpy as np
import pytest
import ufl
from common import COMM, METHODS, box, bump, distance, halves, name_of, shuffled

import dg_volterra as dgv


def kernels(msh):
    """Each with the history that it should get."""
    x = ufl.SpatialCoordinate(msh)
    skew = ufl.as_matrix([[1, 0.5], [-0.2, 2]])
    return {
        "exponential": (lambda t, s: ufl.exp(t - s), "recursion"),
        "disguised": (
            lambda t, s: -ufl.exp(-2 * t) * ufl.exp(2 * s) / 3 + ufl.cosh(s - t) + 0.1,
            "recursion",
        ),
        "matrix": (lambda t, s: (1 + x[0]) * ufl.exp(s - t) * skew, "recursion"),
        "by cell": (dgv.Prony([0.2, 0.3 * x[0]], [0.1 + x[1], 1e-4]), "recursion"),
        "fractional": (dgv.FractionalZener({1: 0.3, 2: 0.5}, 0.2, {1: 0.3, 2: 0.8}), "recursion"),
        "smooth": (lambda t, s: ufl.cos(t + 2 * s) / (1 + t * s), "compressed"),
        "not in t - s": (lambda t, s: ufl.exp(t - 2 * s) * skew, "compressed"),
        "rough in s": (lambda t, s: ufl.conditional(s < 0.37, 1.0, -ufl.sin(t)), "compressed"),
        "nearly singular": (lambda t, s: -0.1 / ufl.sqrt(t - s + 1e-3), "compressed"),
        "inseparable": (lambda t, s: ufl.sin(3 * x[0] * t + s * x[1]) * skew, "compressed"),
        "mixed": (
            {1: dgv.Prony(0.3, 0.1), 2: lambda t, s: ufl.cos(t * s)},
            "compressed + recursion",
        ),
    }


@pytest.mark.quick_cases("*-Explicit4", "exponential-*", "smooth-*", "mixed-*")
@pytest.mark.parametrize("method", [METHODS[0], METHODS[3]], ids=name_of)
@pytest.mark.parametrize("name", list(kernels(box("triangle", 1))))
def test_auto_is_the_full_history(name, method):
    msh = shuffled("triangle", 2)
    B, expected = kernels(msh)[name]
    problem = dgv.Problem(msh, B=B, u0=bump(msh), u1=1, cell_tags=halves(msh))
    auto, full = (
        dgv.solve(
            problem, degree=2, T=1, steps=130, method=dataclasses.replace(method, history=history)
        )
        for history in ("auto", "full")
    )
    assert (auto.stats["history"], full.stats["history"]) == (expected, "full")
    assert distance(auto, full) < (1e-10 if expected == "recursion" else 1e-8)


@pytest.mark.quick_cases("fractional-matrix-free")
@pytest.mark.parametrize("system", ["condensed", "matrix-free"])
@pytest.mark.parametrize(
    "name", [pytest.param("fractional", marks=pytest.mark.partition), "inseparable"]
)
def test_on_hp_meshes(name, system):
    msh = dgv.refine(box("triangle", 2), lambda x: x[1] < 0.5)
    problem = dgv.Problem(msh, B=kernels(msh)[name][0], u0=bump(msh), cell_tags=halves(msh))
    found, yardstick = (
        dgv.solve(problem, degree=lambda x: 1 + (x[0] > 0.5), T=1, steps=60, method=method)
        for method in (
            dgv.Implicit(system=system),
            dgv.Implicit(system="monolithic", history="full"),
        )
    )
    assert distance(found, yardstick) < 1e-8


@pytest.mark.partition
@pytest.mark.parametrize(
    ("cell", "terms", "method", "fields"),
    [
        ("quadrilateral", 4, METHODS[3], 4 + 2 + 2),
        ("quadrilateral", 3, METHODS[0], 3 + 1 + 1),
        ("quadrilateral", 3, dgv.Implicit(4, system="condensed"), 3 + 2 + 1),
        ("hexahedron", 3, METHODS[3], 3 + 2 + 1),
    ],
)
def test_a_p_wave_s_terms_share_their_fields(cell, terms, method, fields):
    """They act on the trace alone. Beside the S wave's, order 4 keeps two fields, and 2 one."""
    msh = shuffled(cell, 2)
    x = ufl.SpatialCoordinate(msh)
    problem = dgv.Problem(
        msh,
        A=dgv.Isotropic.from_speeds(vp=2, vs=1, rho=1),
        B=dgv.Isotropic.from_quality(12 + 5 * x[0], 10, (1, 20), terms),
        u0=bump(msh) * x,
        u1=x,
    )
    auto, full = (
        dgv.solve(
            problem, degree=1, T=0.2, steps=20, method=dataclasses.replace(method, history=history)
        )
        for history in ("auto", "full")
    )
    assert auto.stats["history_fields"] == fields
    assert distance(auto, full) < 1e-9


def forced(B):
    """u = x (1 + t) is forced, so sigma is 1 + t and the midpoint sum itself, which NumPy gives."""
    msh = box("interval", 2)
    x = ufl.SpatialCoordinate(msh)[0]
    bcs = [dgv.Dirichlet(lambda x: x[0] > -1, lambda t: x * (1 + t))]
    return dgv.Problem(msh, B=B, u0=x, u1=x, bcs=bcs)


@pytest.mark.quick_cases("1e-06")
@pytest.mark.parametrize("tolerance", [1e-3, 1e-6, 1e-10])
def test_compression_meets_its_tolerance(tolerance):
    problem, steps = forced(lambda t, s: ufl.cos(t + 2 * s) / (1 + t * s)), 2000
    found = dgv.solve(problem, degree=2, T=5, steps=steps, method=dgv.Implicit(tolerance=tolerance))
    s = (np.arange(steps) + 0.5) * 5 / steps
    terms = 5 / steps * np.cos(5 + 2 * s) / (1 + 5 * s) * (1 + s)
    assert (
        np.abs(found.sigma.x.array - 6 - terms.sum()).max(initial=0)
        < tolerance * np.abs(terms).sum()
    )
    assert found.stats["history"] == "compressed"
    assert found.stats["history_fields"] <= 48


@pytest.mark.quick_cases("flash")
@pytest.mark.parametrize(
    "B",
    [
        lambda t, s: ufl.exp(-(((t - s - 0.3) / 0.02) ** 2)),
        lambda t, s: (
            ufl.exp(-(((t - 0.7003) / 0.001) ** 2)) * ufl.cos(40 * s) * 50 + 1 / (1 + t * s)
        ),
        lambda t, s: ufl.cos(300 * t * s),
    ],
    ids=["echo", "flash", "chirp"],
)
def test_a_kernel_with_sharp_features_is_compressed_rightly(B, caplog):
    msh = box("interval", 2)
    problem = dgv.Problem(msh, B=B, u0=bump(msh))
    with caplog.at_level(logging.WARNING, "dg_volterra"):
        auto, full = (
            dgv.solve(problem, degree=2, T=1, steps=800, method=dgv.Explicit(2, h))
            for h in ("auto", "full")
        )
    assert (auto.stats["history"], full.stats["history"]) == ("compressed", "full")
    assert auto.stats["history_fields"] < 100
    assert distance(auto, full) < 1e-8
    assert "the full history is kept" not in caplog.text


@pytest.mark.quick_cases("window-Implicit2")
@pytest.mark.parametrize("method", METHODS[::2], ids=name_of)
@pytest.mark.parametrize(
    ("B", "of_age"),
    [
        (
            lambda t, s: ufl.exp(-(((t - s - 0.3) / 0.002) ** 2)),
            lambda age: np.exp(-(((age - 0.3) / 0.002) ** 2)),
        ),
        (
            lambda t, s: ufl.conditional(t - s < 0.2, -1.0, 0.0),
            lambda age: np.where(age < 0.2, -1.0, 0.0),
        ),
    ],
    ids=["echo", "window"],
)
def test_a_kernel_too_sharp_to_compress_keeps_the_full_history(B, of_age, method, caplog):
    steps = 800
    with caplog.at_level(logging.WARNING, "dg_volterra"):
        found = dgv.solve(forced(B), degree=2, T=1, steps=steps, method=method)
    assert found.stats["history"] == "full"
    assert ("the full history is kept" in caplog.text) == (COMM.rank == 0)
    if isinstance(method, dgv.Implicit):
        s = (np.arange(steps) + 0.5) / steps
        memory = np.mean(of_age(1 - s) * (1 + s))
        assert np.abs(found.sigma.x.array - 2 - memory).max(initial=0) < 1e-8 * abs(memory)


def test_the_fields_of_a_singular_kernel_grow_like_log_n():
    msh = box("interval", 2)
    problem, counts = dgv.Problem(msh, B=dgv.FractionalZener(0.5, 0.3, 0.5)), []
    for steps in (1e3, 1e5, 1e7):
        with dgv.Solver(problem, degree=2, dt=1 / steps, T=1) as solver:
            counts.append(solver.stats["history_fields"])
    assert counts[1] <= 80
    assert counts[2] - counts[1] <= 1.3 * (counts[1] - counts[0])


@pytest.mark.parametrize("B", [dgv.PowerLaw(0.1, 0.5), lambda t, s: ufl.cos(t * s)])
def test_a_history_that_needs_a_horizon_asks_for_it(B):
    problem = dgv.Problem(box("interval", 2), B=B)
    with pytest.raises(ValueError, match="final time: give the Solver T="):
        dgv.Solver(problem, degree=2, dt=0.1)
    with dgv.Solver(problem, degree=2, dt=0.1, T=0.3) as solver:
        for _ in range(3):
            solver.step()
        with pytest.raises(RuntimeError, match="would pass T"):
            solver.step()


@pytest.mark.parametrize("B", [dgv.Prony(0.1, 1), lambda t, s: ufl.cos(t * s)])
def test_a_history_that_cannot_fit_is_refused(B):
    problem = dgv.Problem(box("triangle", 32), B=B)
    with pytest.raises(
        MemoryError, match=r"1,000,000,00\d fields, needs [\d,.]+ GB.*history='auto'"
    ):
        dgv.solve(problem, degree=2, T=1, steps=10**9, method=dgv.Implicit(history="full"))
