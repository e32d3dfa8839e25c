"""The numbers in a mesh file, and the other files that it names."""

import re
import warnings
from pathlib import Path

import numpy as np

from ...base.arrays import Array
from ..encodings import decoded
from ..reading import MissingFileError


def numbers(text: str | bytes, where: str) -> Array:
    """The numbers in a text, with white space between them, as floats."""
    data = text.encode() if isinstance(text, str) else text
    if not data.strip():
        return np.zeros(0)
    # Before version 2.3, NumPy only warns of what it cannot read.
    with warnings.catch_warnings(action="error"):
        try:
            return np.fromstring(data, sep=" ")
        except (ValueError, DeprecationWarning):
            line = next((line for line in data.splitlines() if not _is_numeric(line)), data)
    raise ValueError(
        f"the line {decoded(line.strip()[:80])!r} in {where} is not plain numbers; write them "
        "with decimal points"
    )


def _is_numeric(line: bytes) -> bool:
    try:
        list(map(float, line.split()))
    except ValueError:
        return False
    return b"_" not in line


def are_whole(values: Array) -> bool:
    """Whether all the values are whole numbers that a float holds exactly."""
    if not (np.abs(values) <= 2**53).all():
        return False
    return values.dtype.kind != "f" or bool((values == values.round()).all())


def integers(values: Array, where: str) -> Array:
    """Values that must be whole numbers, as integers."""
    if not are_whole(values):
        raise ValueError(f"{where} is damaged: it has fractions or huge values for whole numbers")
    return values.astype(np.int64)


def like_rows(data: Array, width: int, columns: slice) -> Array:
    """The rows of that width at the start of flat data that agree with the first in some columns.

    Its cost follows the size of the result, not that of the data. There may be no whole row.
    """
    rows = data[: len(data) // width * width].reshape(-1, width)
    count = 0
    while count < len(rows):
        agree = (rows[count : 2 * count + 8, columns] == rows[0, columns]).all(axis=1)
        if not agree.all():
            return rows[: count + agree.argmin()]
        count += len(agree)
    return rows


def beside(path: Path, name: str, role: str) -> Path:
    """The file that `path` calls `name`: in that place, or else in the same folder."""
    plain = name.strip().replace("\\", "/")
    for candidate in path.parent / plain, path.parent / Path(plain).name:
        try:
            if candidate.is_file():
                return candidate
        except OSError:
            continue
    raise MissingFileError(f"{path.parent / plain[:200]} {role} and is missing; copy it too")


def with_includes(path: Path, statement: re.Pattern[str], within: tuple[Path, ...] = ()) -> str:
    """A file's text, with each statement replaced by the file that its first group names."""
    if path.resolve() in within:
        raise ValueError(f"{path.name} includes itself")

    def included(match: re.Match[str]) -> str:
        other = beside(path, match[1].replace("\n", "").strip().strip("\"'"), "is included")
        return with_includes(other, statement, (*within, path.resolve()))

    return statement.sub(included, decoded(path.read_bytes()))
