"""Leaks, the compile caches, and CPUs without AVX-512."""

import gc
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest
from common import METHODS, SYSTEMS, box, bump, name_of, paper

import dg_volterra as dgv

SCRIPT = """
import sys
import dg_volterra as dgv
from common import box, distance, paper
problem = paper(box("triangle", 3))
methods = dgv.Implicit(system="monolithic"), dgv.Implicit(system="matrix-free")
found = [dgv.solve(problem, degree=1, T=1, steps=int(sys.argv[1]), method=m) for m in methods]
assert distance(*found) < 1e-8
"""


def start(cache, steps=10, **variables):
    environment = os.environ | {
        "XDG_CACHE_HOME": str(cache),
        "PYTHONPATH": os.pathsep.join(sys.path),
    }
    return subprocess.Popen(
        [sys.executable, "-c", SCRIPT, str(steps)],
        env=environment | variables,
        start_new_session=True,
    )


def libraries(cache):
    return sorted((cache / "dg_volterra").rglob("*.so"))


@pytest.mark.serial
def test_two_runs_at_once_and_then_a_new_step(tmp_path):
    assert [run.wait(300) for run in (start(tmp_path), start(tmp_path))] == [0, 0]
    compiled = libraries(tmp_path)
    assert start(tmp_path, steps=13).wait(300) == 0
    assert libraries(tmp_path) == compiled != []


@pytest.mark.serial
@pytest.mark.long
@pytest.mark.parametrize("pattern", ["forms/*.c", "routines/ldg*.lock"])
def test_a_run_killed_while_compiling(tmp_path, pattern):
    run = start(tmp_path)
    while not any((tmp_path / "dg_volterra").glob(pattern)):
        assert run.poll() is None
        time.sleep(0.005)
    os.killpg(run.pid, 9)
    run.wait()
    assert start(tmp_path).wait(120) == 0


@pytest.mark.serial
@pytest.mark.skipif(os.uname().machine != "x86_64", reason="the flags are for x86-64")
@pytest.mark.parametrize(
    "flags", ["-march=x86-64", pytest.param("-mavx2 -mfma", marks=pytest.mark.long)]
)
def test_without_avx512(flags):
    test = f"{Path(__file__).with_name('test_systems.py')}::test_routine_matches_forms"
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        test,
        "-k",
        "(triangle or quadrilateral) and not scalar",
    ]
    subprocess.run(command, env=os.environ | {"DG_VOLTERRA_CFLAGS": flags}, check=True)


def resident():
    """This process's memory, in MB."""
    gc.collect()
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


on_linux = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")


@on_linux
@pytest.mark.long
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


@on_linux
@pytest.mark.long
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
