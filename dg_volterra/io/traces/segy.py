"""One shot's traces in a SEG-Y or a Seismic Unix file."""

import re
import struct
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from ...base import checks, log
from ...base.arrays import Array
from ...model.recorded import Recorded
from .. import segy
from ..grids.contents import metres
from ..segy import Headers

_AUXILIARY = [*range(4, 11), *range(18, 23)]
"""The values of `trid` for time breaks, sweeps and the like."""

_DEAD = [2, 3]

# Places in the file's header that came with revision 2.
_EXACT_INTERVAL, _REVISION, _FURTHER_HEADERS = 3273, 3501, 3507


def read_segy(
    path: Path, select: Any, dim: int | None, interval: float | None, flat: bool
) -> Recorded:
    """The arguments are `load_traces`'s. With `flat`, each trace is a receiver."""
    exact_interval = _interval_of_revision_2(path)
    remedy = "if it is Seismic Unix, give format='su'"
    with segy.opened(path, remedy) as file:
        headers = segy.headers_of(file, segy.WORDS)
    chosen = _chosen(headers, select)
    headers = {name: values[chosen] for name, values in headers.items()}
    with segy.opened(path, remedy) as file:
        samples = segy.samples_of(path, file, chosen)
        intervals = segy.stated_intervals(file, headers["dt"])
        unit = metres("ft" if segy.is_in_feet(file) else "m") or 1
        text = bytes(file.text[0]).decode("ascii", "replace")

    if samples.dtype.kind in "iu":  # An integer counts in units of 2 to the power −trwf.
        samples = np.ldexp(samples.astype(float), -headers["trwf"][:, None])
    if dim is None and (said := re.search(r"THE AXES OF THE MESH ARE (.*?)\.", text)):
        dim = next((n for n, axes in segy.AXES_IN_TEXT.items() if axes == said[1]), None)
    delays = headers["delrt"]
    if np.isin(np.abs(headers["sctrh"]), 10 ** np.arange(5)).all():  # Revision 0 may have anything.
        delays = segy.scaled(delays, headers["sctrh"])
    times = _times(samples.shape[1], delays, interval or exact_interval or _interval(intervals))
    return _recorded(path, times, samples, headers, dim, flat, unit)


def read_su(
    path: Path, select: Any, dim: int | None, interval: float | None, flat: bool
) -> Recorded:
    """Likewise."""
    traces = _su_traces(path)
    traces = traces[_chosen({name: traces[name] for name in segy.WORDS}, select)]
    headers = {name: np.array(traces[name], np.int64) for name in segy.WORDS}
    interval = interval or _interval(set(headers["dt"].tolist()) - {0})
    times = _times(traces["samples"].shape[1], headers["delrt"], interval)
    return _recorded(path, times, np.array(traces["samples"]), headers, dim, flat)


def _interval_of_revision_2(path: Path) -> float | None:
    """The one that need not be whole microseconds, in seconds."""
    with path.open("rb") as file:
        head = file.read(segy.FILE_HEADER_BYTES)
    if len(head) < segy.FILE_HEADER_BYTES or head[_REVISION - 1] != 2:
        return None
    if any(head[_FURTHER_HEADERS - 1 : _FURTHER_HEADERS + 3]):
        raise ValueError("its traces have further headers, which cannot be read; export it without")
    order = "<" if segy.byte_order(path) == "little" else ">"
    (microseconds,) = struct.unpack_from(f"{order}d", head, _EXACT_INTERVAL - 1)
    return microseconds / 1e6 if 1e-9 < microseconds < 1e12 else None


def _su_traces(path: Path) -> Array:
    """In the byte order in which the traces' stated length fits the file."""
    data = np.memmap(path, np.uint8, "r")
    place = segy.WORDS["ns"][0] - 1
    fitting = []
    for order in "<>" if len(data) > segy.HEADER_BYTES else "":
        samples = int(data[place : place + 2].view(f"{order}u2")[0])
        kind = segy.su_trace(samples, order)
        if samples and len(data) % kind.itemsize == 0 and (data.view(kind)["ns"] == samples).all():
            fitting.append(data.view(kind))
    if not fitting:
        raise ValueError(
            "in neither byte order is it a row of Seismic Unix traces of one length; it may be "
            "truncated, or SEG-Y, for which give format='segy'"
        )
    # A length such as 257 reads the same both ways. Swapped samples then have wild exponents.
    return fitting[0] if len(fitting) == 1 else min(fitting, key=_roughness)


def _roughness(traces: Array) -> float:
    with np.errstate(invalid="ignore"):
        _, exponents = np.frexp(traces["samples"][:100])
    return float(np.abs(np.diff(exponents)).sum())


def _chosen(headers: Headers, select: Any) -> Array:
    """The numbers of the traces to take."""
    if select is not None and not isinstance(select, Mapping):
        raise TypeError(f"select must be a dict such as {{'fldr': 7}}, got {select!r}")
    is_chosen = ~np.isin(headers["trid"], _AUXILIARY)
    if "trid" in (select or {}) or not is_chosen.any():
        is_chosen[:] = True
    for word, wanted in (select or {}).items():
        checks.one_of("each key of select", word, list(segy.WORDS))
        present = headers[word][is_chosen]
        is_chosen &= np.isin(headers[word], checks.finite_numbers(f"select's {word}", wanted))
        if not is_chosen.any():
            raise ValueError(f"no trace has {word} = {wanted}; there are {_some(present)}")
    shots = np.unique(headers["fldr"][is_chosen])
    if select is None and 1 < len(shots) < is_chosen.sum():
        raise ValueError(
            f"it has {len(shots)} shots, whose fldr are {_some(shots)}; take one, as with "
            f"select={{'fldr': {shots[0]}}}, or all traces as one with select={{}}"
        )
    return np.flatnonzero(is_chosen)


