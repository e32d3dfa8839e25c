"""Records through a restart and through Ctrl-C. The truth is the run that never stopped."""

import signal

from mpi4py import MPI

import numpy as np
import pytest
from common import COMM, METHODS, name_of
from stored_runs import FOLDERS, solve

import dg_volterra as dgv
from dg_volterra.records import memory


def assert_same_records(found, whole):
    for name, record in found.records.items():
        expected = whole.records[name]
        assert np.abs(record - expected).max() < 1e-10 * np.abs(expected).max(), name


@pytest.mark.partition
@pytest.mark.quick_cases("records-Explicit4")
@pytest.mark.parametrize(
    "name", [*(f"records-{name_of(method)}" for method in METHODS), "compressed-Explicit4"]
)
def test_the_ranks_and_the_sampling_may_change(name, shared_tmp):
    path = shared_tmp / "run.ckpt"
    options = {"record": ["sigma", "v", "u", "q"], "receivers": [(0.5, 0.5), (0.2, 0.5), (1, 0.4)]}
    whole = solve(name, output=dgv.Checkpoint(path, times=0.15), sampling=None, **options)
    alone = shared_tmp / f"{COMM.rank}.ckpt"
    later = dgv.Checkpoint(alone, times=0.3)
    solve(name, MPI.COMM_SELF, restart=path, output=later, sampling=0.07, **options)
    COMM.barrier()
    assert_same_records(solve(name, restart=shared_tmp / "0.ckpt", sampling=None, **options), whole)


def test_fewer_records_may_be_asked_for_and_no_others():
    name = "records-Explicit4"
    fewer = solve(name, restart=FOLDERS[2] / f"{name}.ckpt", record="pressure")
    assert_same_records(fewer, solve(name, restart=FOLDERS[2] / f"{name}.ckpt"))
    with pytest.raises(ValueError, match=r"the past of \['u'\], and not that of \['v'\]"):
        solve("solid-Explicit4", restart=FOLDERS[2] / "solid-Explicit4.ckpt", record=["u", "v"])


@pytest.mark.quick_cases("1")
@pytest.mark.parametrize("stop", [1, 9])
def test_ctrl_c_leaves_a_checkpoint_with_the_records(stop, shared_tmp):
    name, path = "records-Explicit4", shared_tmp / "run.ckpt"

    def interrupt(solver):
        if solver.stats["steps"] == stop and COMM.rank == 0:
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        solve(name, output=dgv.Checkpoint(path), callback=interrupt)
    assert_same_records(solve(name, restart=path), solve(name))


@pytest.mark.long
def test_a_reading_that_is_broken_off_spoils_no_later_one(monkeypatch):
    advance = memory._Recursion.advance

    def broken(*arguments):
        advance(*arguments)
        raise KeyboardInterrupt

    def read(solver):
        if solver.stats["steps"] == 5:
            assert len(solver.traces) == 3
        if solver.stats["steps"] == 20:
            with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
                patch.setattr(memory._Recursion, "advance", broken)
                solver.traces  # noqa: B018

    assert_same_records(solve("records-Explicit4", callback=read), solve("records-Explicit4"))
