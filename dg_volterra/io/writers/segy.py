"""Gathers as SEG-Y, revision 1, and as Seismic Unix files. Nothing here communicates."""

import math
from pathlib import Path

from mpi4py import MPI

import numpy as np

from ...base import log
from ...base.arrays import Array
from ..segy import (
    AXES,
    AXES_IN_TEXT,
    CROSS_LINE,
    IN_LINE,
    PRESSURE,
    SEISMIC,
    VERTICAL,
    WORDS,
    Headers,
    su_trace,
)
from .gather import Gather
from .replacing import replacing

_IEEE_FLOAT = 5
_SIGNED, _UNSIGNED, _LONG = 2**15 - 1, 2**16 - 1, 2**31 - 1


def write(path: Path, gather: Gather) -> None:
    """Write a file of the kind that its suffix names, or raise before it is touched."""
    is_su = path.suffix.lower() == ".su"
    try:
        headers = _headers(gather)
        samples = _single_precision(gather.columns.T)
    except ValueError as error:
        raise ValueError(f"cannot write '{path}': {error}") from None
    with replacing(path) as partial:
        if is_su:
            _write_su(partial, headers, samples)
        else:
            _write_segy(partial, headers, samples, _text(gather, headers))
    for doubt in _doubts(gather, headers, is_su):
        log.warn(MPI.COMM_SELF, "in '%s', %s", path, doubt)


def _headers(gather: Gather) -> Headers:
    """The words that are filled in."""
    _, receivers, components = gather.by_component.shape
    microseconds = _microseconds(gather.interval)
    if len(gather.times) > _UNSIGNED:
        raise ValueError(
            f"a trace may have {_UNSIGNED:,} samples, and these have {len(gather.times):,}; give "
            "a longer sampling="
        )
    offsets = gather.offsets
    source = np.zeros_like(gather.receivers[:1]) if offsets is None else gather.sources
    points = _east_north_up(np.vstack([source, gather.receivers]))
    level, scalco = _scaled(points[:, :2])
    up, scalel = _scaled(points[:, 2])
    by_receiver = {
        "gx": level[1:, 0],
        "gy": level[1:, 1],
        "gelev": up[1:],
        "offset": np.zeros(receivers) if offsets is None else np.rint(offsets),
    }
    numbers = 1 + np.arange(receivers * components)
    words = {name: np.repeat(values, components) for name, values in by_receiver.items()}
    words |= {"tracl": numbers, "tracr": numbers, "tracf": numbers}
    words |= {"trid": np.tile([_kind(gather, axes) for axes in gather.axes], receivers)}
    shared = {"sx": level[0, 0], "sy": level[0, 1], "selev": up[0], "fldr": 1, "counit": 1}
    shared |= {"scalco": scalco, "scalel": scalel, "ns": len(gather.times), "dt": microseconds}
    words |= {name: np.full(len(numbers), value) for name, value in shared.items()}
    return {name: values.astype(np.int64) for name, values in words.items()}


def _microseconds(interval: float) -> int:
    exact = 1e6 * interval
    whole = round(exact)
    if 1 <= whole <= _UNSIGNED and math.isclose(exact, whole, rel_tol=1e-9):
        return whole
    remedy = f"give sampling={min(math.floor(exact), _SIGNED) / 1e6:g}, or save to .npz"
    if exact < 1:
        remedy = "save to .npz or .csv, or take to_obspy(), which hold any interval"
    raise ValueError(
        f"its interval must be a whole number of microseconds from 1 to {_UNSIGNED}, and that of "
        f"these traces is {exact:.10g}; {remedy}"
    )


def _east_north_up(points: Array) -> Array:
    """The last of 2 or 3 axes is the elevation."""
    dim = points.shape[1]
    placed = np.zeros((len(points), 3))
    placed[:, AXES[dim]] = points
    return placed


def _scaled(lengths: Array) -> tuple[Array, int]:
    """The lengths as 32-bit integers, and their scalar, which divides if it is negative.

    It is the coarsest that is exact, or else the finest that fits.
    """
    largest = np.abs(lengths).max()
    if 3 * largest > _LONG:  # Or an offset, which has no scalar, might not fit.
        raise ValueError(f"the coordinate {largest:g} is too large for it; save to .npz")
    for divisor in [10**n for n in range(5) if largest * 10**n <= _LONG]:
        integers = np.rint(lengths * divisor)
        if np.abs(integers / divisor - lengths).max() <= 1e-13 * largest:
            break
    return integers, 1 if divisor == 1 else -divisor


def _kind(gather: Gather, axes: str) -> int:
    if gather.name == "pressure":
        return PRESSURE
    if gather.name not in ("u", "v") or not axes:
        return SEISMIC
    if axes == "xyz"[gather.receivers.shape[1] - 1]:
        return VERTICAL
    return IN_LINE if axes == "x" else CROSS_LINE