def _some(values: Array) -> str:
    words = [f"{value:.10g}" for value in np.unique(values)]
    return ", ".join(words if len(words) <= 8 else [*words[:6], "...", words[-1]])


def _interval(stated: set[int]) -> float:
    """In seconds, from those in microseconds."""
    if len(stated) != 1:
        fault = "no sample interval"
        if stated:
            fault = f"the sample intervals {_some(np.array(list(stated)))} µs"
        raise ValueError(f"it states {fault}; give interval=, in seconds")
    return min(stated) / 1e6


def _times(count: int, delays: Array, interval: float) -> Array:
    """The delays are in milliseconds."""
    if delays.min() != delays.max():
        raise ValueError(
            f"its traces start at different times, {_some(delays)} ms; take those of one with "
            "select={'delrt': ...}"
        )
    return delays[0] / 1e3 + interval * np.arange(count)


def _recorded(
    path: Path,
    times: Array,
    samples: Array,
    headers: Headers,
    dim: int | None,
    flat: bool,
    unit: float = 1,
) -> Recorded:
    """From samples with a row for each trace. `unit` is that of lengths."""
    if len(dead := np.flatnonzero(np.isin(headers["trid"], _DEAD))):
        log.warn(
            MPI.COMM_SELF,
            "in '%s', the traces %s are marked as dead; give them no weight in a misfit, or leave "
            "them out with select={'trid': ...}",
            path,
            _some(dead),
        )
    receivers, sources = _points(headers, dim)
    numbers = np.arange(len(samples)) if flat else _by_receiver(headers["trid"], receivers)
    with np.errstate(invalid="ignore"):
        traces = np.moveaxis(samples[numbers], -1, 0).astype(float, order="C")
    if receivers is not None:
        by_receiver = receivers[numbers.reshape(len(numbers), -1)]
        if np.ptp(by_receiver, axis=1).any():
            raise ValueError(
                "its components do not list the same receivers in the same order; take one with "
                "select={'trid': ...}"
            )
        receivers = unit * by_receiver[:, 0]
    return Recorded(times, traces, receivers, None if sources is None else unit * sources)


def _points(headers: Headers, dim: int | None) -> tuple[Array | None, Array | None]:
    """Each trace's receiver, and the distinct sources. Words that are all zero say nothing."""
    if np.isin(headers["counit"], segy.ANGLES).any():
        return None, None

    def points(east: str, north: str, up: Array) -> Array:
        level = [segy.scaled(headers[word], headers["scalco"]) for word in (east, north)]
        return np.column_stack([*level, segy.scaled(up, headers["scalel"])])

    receivers = points("gx", "gy", headers["gelev"])
    sources = points("sx", "sy", headers["selev"] - headers["sdepth"].astype(float))
    # The offsets tell a source at the origin from one that is not stated.
    offsets, distances = np.abs(headers["offset"]), np.hypot(*(receivers - sources).T[:2])
    has_sources = sources.any() or (offsets.any() and (np.abs(offsets - distances) < 1).all())
    if dim is None:
        dim = 3 if receivers[:, 1].any() or sources[:, 1].any() else 2
    axes = segy.AXES[dim]
    return (
        receivers[:, axes] if receivers.any() else None,
        np.unique(sources[:, axes], axis=0) if has_sources and receivers.any() else None,
    )


def _by_receiver(kinds: Array, points: Array | None) -> Array:
    """The traces' numbers, in the shape (receivers, *the quantity's)."""
    directions = (segy.IN_LINE, segy.CROSS_LINE, segy.VERTICAL)
    components = [np.flatnonzero(kinds == kind) for kind in directions if kind in kinds]
    live = np.unique(kinds[~np.isin(kinds, _DEAD)])
    if len(live) > 1 and live.max() >= segy.PRESSURE:
        if sum(map(len, components)) < len(kinds) or len(set(map(len, components))) > 1:
            raise ValueError(
                f"its traces, whose trid are {_some(kinds)}, do not make one quantity at every "
                f"receiver; choose some, as with select={{'trid': {live[-1]}}}, or give shape="
            )
        return np.column_stack(components)

    # The components of q and sigma have no codes, but they follow each other at one point.
    numbers = np.arange(len(kinds))
    if points is None or (kinds != segy.SEISMIC).any():
        return numbers
    dim = points.shape[1]
    moves = np.flatnonzero(np.diff(points, axis=0).any(axis=1)) + 1
    run = np.gcd.reduce([*moves, len(kinds)])
    for rank in (2, 1):
        # In 3D with y = 0 throughout, the points have two coordinates.
        for size in range(max(dim, 2), 4):
            if run == size**rank:
                return numbers.reshape(-1, *rank * [size])
    return numbers
