"""A shot's observations are matched to its records, or refused with what would match."""

import numpy as np
import pytest

import dg_volterra as dgv
from dg_volterra.inverse.observations import observed_traces
from dg_volterra.model.recorded import Recorded

pytestmark = pytest.mark.serial
TIMES = 0.004 * np.arange(11)
POINTS = np.array([(0.0, 0), (1, 0), (2, 0)])
TRACES = np.random.default_rng(0).normal(size=(11, 3, 2))
GAP = TRACES.copy()
GAP[5, 2, 1] = np.nan


def observed(given, times=TIMES):
    return observed_traces(dgv.Shot([], POINTS, given), times, (len(times), 3, 2))


def test_an_array_a_solution_a_loaded_file_and_a_path_are_alike(tmp_path):
    np.savez(path := tmp_path / "a.npz", times=TIMES, traces=TRACES, receivers=POINTS + 5e5)
    solution = dgv.Solution(*4 * [None], TIMES, TRACES, {}, POINTS, None)
    for given in (TRACES, TRACES.tolist(), solution, dgv.load_traces(path), path, str(path)):
        assert np.array_equal(observed(given), TRACES)


def test_samples_before_zero_and_after_the_end_are_left_out():
    given = Recorded(TIMES.astype(np.float32) - 0.008, GAP)
    assert np.array_equal(observed(given, TIMES[:3]), TRACES[2:5])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (None, "no observations"),
        (TRACES[:6], "6 samples.*sampling=0.008"),
        (TRACES[..., 0], r"shape \(11, 3\), but its traces have \(11, 3, 2\)"),
        (Recorded(TIMES, TRACES.reshape(11, 6)), r"shape=\(2,\)"),
        (Recorded(TIMES / 2, TRACES), "give sampling=0.002, and T=0.02 or less"),
        (Recorded(TIMES[:6], TRACES[:6]), "give sampling=0.004, and T=0.02 or less"),
        (Recorded(TIMES + 0.1, TRACES), "no sample at t = 0"),
        (Recorded(TIMES**2, TRACES), "not evenly spaced"),
        (Recorded(TIMES, GAP), "receiver 2 at t = 0.02 is nan"),
        (Recorded(TIMES, TRACES, POINTS[::-1]), "its receiver 0 is their 2"),
    ],
)
def test_a_mismatch_is_refused(given, message):
    with pytest.raises(ValueError, match=message):
        observed(given)
