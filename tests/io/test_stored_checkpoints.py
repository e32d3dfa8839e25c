"""Released checkpoints keep opening. The truth is what their release went on to compute."""

import numpy as np
import pytest
from common import COMM
from stored_runs import FOLDERS, NAMES_OF_FORMAT, WITH_LEVELS, results, solve, stop_of

import dg_volterra as dgv
from dg_volterra.io.checkpoints.container import FileReader
from dg_volterra.io.checkpoints.keys import IMPLIED_BY_FORMAT_1
from dg_volterra.medium.defaults import Defaults

CASES = [(version, name) for version, names in NAMES_OF_FORMAT.items() for name in names]


def assert_as_released(version, name, found):
    released = np.load(FOLDERS[version] / f"{name}.npz")
    # Another CPU, or another partition, rounds differently.
    tolerance = 1e-4 if name.startswith("single") else 1e-10
    for key, ours in results(found).items():
        assert np.abs(ours - released[key]).max() < tolerance * np.abs(released[key]).max(), key


@pytest.mark.parametrize(("version", "name"), CASES)
def test_a_released_checkpoint_resumes(version, name):
    path, times = FOLDERS[version] / f"{name}.ckpt", []
    assert path.read_bytes()[8] == version
    found = solve(name, restart=path, callback=lambda solver: times.append(solver.t - solver.dt))
    assert_as_released(version, name, found)
    assert times[0] == pytest.approx(stop_of(name))


@pytest.mark.serial
def test_each_optional_entry_is_in_a_fixture():
    def facts(name):
        return FileReader(COMM, FOLDERS[2] / f"{name}.ckpt").facts

    for name in ("forward_absorbing-Explicit4", "forward_pml-Explicit4"):
        assert facts(name)["defaults"]["forward_damping"]
        assert "damping.earlier_fields" in facts(name)["fields"]
    for name in WITH_LEVELS:
        assert len(facts(name)["levels"]["thresholds"]) > 1
    assert "float32" in facts("single-Explicit4")["method"]
    # The S wave's four terms, two for the rule, and two that the P wave's four share.
    assert facts("narrow-Explicit4")["arrays"]["state/history.fields/2"]["shape"][0] == 4 + 2 + 2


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