def _single_precision(values: Array) -> Array:
    peak, limits = np.abs(values).max(), np.finfo(np.float32)
    if peak and not float(limits.tiny / limits.eps) <= peak <= float(limits.max):
        raise ValueError(
            f"its samples have single precision, which cannot hold traces whose peak is {peak:g}; "
            "scale the source, or save to .npz"
        )
    return np.ascontiguousarray(values, np.float32)


def _doubts(gather: Gather, headers: Headers, is_su: bool) -> list[str]:
    """What a reader of the file would not expect."""
    doubts = []
    if headers["dt"][0] > _SIGNED:
        doubts.append(
            f"the interval is above {_SIGNED} microseconds, which segyio and others read as "
            "negative, and then replace; ObsPy reads it"
        )
    if is_su and headers["ns"][0] > _SIGNED:
        doubts.append(f"the traces have over {_SIGNED:,} samples, which segyio cannot read as SU")
    if len(gather.sources) > 1:
        doubts.append(
            f"the source's coordinates and the offsets are zero: there are {len(gather.sources)} "
            "sources, and a header has room for one"
        )
    words = {"gx": "scalco", "gy": "scalco", "gelev": "scalel"}
    stored = np.column_stack([headers[word] / abs(headers[by]) for word, by in words.items()])
    error = np.abs(stored[:: len(gather.axes)] - _east_north_up(gather.receivers)).max()
    gaps = np.linalg.norm(np.diff(np.vstack([gather.sources, gather.receivers]), axis=0), axis=1)
    if gaps.any() and error > 0.01 * np.median(gaps[gaps > 0]):
        doubts.append(
            f"the receivers' coordinates are rounded by up to {error:.2g}, which is over 1% of "
            "their spacing; a .npz file has them exactly"
        )
    return doubts


def _text(gather: Gather, headers: Headers) -> dict[int, str]:
    """The lines of the textual header, by their numbers."""
    axes = AXES_IN_TEXT[gather.receivers.shape[1]]
    lines = [
        "SYNTHETIC TRACES FROM DG_VOLTERRA, IN THE UNITS OF THE PROBLEM",
        f"{len(gather.receivers)} RECEIVERS OF {gather.name}, EACH WITH THESE TRACES IN TURN:",
        " ".join(axes or gather.name for axes in gather.axes),
        f"{headers['ns'][0]} SAMPLES FROM TIME 0, {headers['dt'][0]} MICROSECONDS APART",
        f"THE AXES OF THE MESH ARE {axes}. COMPONENTS POINT ALONG THEM",
        f"COORDINATES ARE ROUNDED TO {1 / abs(headers['scalco'][0]):g}, ELEVATIONS TO "
        f"{1 / abs(headers['scalel'][0]):g}, OFFSETS TO 1",
    ]
    if gather.offsets is None:
        lines.append("THERE IS NO SINGLE POINT SOURCE: SOURCE COORDINATES AND OFFSETS ARE ZERO")
    numbered = dict(enumerate(lines, start=1)) | {39: "SEG Y REV1", 40: "END TEXTUAL HEADER"}
    return {number: line.upper() for number, line in numbered.items()}


def _write_segy(path: Path, headers: Headers, samples: Array, text: dict[int, str]) -> None:
    try:
        import segyio
    except ImportError as error:
        raise ImportError("SEG-Y files need segyio: pip install 'dg-volterra[segy]'") from error
    spec = segyio.spec()
    spec.format = _IEEE_FLOAT
    spec.tracecount, spec.samples = len(samples), np.arange(samples.shape[1])
    interval = int(headers["dt"][0])
    in_ensemble = len(samples) if len(samples) <= _SIGNED else 0
    first_bytes = [WORDS[name][0] for name in headers]
    rows = np.column_stack(list(headers.values())).tolist()
    with segyio.create(path, spec) as file:
        file.text[0] = segyio.tools.create_text_header(text)
        # The traces are as recorded, and all of one length.
        file.bin.update(hdt=interval, dto=interval, ntrpr=in_ensemble, nart=0)
        file.bin.update(tsort=1, rev=1, trflag=1)
        for i, row in enumerate(rows):
            file.header[i] = dict(zip(first_bytes, row, strict=True))
            file.trace[i] = samples[i]


def _write_su(path: Path, headers: Headers, samples: Array) -> None:
    """Little-endian. segyio cannot create these."""
    traces = np.zeros(len(samples), su_trace(samples.shape[1]))
    for name, values in (headers | {"samples": samples}).items():
        traces[name] = values
    traces.tofile(path)
