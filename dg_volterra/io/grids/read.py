"""Choosing a grid file's reader, and completing what the file says with what the caller does."""

import numbers
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import numpy.typing as npt

from ...base import checks
from ...base.arrays import Array
from ..encodings import narrowed
from ..paths import PathLike, checked_path
from ..reading import first_bytes, naming, reader_of, require_contents, require_file
from .arrays import read_numpy
from .columns import read_columns
from .contents import Axis, Contents, metres, si_factor
from .netcdf import read_netcdf
from .raw import read_raw
from .segy import read_segy

_READERS: dict[str, Callable[..., Contents]] = {
    "segy": read_segy,
    "netcdf": read_netcdf,
    "numpy": read_numpy,
    "raw": read_raw,
    "columns": read_columns,
}
_SIGNATURES = {rb"CDF[\1\2\5]|\x89HDF": "netcdf", rb"\x93NUMPY": "numpy"}
_SUFFIXES = {".sgy": "segy", ".segy": "segy", ".nc": "netcdf", ".npy": "numpy", ".npz": "numpy"}
_ARCHIVE = rb"PK\x03\x04(?!.{26}[^\0]*?\.npy)|\xd0\xcf\x11\xe0"


def read_grid(
    path: PathLike,
    *,
    variable: str | int | None = None,
    coordinates: Sequence[str | int] | None = None,
    shape: Sequence[int] | None = None,
    spacing: float | Sequence[float | None] | None = None,
    origin: Sequence[float | None] | None = None,
    depth: bool | None = None,
    unit: str | None = None,
    missing: float | None = None,
    holes: bool = False,
    dtype: npt.DTypeLike | None = None,
    order: str | None = None,
    offset: int | None = None,
    decimal: str | None = None,
    format: str | None = None,
) -> tuple[Array, tuple[Array, ...]]:
    """Read values on a grid, for `from_grid`. Each rank that calls it reads the whole file.

    What the file does not say, an error asks for. Lengths, speeds, densities and moduli whose unit
    the file states are converted to SI, and depths become heights.

    Args:
        path: A SEG-Y, NetCDF, NumPy or raw binary file, or text with a row for each point.
        variable: The name of the array or column to read, or a column's number from 0.
        coordinates: Likewise, the columns or NetCDF dimensions that are x, y and z; or the array of
            an .npz file for each axis of the values.
        shape: That of a raw file, or of a SEG-Y file's traces and samples.
        spacing: The step along each axis, or along all, in place of the file's coordinates. It is
            negative along an axis that falls. None keeps an axis.
        origin: The first coordinate of each axis that is returned. None keeps an axis.
        depth: Whether the last axis points down, and so is to be negated. By default it does in
            SEG-Y, and where the file says so.
        unit: That of the file's coordinates, such as `"km"`, in place of any that it states.
        missing: A value that stands for none, such as −999.25, and becomes NaN.
        holes: Whether nodes that have no row or trace become NaN. If not, they are refused.
        dtype: A raw file's type, such as `">f4"` or `"<i2"`. By default it has floats as wide as
            fit its size, in the one byte order that makes sense.
        order: `"C"` if a raw file's last axis runs fastest, as by default, or `"F"` if its first.
        offset: The bytes of a raw file's header.
        decimal: A text file's decimal mark, where its numbers leave a doubt.
        format: `"segy"`, `"netcdf"`, `"numpy"`, `"raw"` or `"columns"`, if it is not recognised.

    Returns:
        The values, as floats with NaN where they are missing, and the coordinates along each of
        their axes. Axes that the file names are in the order x, y, z.

    Raises:
        OSError: If the file is missing or cannot be opened.
        ValueError: With the file's name, if it is damaged, is no grid, or leaves something unsaid.
    """
    file = checked_path("read_grid", path)
    require_file(file, "grid file")
    options = {
        "variable": None if variable is None else _key("variable", variable),
        "coordinates": _each("coordinates", coordinates, _key),
        "shape": _each("shape", shape, checks.count),
        "holes": holes or None,
        "dtype": dtype,
        "order": order,
        "offset": offset,
        "decimal": decimal,
    }
    options = {name: value for name, value in options.items() if value is not None}
    with naming(file):
        contents = _contents(file, format, options)
        axes = _axes(contents, spacing, origin, depth, unit)
        return _values(contents, missing), axes


def _key(name: str, given: object) -> str | int:
    if isinstance(given, bool) or not isinstance(given, str | numbers.Integral):
        raise TypeError(f"{name} takes a name or a column's number, got {given!r}")
    return given if isinstance(given, str) else int(given)


