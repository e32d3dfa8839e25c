"""Neither many steps nor many solvers make the process grow."""

import gc
import os
import sys
from pathlib import Path

import pytest
from common import METHODS, SYSTEMS, box, bump, name_of, paper

import dg_volterra as dgv
from dg_volterra.base.arrays import release_heap

pytestmark = [pytest.mark.long, pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")]


def resident():
    """This process's memory, in MB, without the heap's free pages, which earlier tests decide."""
    gc.collect()
    release_heap()
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


@pytest.mark.parametrize(
    "method", [dgv.Implicit(system=s) for s in SYSTEMS] + METHODS[1:], ids=name_of
)
def test_memory_is_flat_over_5000_steps(method):
    msh = box("triangle", 6)
    problem = dgv.Problem(msh, B=dgv.Prony(0.1, 1), f=lambda t: t, u0=bump(msh))
    with dgv.Solver(problem, degree=2, dt=1e-3, method=method) as solver:
        for n in range(5500):
            solver.step()
            if n == 500:
                before = resident()
        assert resident() - before < 2


def test_3000_solvers():
    problem = paper(box("triangle", 2))
    ways = [dgv.Implicit(system="condensed"), dgv.Implicit(), dgv.Explicit(), dgv.Implicit(4)]
    for n in range(3000):
        method = dgv.Implicit(system="monolithic") if n % 25 == 0 else ways[n % 4]
        with dgv.Solver(problem, degree=2, dt=0.01, method=method) as solver:
            solver.step()
            assert solver.u.x.array.size
        if n == 500:
            before = resident()
    assert resident() - before < 10
