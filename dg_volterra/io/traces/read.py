"""Choosing the reader of a file of traces, and completing what the file says."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...base import checks
from ...model.recorded import Recorded
from ..encodings import narrowed
from ..paths import PathLike, checked_path
from ..reading import first_bytes, naming, reader_of, require_contents, require_file
from ..segy import byte_order
from .arrays import read_numpy
from .segy import read_segy, read_su
from .text import read_text

_READERS: dict[str, Callable[..., Recorded]] = {
    "segy": read_segy,
    "su": read_su,
    "numpy": read_numpy,
    "text": read_text,
}
_SUFFIXES = {".sgy": "segy", ".segy": "segy", ".su": "su", ".npy": "numpy", ".npz": "numpy"}


def load_traces(
    path: PathLike,
    *,
    select: Mapping[str, int | Sequence[int]] | None = None,
    shape: Sequence[int] | None = None,
    dim: int | None = None,
    interval: float | None = None,
    decimal: str | None = None,
    format: str | None = None,
) -> Recorded:
    """Read one shot's traces, for `Shot(observed=)`. Each rank that calls it reads the whole file.

    Args:
        path: A SEG-Y, Seismic Unix or NumPy file, or text with a row for each time. All that
            `save_traces` writes is among them.
        select: Of SEG-Y or SU, the traces to take, by the values of words in their headers. With
            `{"fldr": 7}` that is one of several shots, and with `{}` all of them.
        shape: That of the quantity, such as `(2,)`, if the file has each receiver's components
            side by side and does not say so. With `()`, each trace is a receiver.
        dim: The number of coordinates of SEG-Y's or SU's points. By default they are x, y and the
            elevation, without y if that is always zero.
        interval: The time between two samples, in place of the file's.
        decimal: A text file's decimal mark, where its numbers leave a doubt.
        format: `"segy"`, `"su"`, `"numpy"` or `"text"`, if it is not recognised.

    Returns:
        An object with `times`, `traces` in the shape of a solution's, and the points `receivers`
        and `sources`. What the file does not have is None.

    Raises:
        OSError: If the file is missing or cannot be opened.
        ValueError: With the file's name, if it is damaged or leaves something in doubt.
    """
    file = checked_path("load_traces", path)
    require_file(file, "file of traces")
    if shape is not None:
        shape = tuple(checks.count("each entry of shape", n) for n in np.atleast_1d(shape))
    if dim is not None:
        checks.one_of("dim", dim, (1, 2, 3))
    if interval is not None:
        interval = checks.positive("interval", interval)
    with naming(file):
        options = {"select": select, "dim": dim, "decimal": decimal}
        recorded = _read(file, format, options, {"interval": interval, "flat": shape is not None})
        if not recorded.traces.size:
            raise ValueError("it holds no samples")
        if interval is not None:
            start = 0 if recorded.times is None else recorded.times[0]
            recorded = replace(recorded, times=start + interval * np.arange(len(recorded.traces)))
        return recorded if shape is None else _shaped(recorded, shape)


def _read(
    path: Path, format: str | None, options: dict[str, Any], hints: dict[str, Any]
) -> Recorded:
    """A reader must take all the `options` that are given, and gets the `hints` that it takes."""
    start = first_bytes(path)
    if format is None:
        format = _format(path, start)
    given = [name for name, value in options.items() if value is not None]
    reader = reader_of(format, _READERS, given)
    taken = inspect.signature(reader).parameters
    return reader(path, **{name: v for name, v in (options | hints).items() if name in taken})


def _format(path: Path, start: bytes) -> str:
    require_contents(start)
    if path.suffix.lower() in _SUFFIXES:
        return _SUFFIXES[path.suffix.lower()]
    if start.startswith(b"\x93NUMPY"):
        return "numpy"
    if b"\0" not in narrowed(start):
        return "text"
    if byte_order(path):
        return "segy"
    raise ValueError(
        "it is not SEG-Y, NumPy or text. If it is Seismic Unix, give format='su'; export a "
        "workbook as CSV; read other formats with ObsPy, and give the Shot an array"
    )


def _shaped(recorded: Recorded, shape: tuple[int, ...]) -> Recorded:
    """The same, with each run of so many columns as one receiver's."""
    traces, receivers, components = recorded.traces, recorded.receivers, math.prod(shape)
    columns = traces[0].size
    if columns % components:
        raise ValueError(f"its {columns} traces do not make receivers of shape={shape}")
    if receivers is not None:
        by_column = np.repeat(receivers, traces[0, 0].size, axis=0)
        by_receiver = by_column.reshape(-1, components, receivers.shape[1])
        if np.ptp(by_receiver, axis=1).any():
            raise ValueError(
                f"with shape={shape}, each {components} traces in a row must be one receiver's, "
                "but their positions differ"
            )
        receivers = by_receiver[:, 0]
    return replace(recorded, traces=traces.reshape(len(traces), -1, *shape), receivers=receivers)
