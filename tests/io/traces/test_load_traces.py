"""Files of traces. The truth is what was saved, or bytes that are laid out here by the standard."""

import struct

import numpy as np
import pytest
from common import box

import dg_volterra as dgv

pytestmark = pytest.mark.serial
SAMPLES = np.array([[1, -118, 3], [0, 64, -5], [7, 8, 9], [2, 0, -1]])
UTM = np.array([5e5, 6.2e6, -900])


def saved(dim, name, shape, receivers=3):
    """A solution that was never solved for: its record is random."""
    rng = np.random.default_rng(0)
    cell = {1: "interval", 2: "triangle", 3: "tetrahedron"}[dim]
    problem = dgv.Problem(box(cell, 1), sources=[dgv.PointSource(UTM[:dim], np.sin)])
    points = UTM[:dim] + rng.integers(1, 4000, (receivers, dim)) / 4
    traces = rng.normal(size=(26, receivers, *shape))
    times = 0.004 * np.arange(26)
    return dgv.Solution(*4 * [None], times, traces, {}, points, problem, {name: traces})


@pytest.mark.parametrize("suffix", [".csv", ".npz", ".npy", ".sgy", ".su"])
@pytest.mark.parametrize(
    ("dim", "name", "shape", "receivers"),
    [
        (2, "u", (), 1),
        (2, "pressure", (), 4),
        (2, "v", (2,), 3),
        (2, "q", (2,), 2),
        (2, "sigma", (2, 2), 1),
        (3, "u", (3,), 3),
        (3, "sigma", (3, 3), 2),
    ],
)
def test_all_that_is_saved_loads_again(dim, name, shape, receivers, suffix, tmp_path):
    solution = saved(dim, name, shape, receivers)
    solution.save_traces(path := tmp_path / f"shot{suffix}")
    assert list(tmp_path.iterdir()) == [path]
    found = dgv.load_traces(path)
    is_seismic = suffix in (".sgy", ".su")
    assert np.array_equal(found.traces, solution.traces.astype("f4" if is_seismic else "f8"))
    assert found.times is None if suffix == ".npy" else np.allclose(found.times, solution.times)
    if suffix in (".csv", ".npy"):
        assert found.receivers is None
    else:
        assert np.array_equal(found.receivers, solution.receivers)
    assert np.array_equal(found.sources, [UTM[:dim]]) if is_seismic else found.sources is None


def test_a_line_of_receivers_in_1d_keeps_its_one_coordinate(tmp_path):
    solution = saved(1, "u", ())
    for name, dim in (("a.sgy", None), ("a.su", 1)):
        solution.save_traces(tmp_path / name)
        assert np.array_equal(
            dgv.load_traces(tmp_path / name, dim=dim).receivers, solution.receivers
        )


def ibm(value):
    """An integer below 256 as an IBM float, 0.fraction × 16². Below 16, it is not normalised."""
    return (value < 0) << 31 | 66 << 24 | abs(value) << 16 if value else 0


def write(path, order=">", code=5, head=(), words=(), samples=SAMPLES):
    """`head` and `words` are triples of a first byte, a struct's code, and a value or each's."""
    data = bytearray()
    if path.suffix != ".su":
        data += b"\x40" * 3200 + bytes(400)
        usual = [(3217, "H", 2000), (3221, "H", samples.shape[1]), (3225, "h", code)]
        for byte, kind, value in [*usual, *head]:
            struct.pack_into(order + kind, data, byte - 1, value)
    for i, row in enumerate(samples.tolist()):
        header = bytearray(240)
        for byte, kind, values in [(115, "H", len(row)), (117, "H", 2000), *words]:
            struct.pack_into(order + kind, header, byte - 1, np.resize(values, len(samples))[i])
        kind = {1: "I", 2: "i", 3: "h", 5: "f", 6: "d", 8: "b"}[code]
        data += header + struct.pack(
            order + len(row) * kind, *(map(ibm, row) if code == 1 else row)
        )
    path.write_bytes(data)
    return path


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    ("name", "code"), [*(("a.dat", c) for c in (1, 2, 3, 5, 6, 8)), ("a.su", 5)]
)
def test_formats_of_samples_scalars_and_delays(name, code, order, tmp_path):
    words = [(71, "h", [-100, 10, 0, 1]), (81, "i", [150, 2, 30, 40]), (85, "i", [700, 1, 0, 0])]
    words += [(69, "h", -10), (41, "i", -25), (45, "i", 10), (49, "i", 40), (109, "h", -4)]
    found = dgv.load_traces(write(tmp_path / name, order, code, words=words))
    assert np.array_equal(found.traces, SAMPLES.T)
    assert found.times == pytest.approx([-0.004, -0.002, 0])
    assert found.receivers.tolist() == [
        [1.5, 7, -2.5],
        [20, 10, -2.5],
        [30, 0, -2.5],
        [40, 0, -2.5],
    ]
    assert found.sources.tolist() == [[0, 0, -3]]


@pytest.mark.parametrize("order", "<>")
def test_revision_2_feet_weights_and_the_scalar_of_times(order, tmp_path):
    head = [(3501, "B", 2), (3273, "d", 0.125), (3255, "h", 2)]
    words = [(109, "h", 25), (215, "h", -10), (169, "h", [0, 1, 2, 3]), (81, "i", [0, 1, 2, 3])]
    found = dgv.load_traces(write(tmp_path / "a.sgy", order, 2, head, words))
    assert found.times == pytest.approx(0.0025 + 0.125e-6 * np.arange(3), rel=1e-12)
    assert np.array_equal(found.traces, SAMPLES.T / [1, 2, 4, 8])
    assert found.receivers[:, 0] == pytest.approx(0.3048 * np.arange(4))
    assert found.sources is None


