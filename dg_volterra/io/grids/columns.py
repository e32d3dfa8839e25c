"""Text files with a row for each point: its coordinates, and values."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...base import checks
from ..encodings import decoded
from ..table import Table, is_number, split
from .contents import Contents, Key, chosen, direction, named_axis, si_factor
from .points import arranged

_WITH_UNIT = re.compile(r"(.*?)\s*[(\[]\s*(?:in )?(.*?)\s*[)\]]")
_SPACED_HEADING = re.compile(r"[^\s(\[]*\s*(?:\(.*?\)|\[.*?\])|\S+")


class _Heading(NamedTuple):
    name: str
    unit: str = ""


def read_columns(
    path: Path,
    variable: Key | None = None,
    coordinates: Sequence[Key] | None = None,
    decimal: str | None = None,
    holes: bool = False,
) -> Contents:
    """One column of values, on the grid of the columns of coordinates."""
    if decimal is not None:
        checks.one_of("decimal", decimal, [".", ","])
    table = Table.of(decoded(path.read_bytes()))
    headings = _headings(table)
    *across, value = places = _places(table, headings, variable, coordinates)
    headings = headings or [_Heading(f"column {i}") for i in range(len(table.columns))]
    *x, values = table.numbers(places, decimal)
    for place, along in zip(across, x, strict=True):
        if not (finite := np.isfinite(along)).all():
            raise ValueError(f"line {table.lines[finite.argmin()]} has no {headings[place].name}")

    are_named = all(direction(headings[place].name) is not None for place in across)
    is_guess = coordinates is None and not are_named
    advice = "say which columns are which, as in coordinates=(0, 1), variable=2"
    try:
        values, lines = arranged(x, values, holes)
    except ValueError as error:
        if not is_guess and len(x) > 1:
            raise
        taken = " and ".join(headings[place].name for place in across)
        raise ValueError(
            f"{error}. The values were read from {headings[value].name}, at the coordinates in "
            f"{taken}; if that is wrong, {advice}"
        ) from None
    if is_guess and 1 in values.shape:
        name = headings[across[values.shape.index(1)]].name
        raise ValueError(f"{name} is the same in every row, and may be a value or not; {advice}")
    axes = [
        named_axis(headings[place].name, line, headings[place].unit)
        for place, line in zip(across, lines, strict=True)
        if len(line) > 1
    ]
    return Contents(values.squeeze(), axes, headings[value].unit)


def _headings(table: Table) -> list[_Heading] | None:
    """Those in the nearest line above the rows that names a coordinate, or else in the nearest."""
    width = len(table.columns)
    rows = [cells for line in table.preamble if (cells := _cells(line, table.delimiter, width))]
    candidates = []
    for cells, below in zip(rows, [*rows[1:], [""] * width], strict=False):
        headings = list(map(_heading, cells))
        units = [cell.strip("()[] ") for cell in below]
        if any(map(si_factor, units)):
            headings = [
                _Heading(name, own or unit.strip("-"))
                for (name, own), unit in zip(headings, units, strict=True)
            ]
        if not any(si_factor(cell.strip("()[] ")) for cell in cells):
            candidates.append(headings)
    telling = [row for row in candidates if any(direction(name) is not None for name, _ in row)]
    return (telling or candidates)[-1] if candidates else None


def _cells(line: str, delimiter: str, width: int) -> list[str] | None:
    """A line's words, if there is one for each column. A comment may part them in its own way."""
    line = re.sub(r"^\s*(columns|fields)\s*[:=]", "", line, flags=re.I)
    for mark in delimiter + ",;\t ":
        is_plain = mark == " " and '"' not in line
        cells = _SPACED_HEADING.findall(line) if is_plain else next(split([line], mark))
        cells = [cell.strip(" \t,;'\"") for cell in cells]
        is_wordy = any(re.search(r"[^\W\d_]", cell) for cell in cells)
        # A title has only its first cell.
        fits = len(cells) >= width and not any(cells[width:]) and any(cells[1:width])
        if fits and is_wordy and not any(map(is_number, cells)):
            return cells[:width]
    return None


def _heading(cell: str) -> _Heading:
    """The name and the unit in a cell such as `x (km)`, `x_km` or `vp / km/s`."""
    if match := _WITH_UNIT.fullmatch(cell):
        return _Heading(match[1].rstrip("_ "), match[2].strip("-"))
    for match in re.finditer(r" in |\s*[_/, ]\s*", cell):
        if si_factor(cell[match.end() :]):
            return _Heading(cell[: match.start()], cell[match.end() :])
    return _Heading(cell)


def _places(
    table: Table,
    headings: list[_Heading] | None,
    variable: Key | None,
    coordinates: Sequence[Key] | None,
) -> list[int]:
    """The columns of the coordinates, and then that of the values."""
    width = len(table.columns)
    names = [heading.name for heading in headings or []]

    def place(key: Key, option: str) -> int:
        if isinstance(key, str):
            if not names:
                raise ValueError(f"it has no headings, so give {option}= as numbers from 0")
            return names.index(chosen(names, _heading(key).name, option))
        if not -width <= key < width:
            raise ValueError(f"{option}= names column {key}, but it has columns 0 to {width - 1}")
        return key % width

    numeric = [i for i, cells in enumerate(table.columns) if any(map(is_number, cells))]
    # A column with no heading among others that have one numbers the rows.
    headed = [i for i, name in enumerate(names) if not re.fullmatch(r"|Unnamed: 0", name)]
    free = [i for i in headed if i in numeric or direction(names[i]) is not None] or numeric
    if headed and all(direction(names[i]) is not None for i in free) and len(free) < 3:
        free = headed  # The values are misspelled, and the error will show how.
    value = None if variable is None else place(variable, "variable")
    if coordinates is not None:
        across = [place(key, "coordinates") for key in coordinates]
    else:
        across = _coordinates([i for i in free if i != value], names, value)
    if value is None:
        others = [i for i in free if i not in across]
        if len(others) != 1:
            choices = ", ".join(repr(names[i]) if names else str(i) for i in others)
            cause = f"has values in the columns {choices}" if others else "has no column of values"
            raise ValueError(f"it {cause}; choose one with variable=")
        value = others[0]
    if len({*across, value}) <= len(across):
        raise ValueError("coordinates= and variable= must name different columns")
    return [*across, value]


def _coordinates(free: list[int], names: list[str], value: int | None) -> list[int]:
    """The columns whose names are those of coordinates, or else all before the values."""
    directions = {i: direction(names[i]) for i in free} if names else {}
    named = [i for axis in range(3) for i in directions if directions[i] == axis]
    leading = free[:-1] if value is None else [i for i in free if i < value]
    if value is None and named and len(named) == len(free):
        named.pop()  # Heights, as in x, y and z.
    if named and len(named) == len({directions[i] for i in named}):
        return named
    if named or not 1 <= len(leading) <= 3:
        raise ValueError(
            "it is not clear which columns hold the coordinates; give their names or their numbers "
            "from 0, as in coordinates=(0, 1), variable=2"
        )
    return leading