def _each(name: str, given: Any, check: Callable[[str, Any], Any]) -> tuple[Any, ...] | None:
    """A list, or one item alone, with every item checked."""
    if given is None:
        return None
    items = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
    if not items:
        raise ValueError(f"{name} must not be empty")
    return tuple(check(name, item) for item in items)


def _contents(path: Path, format: str | None, options: dict[str, Any]) -> Contents:
    start = first_bytes(path)
    if format is None:
        format = _format(path.suffix.lower(), start, "shape" in options)
    contents = reader_of(format, _READERS, options)(path, **options)
    if not 1 <= contents.values.ndim <= 3 or not contents.values.size:
        raise ValueError(
            f"its values have the shape {contents.values.shape}; a grid has 1 to 3 axes"
        )
    return contents


def _format(suffix: str, start: bytes, has_shape: bool) -> str:
    if suffix != ".npz":
        require_contents(start)
        if re.match(_ARCHIVE, start, re.S):
            raise ValueError("it is a workbook or an archive; export it as CSV, or unpack it")
    for signature, format in _SIGNATURES.items():
        if re.match(signature, start):
            return format
    if suffix in _SUFFIXES:
        return _SUFFIXES[suffix]
    if start.startswith(b"PK\3\4"):
        return "numpy"
    text = narrowed(start)
    if has_shape:
        # Raw floats may well have no control character, but they are not all digits.
        return "columns" if re.fullmatch(rb"[\t-\r -~]*\n[\s\d.,;eE+-]+", text) else "raw"
    return "raw" if re.search(rb"[\0-\x08]", text) else "columns"


def _values(contents: Contents, missing: float | None) -> Array:
    stored = contents.values
    with np.errstate(invalid="ignore", over="ignore"):
        values = stored.astype(float, order="C")
        if missing is not None:
            # A file in single precision has only the nearest number to the one that is typed.
            missing = checks.real("missing", missing)
            values[np.abs(values - missing) <= 1e-6 * abs(missing)] = np.nan
        values *= si_factor(contents.unit) or 1
    return values


def _axes(
    contents: Contents, spacing: Any, origin: Any, depth: bool | None, unit: str | None
) -> tuple[Array, ...]:
    shape = contents.values.shape
    if unit is not None and metres(str(unit)) is None:
        raise ValueError(f"unit must be 'm', 'km', 'cm', 'mm', 'um' or 'ft'; got {unit!r}")
    steps, starts = _by_axis("spacing", spacing, shape), _by_axis("origin", origin, shape)
    known = zip(contents.axes, steps, strict=True)
    lacks = {axis.lack: 0 for axis, step in known if step is None and axis.coordinates is None}
    if lacks:
        wanted = [
            f"d{letter}" if axis.coordinates is None else "None"
            for letter, axis in zip(["z", "xz", "xyz"][len(shape) - 1], contents.axes, strict=True)
        ]
        raise ValueError(
            f"{', and '.join(lacks)}. For its values of shape {shape}, give "
            f"spacing=({', '.join(wanted)}), and origin= unless they start at 0"
        )

    axes = []
    for i, (axis, step, start) in enumerate(zip(contents.axes, steps, starts, strict=True)):
        down = depth if depth is not None and i == len(shape) - 1 else axis.down
        if step is None:
            line = _in_metres(axis, unit)
            line = 0 - line if down else line
        else:
            line = 0 + np.arange(shape[i]) * (-abs(step) if down else step)
        line = line if start is None else start + (line - line[0])
        rises = np.diff(line)
        if not np.isfinite(line).all() or not ((rises > 0).all() or (rises < 0).all()):
            raise ValueError(f"the coordinates along {axis.name} do not rise or fall strictly")
        axes.append(line)
    return tuple(axes)


def _by_axis(name: str, given: Any, shape: tuple[int, ...]) -> list[float | None]:
    items = list(given) if np.iterable(given) else [given] * len(shape)
    if len(items) != len(shape):
        raise ValueError(f"its values have the shape {shape}, so {name} needs {len(shape)} numbers")
    return [None if item is None else checks.real(name, item) for item in items]


def _in_metres(axis: Axis, unit: str | None) -> Array:
    assert axis.coordinates is not None
    factor = metres(unit or axis.unit or "m")
    if factor is None:
        raise ValueError(
            f"its {axis.name} is in {axis.unit!r}, which is no known length. Give spacing= in "
            "metres, or unit='m' to get the numbers as they are and convert them yourself"
        )
    return axis.coordinates.astype(float) * factor
