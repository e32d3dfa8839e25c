"""Traces in NumPy's .npy and .npz files. Pickles are never loaded."""

from pathlib import Path

import numpy as np

from ...base.arrays import Array
from ...model.recorded import Recorded
from ..reading import through_library

_NAMES = ("times", "traces", "receivers", "sources")


def read_numpy(path: Path) -> Recorded:
    """A .npy file has the traces alone. An archive has them by name, and may have the rest."""
    with through_library("a NumPy file"), path.open("rb") as file:
        stored = np.load(file, allow_pickle=False)
        if isinstance(stored, np.ndarray):
            stored = {"traces": stored}
        present = list(stored)
        arrays = {name: stored[name] for name in _NAMES if name in present}
    if "traces" not in arrays:
        raise ValueError(f"it has no array 'traces', only {', '.join(map(repr, present))}")
    times, traces, receivers, sources = (_real(name, arrays.get(name)) for name in _NAMES)
    assert traces is not None
    if traces.ndim < 2:
        traces = traces.reshape(-1, 1)
    if times is not None and (times.shape != traces.shape[:1] or not np.isfinite(times).all()):
        raise ValueError(
            f"its traces, of shape {traces.shape}, need a finite time for each row, and its times "
            f"have the shape {times.shape}"
        )
    if receivers is not None:
        if receivers.shape[:1] != traces.shape[1:2] or not receivers.size:
            raise ValueError(
                f"its traces, of shape {traces.shape}, need a receiver for each column, and its "
                f"receivers have the shape {receivers.shape}"
            )
        receivers = receivers.reshape(len(receivers), -1)
    return Recorded(times, traces, receivers, None if sources is None else np.atleast_2d(sources))


def _real(name: str, array: Array | None) -> Array | None:
    if array is not None and array.dtype.kind not in "iuf":
        raise ValueError(f"its {name} must be real numbers, and their type is {array.dtype}")
    return None if array is None else array.astype(float, order="C")