@pytest.mark.parametrize("order", "<>")
def test_an_su_file_whose_length_reads_the_same_both_ways(order, tmp_path):
    samples = np.sin(np.arange(514) / 9).reshape(2, 257).astype("f4")
    found = dgv.load_traces(write(tmp_path / "a.su", order, samples=samples))
    assert np.array_equal(found.traces, samples.T)


def test_shots_components_and_auxiliary_traces_are_told_apart(tmp_path, caplog):
    def load(*words, **options):
        return dgv.load_traces(write(tmp_path / "a.sgy", words=words), **options)

    assert np.array_equal(load((9, "i", [7, 7, 8, 8]), select={"fldr": 8}).traces, SAMPLES[2:].T)
    assert np.array_equal(load((9, "i", [7, 7, 8, 8]), select={}).traces, SAMPLES.T)
    assert np.array_equal(load((29, "h", [6, 1, 1, 1])).traces, SAMPLES[1:].T)
    in_blocks = load((29, "h", [12, 12, 14, 14]), (81, "i", [5, 6]))
    assert np.array_equal(in_blocks.traces, SAMPLES.T[:, [[2, 0], [3, 1]]])
    assert in_blocks.receivers.tolist() == [[5, 0], [6, 0]]
    assert np.array_equal(load(shape=(2,)).traces, SAMPLES.T.reshape(3, 2, 2))
    assert load((81, "i", [5, 5, 6, 6]), (29, "h", 1), shape=()).traces.shape == (3, 4)
    assert load((81, "i", 5), (89, "h", 2)).receivers is None
    assert load((117, "H", 1000), interval=0.5).times.tolist() == [0, 0.5, 1]
    assert not caplog.records
    load((29, "h", [1, 2, 1, 1]))
    assert "the traces 1 are marked as dead" in caplog.text


@pytest.mark.parametrize(
    ("words", "options", "message"),
    [
        ([(9, "i", [7, 7, 8, 8])], {}, r"2 shots.*select=\{'fldr': 7\}"),
        ([(9, "i", [7, 7, 8, 8])], {"select": {"fldr": 9}}, "fldr = 9; there are 7, 8"),
        ([(117, "H", 1000)], {}, "intervals 1000, 2000 µs; give interval="),
        ([(109, "h", [0, 4])], {}, "start at different times"),
        ([(29, "h", [11, 12])], {}, "trid are 11, 12, do not make one quantity"),
        ([(29, "h", [12, 14]), (81, "i", [1, 2, 3, 4])], {}, "not list the same receivers"),
        ([(81, "i", [1, 2])], {"shape": (2,)}, "positions differ"),
        ([], {"shape": (3,)}, "4 traces do not make"),
        ([], {"decimal": ","}, "does not apply"),
        ([], {"format": "su"}, "neither byte order"),
    ],
)
def test_doubts_are_refused(words, options, message, tmp_path):
    with pytest.raises(ValueError, match=f"a.sgy: .*{message}"):
        dgv.load_traces(write(tmp_path / "a.sgy", words=words), **options)


@pytest.mark.parametrize("suffix", [".npz", ".npy", ".sgy", ".su"])
def test_a_truncated_file_is_refused(suffix, tmp_path):
    saved(2, "v", (2,)).save_traces(path := tmp_path / f"a{suffix}")
    whole = path.read_bytes()
    for length in (0, 100, len(whole) - 5):
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match=f"a{suffix}: "):
            dgv.load_traces(path)


@pytest.mark.parametrize(
    "text",
    [
        "  0.0E+0 1.5 2\n 2.0E-3 3 4\n",
        "\ufeffA title\r\n\r\nTime (ms);left;right\r\n0;1,5;2\r\n2;3;4\r\n",
        "T,U 0,U 1,Remarks\n0,1.5,2,checked\n0.002,3,4,\n",
        "# time [us] a b\n0 1.5 2\n2000 3 4\n",
        ",u_1,t,u_0\n0,2,0,1.5\n1,4,0.002,3\n",
    ],
)
def test_text_as_people_save_it(text, tmp_path):
    (path := tmp_path / "a.txt").write_text(text, "utf-8")
    found = dgv.load_traces(path)
    assert found.times == pytest.approx([0, 0.002])
    assert found.traces.tolist() == [[1.5, 2], [3, 4]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1\n2\n3\n", "no rows of a time and values"),
        ("0,1\n2,1\n1,1\n", "line 3: the times"),
        ("t,ux_0,uy_0,ux_1\n0,1,2,3\n", "each component of each receiver once"),
        ("t,u_0,u_1\n0,1,\n1,2,\n", "'u_1' has no values"),
        ("t,a,b\n0,1,2\nnan,3,4\n", "line 3 has no time"),
        ("t,u_0,v_0\n0,1,2\n", "another kind"),
        ("t (min),a\n0,1\n", "'min'"),
    ],
)
def test_doubtful_text_is_refused(text, message, tmp_path):
    (path := tmp_path / "a.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        dgv.load_traces(path)


def test_other_people_s_files(data):
    segyio = pytest.importorskip("segyio")
    with segyio.open(path := data / "formats/shot-gather.sgy", ignore_geometry=True) as file:
        truth = file.trace.raw[:][file.attributes(segyio.su.fldr)[:] == 3]
    assert np.array_equal(dgv.load_traces(path, select={"fldr": 3}).traces, truth.T)
    su = dgv.load_traces(data / "formats/small.su", interval=0.004)
    assert np.allclose(su.traces, dgv.load_traces(data / "formats/small.sgy").traces)
    found = dgv.load_traces(path := data / "seismograms/loh/LOH.3_prose_corrected")
    assert np.array_equal(np.column_stack([found.times, found.traces]), np.loadtxt(path))
