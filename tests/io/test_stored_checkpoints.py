"""Released checkpoints keep opening. The truth is what their release went on to compute."""

import numpy as np
import pytest
from stored_runs import FOLDERS, NAMES_OF_FORMAT, results, solve

import dg_volterra as dgv
from dg_volterra.io.checkpoints.keys import IMPLIED_BY_FORMAT_1
from dg_volterra.medium.defaults import Defaults

CASES = [(version, name) for version, names in NAMES_OF_FORMAT.items() for name in names]


def assert_as_released(version, name, found):
    released = np.load(FOLDERS[version] / f"{name}.npz")
    for key, ours in results(found).items():
        assert np.abs(ours - released[key]).max() < 1e-10 * np.abs(released[key]).max(), key


@pytest.mark.parametrize(("version", "name"), CASES)
def test_a_released_checkpoint_resumes(version, name):
    path, times = FOLDERS[version] / f"{name}.ckpt", []
    assert path.read_bytes()[8] == version
    found = solve(name, restart=path, callback=lambda solver: times.append(solver.t - solver.dt))
    assert_as_released(version, name, found)
    assert times[0] == pytest.approx(0.3 if name.startswith("compressed") else 0.15)


@pytest.mark.parametrize("name", ["solid-Explicit4", "pml_2d-Implicit2", "many_regions-Explicit4"])
def test_a_run_keeps_the_defaults_of_format_1_through_later_checkpoints(name, shared_tmp):
    later = shared_tmp / "later.ckpt"
    solve(name, restart=FOLDERS[1] / f"{name}.ckpt", output=dgv.Checkpoint(later, times=0.3))
    assert_as_released(1, name, solve(name, restart=later))


@pytest.mark.long
@pytest.mark.parametrize("name", NAMES_OF_FORMAT[1])
def test_with_those_defaults_a_run_from_the_start_gives_the_released_traces(name, monkeypatch):
    monkeypatch.setattr(
        "dg_volterra.solver.CURRENT", Defaults.named(IMPLIED_BY_FORMAT_1["defaults"])
    )
    assert_as_released(1, name, solve(name))
