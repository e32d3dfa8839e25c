"""SEG-Y files whose traces go down into a model."""

from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from ...base.arrays import Array
from .. import segy
from ..segy import Headers
from .contents import Axis, Contents
from .points import arranged

_POSITIONS = ("cdpx", "cdpy"), ("sx", "sy"), ("gx", "gy")  # Of the CDP, source and receiver.
_WORDS = ["scalco", "counit", "delrt", "dt", "iline", "xline", *np.ravel(_POSITIONS).tolist()]


def read_segy(path: Path, shape: tuple[int, ...] | None = None, holes: bool = False) -> Contents:
    """The traces by their positions, by their line numbers, or in the file's order and `shape`."""
    with segy.opened(path, "if it has no headers, give format='raw'") as file:
        traces = segy.samples_of(path, file)
        headers = segy.headers_of(file, _WORDS)
        unit = "ft" if segy.is_in_feet(file) else ""
        vertical = _vertical(file, headers, unit)
    if np.ptp(headers["delrt"]):
        raise ValueError("its traces start at different depths, so they do not make a grid")
    if shape is not None:
        if shape[-1] != traces.shape[1] or prod(shape) != traces.size:
            raise ValueError(
                f"it has {len(traces)} traces of {traces.shape[1]} samples, not the shape {shape}"
            )
        lack = "with shape=, its traces' positions are not used"
        across = [Axis(name, lack=lack) for name in ["x", "y", "z"][: len(shape) - 1]]
        return Contents(traces.reshape(shape), [*across, vertical])
    if len(traces) == 1:
        return Contents(traces[0], [vertical])
    values, across = _horizontal(traces, headers, unit, holes)
    return Contents(values, [*across, vertical])


def _vertical(file: Any, headers: Headers, unit: str) -> Axis:
    """Depths. Where a record in time has ms and µs, a model has metres and millimetres."""
    intervals = segy.stated_intervals(file, headers["dt"][:1])
    if len(intervals) != 1:
        stated = "two sample intervals that differ" if intervals else "no sample interval"
        return Axis("depth", down=True, lack=f"it states {stated}")
    interval = intervals.pop()
    if interval < 1000:
        lack = f"its sample interval, {interval}, may be in metres or in millimetres"
        return Axis("depth", down=True, lack=lack)
    depths = file.samples[0] + np.arange(len(file.samples)) * interval / 1000
    return Axis("depth", depths, unit, down=True)


def _horizontal(
    traces: Array, headers: Headers, unit: str, holes: bool
) -> tuple[Array, list[Axis]]:
    """The traces on their horizontal grid, with its one or two axes."""
    positions = _positions(headers)
    if np.isin(headers["counit"], segy.ANGLES).any():
        unit = "degrees"
    lines = [headers["iline"], headers["xline"]]
    if _fill_a_grid(list(positions.values())):
        values, axes = arranged(list(positions.values()), traces, holes)
        return values, [Axis(name, axis, unit) for name, axis in zip(positions, axes, strict=True)]

    lack = "its traces have no positions"
    if positions:
        step = np.median(np.linalg.norm(np.diff(list(positions.values())), axis=0))
        lack = f"its traces, about {step:.6g} apart, are on no line or grid along x and y"
    if all(map(np.ptp, lines)) and _fill_a_grid(lines):
        values, _ = arranged(lines, traces, holes)
        return values, [Axis("inline", lack=lack), Axis("crossline", lack=lack)]
    return traces, [Axis("trace", lack=lack)]


def _positions(headers: Headers) -> dict[str, Array]:
    """The traces' coordinates that vary, from the first kind of position in which any do."""
    for words in _POSITIONS:
        lengths = (segy.scaled(headers[word], headers["scalco"]) for word in words)
        scaled = zip("xy", lengths, strict=True)
        if varying := {name: along for name, along in scaled if np.ptp(along)}:
            return varying
    return {}


def _fill_a_grid(x: list[Array]) -> bool:
    """Whether points are distinct, and take more than half of the nodes of their grid."""
    if not x or len(np.unique(np.transpose(x), axis=0)) < len(x[0]):
        return False
    return prod(len(np.unique(along)) for along in x) < 2 * len(x[0])
