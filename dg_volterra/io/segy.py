"""What the readers and the writer of SEG-Y and Seismic Unix files know of the formats.

The two share the header of a trace. An SU file is only those headers, each with its samples. Bytes
count from 1, as in the standard.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..base.arrays import Array, chunks
from .reading import library, through_library

SUFFIXES = (".sgy", ".segy", ".su")

WORDS = {
    "tracl": (1, "i4"), "tracr": (5, "i4"), "fldr": (9, "i4"), "tracf": (13, "i4"),
    "ep": (17, "i4"), "cdp": (21, "i4"), "trid": (29, "i2"), "offset": (37, "i4"),
    "gelev": (41, "i4"), "selev": (45, "i4"), "sdepth": (49, "i4"), "scalel": (69, "i2"),
    "scalco": (71, "i2"), "sx": (73, "i4"), "sy": (77, "i4"), "gx": (81, "i4"), "gy": (85, "i4"),
    "counit": (89, "i2"), "delrt": (109, "i2"), "ns": (115, "u2"), "dt": (117, "u2"),
    "trwf": (169, "i2"), "cdpx": (181, "i4"), "cdpy": (185, "i4"), "iline": (189, "i4"),
    "xline": (193, "i4"), "sctrh": (215, "i2"),
}  # fmt: skip
"""Words of a trace's header, by SU's names: the first byte, and the type."""

HEADER_BYTES, FILE_HEADER_BYTES, _TEXT_BYTES = 240, 3600, 3200

SEISMIC, PRESSURE, VERTICAL, CROSS_LINE, IN_LINE = 1, 11, 12, 13, 14
"""Values of `trid`."""

ANGLES = (2, 3, 4)
"""The values of `counit` with which coordinates are no lengths."""

AXES = {1: [0], 2: [0, 2], 3: [0, 1, 2]}
"""For each dimension, which of east, north and up a mesh's axes are."""

AXES_IN_TEXT = {1: "X", 2: "X, ELEVATION", 3: "X, Y, ELEVATION"}
"""How the textual header of a file that is written here names them."""

# Places in the file's header.
_INTERVAL, _FORMAT, _MEASUREMENT_SYSTEM = 3217, 3225, 3255

_IBM_FLOAT = 1
_FORMATS = {_IBM_FLOAT, 2, 3, 5, 6, 8, 9, 10, 11, 12, 16}
"""The codes of the IBM floats, IEEE floats and integers that segyio reads."""

type Headers = dict[str, Array]
"""Some of the `WORDS`, for each trace."""


def byte_order(path: Path) -> str | None:
    """The one in which a SEG-Y file's code for its samples' format is a known one, if any."""
    with path.open("rb") as file:
        file.seek(_FORMAT - 1)
        code = file.read(2)
    if int.from_bytes(code, "big") in _FORMATS:
        return "big"
    return "little" if int.from_bytes(code, "little") in _FORMATS else None


@contextmanager
def opened(path: Path, remedy: str) -> Iterator[Any]:
    """A SEG-Y file in segyio. `remedy` is for a file that is none."""
    segyio = library("segyio", "segy")
    endian = byte_order(path)
    if endian is None:
        raise ValueError(
            f"bytes {_FORMAT} and {_FORMAT + 1} name no known format of samples, so it is damaged "
            f"or not SEG-Y; {remedy}"
        )
    with through_library("SEG-Y"), segyio.open(path, ignore_geometry=True, endian=endian) as file:
        yield file


def headers_of(file: Any, names: Iterable[str]) -> Headers:
    """Those words of an `opened` file."""
    return {name: file.attributes(WORDS[name][0])[:] for name in names}


def samples_of(path: Path, file: Any, chosen: Array | None = None) -> Array:
    """A row for each trace of an `opened` file, or for those with the `chosen` numbers."""
    if file.bin[_FORMAT] != _IBM_FLOAT:
        rows = file.trace.raw[:] if chosen is None else [file.trace.raw[int(i)] for i in chosen]
        return np.reshape(rows, (-1, len(file.samples)))

    # segyio misreads IBM floats whose first hexadecimal digit is 0, and recorders write those.
    first = HEADER_BYTES // 4
    words = np.memmap(
        path,
        "<u4" if byte_order(path) == "little" else ">u4",
        "r",
        offset=FILE_HEADER_BYTES + _TEXT_BYTES * file.ext_headers,
        shape=(file.tracecount, first + len(file.samples)),
    )
    numbers = np.arange(file.tracecount) if chosen is None else chosen
    samples = np.empty((len(numbers), len(file.samples)), np.float32)
    for part in chunks(len(numbers), len(file.samples)):
        samples[part] = _from_ibm(words[numbers[part], first:])
    return samples


def _from_ibm(bits: Array) -> Array:
    """From a sign, 7 bits of e and 24 of f: ±(f / 2²⁴) 16^(e − 64)."""
    exponents = (bits >> 24 & 0x7F).astype(np.int32)
    with np.errstate(over="ignore"):
        sizes = np.ldexp((bits & 0xFFFFFF).astype(np.float32), 4 * (exponents - 64) - 24)
    return np.where(bits >> 31, -sizes, sizes)


def is_in_feet(file: Any) -> bool:
    """Whether an `opened` file says so."""
    return bool(file.bin[_MEASUREMENT_SYSTEM] == 2)


def stated_intervals(file: Any, of_traces: Array) -> set[int]:
    """The sample intervals that an `opened` file and some of its traces state."""
    # The word has 16 bits, and segyio takes the highest for a sign.
    return {int(value) % 2**16 for value in (file.bin[_INTERVAL], *np.unique(of_traces))} - {0}


def scaled(values: Array, scalars: Array) -> Array:
    """A positive scalar multiplies, and a negative one divides."""
    scalars = scalars.astype(float)
    return values * scalars.clip(min=1) / (-scalars).clip(min=1)


def su_trace(samples: int, order: str = "<") -> np.dtype[Any]:
    """The type of a trace in an SU file: the `WORDS`, and its "samples"."""
    members = WORDS | {"samples": (HEADER_BYTES + 1, f"({samples},)f4")}
    layout: Any = {
        "names": list(members),
        "formats": [order + kind for _, kind in members.values()],
        "offsets": [byte - 1 for byte, _ in members.values()],
    }
    return np.dtype(layout)
