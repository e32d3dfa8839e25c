"""What should run in the compiled sweep does, and what does not says so."""

import logging

import numpy as np
import pytest
import ufl
from common import COMM, METHODS, box, halves, name_of

import dg_volterra as dgv

ALWAYS = ("gradient", "strain", "modulus", "divergence", "load")
PRONY = dgv.Prony([0.3, 0.2], [0.02, 0.5])
QUALITY = dgv.Isotropic.from_quality(40, 25, (1, 20), 2)


def stats(problem, method, **options):
    with dgv.Solver(problem, degree=1, dt=1e-3, T=0.1, method=method, **options) as solver:
        return solver.stats


def with_memory(kind):
    msh = box("quadrilateral", 4)
    x = ufl.SpatialCoordinate(msh)
    data = {
        "prony": {"B": PRONY},
        "varying modulus": {"A": 1 + x[0], "B": PRONY},
        "by region": {"B": {1: PRONY, 2: dgv.ConstantQ(20, (1, 10))}, "cell_tags": halves(msh)},
        "quality by cell": {"B": dgv.ConstantQ(20 + 10 * x[0], (1, 10))},
        "written": {"B": lambda t, s: -ufl.exp(s - t) / 2 - ufl.exp(3 * (s - t))},
        "fitted": {"B": dgv.FractionalZener(0.3, 0.2, 0.5)},
        "solid": {"A": dgv.Isotropic(2, 1), "B": QUALITY},
        "solid by region": {
            "A": {1: dgv.Isotropic(2, 1), 2: dgv.Isotropic(7, 2)},
            "B": QUALITY,
            "cell_tags": halves(msh),
        },
    }
    return dgv.Problem(msh, **data[kind])


@pytest.mark.parametrize("method", [dgv.Implicit(), dgv.Explicit()], ids=name_of)
@pytest.mark.parametrize(
    "kind",
    [
        "prony",
        "varying modulus",
        "by region",
        "quality by cell",
        "written",
        "fitted",
        "solid",
        "solid by region",
    ],
)
def test_exponentials_are_fused(kind, method, caplog):
    found = stats(with_memory(kind), method)
    assert set(found["fused"]) == {*ALWAYS, "memory"}
    assert found["unfused"] == ()
    assert not caplog.records


@pytest.mark.parametrize("method", METHODS, ids=name_of)
@pytest.mark.parametrize("B", [None, PRONY], ids=["lossless", "prony"])
def test_a_pml_is_fused_and_in_an_explicit_step_its_damping_too(B, method):
    found = stats(dgv.Problem(box("quadrilateral", 4), B=B, bcs=[dgv.PML(0.25)]), method)
    memory = () if B is None else ("memory",)
    stages = "gradient", "stretching", "strain", *memory, "modulus", "divergence", "damping", "load"
    assert found["unfused"] == (("damping",) if method.is_implicit else ())
    assert found["fused"] == tuple(stage for stage in stages if stage not in found["unfused"])


@pytest.mark.parametrize("method", METHODS, ids=name_of)
def test_a_fused_step_never_forms_the_lagged_stress(method, monkeypatch):
    monkeypatch.setattr("dg_volterra.medium.memory.recursion.Recursion.lagged_stress", None)
    monkeypatch.setattr("dg_volterra.medium.pml.stretching.Stretching.lagged_stress", None)
    source = dgv.PointSource((0.4, 0.45), np.cos)
    problem = dgv.Problem(box("quadrilateral", 4), B=PRONY, bcs=[dgv.PML(0.25)], sources=[source])
    found = dgv.solve(problem, degree=1, T=0.05, steps=5, method=method, receivers=[source.x])
    assert found.traces[-1, 0] > 0


def test_exponentials_that_cannot_be_fused_get_a_warning(caplog):
    msh = box("quadrilateral", 4)
    y = ufl.SpatialCoordinate(msh)[1]

    def B(t, s):
        return -sum(y**n * ufl.exp(n * (s - t)) for n in range(1, 10)) / 10

    with caplog.at_level(logging.WARNING):
        found = stats(dgv.Problem(msh, B=B), dgv.Explicit())
    assert (found["fused"], found["unfused"]) == (ALWAYS, ("memory",))
    assert ("not fused" in caplog.text) == (COMM.rank == 0)


def test_a_general_kernel_runs_around_the_sweep():
    problem = dgv.Problem(box("quadrilateral", 4), B=lambda t, s: -1 / (2 + t * s))
    found = stats(problem, dgv.Explicit())
    assert (found["fused"], found["unfused"]) == (ALWAYS, ("memory",))


def test_sparse_matrices_fuse_nothing():
    found = stats(with_memory("prony"), dgv.Implicit(system="condensed"))
    assert found["fused"] == ()
    assert set(found["unfused"]) == {*ALWAYS, "memory"}
