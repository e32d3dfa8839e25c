"""A table of numbers, found among the titles, comments and units of a delimited file."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest

import numpy as np

from ...base.arrays import Array
from ...base.checks import one_of
from .cells import Row, rows_of
from .headings import Heading, bare, heading, is_logarithm, is_temperature
from .numerals import numbers
from .text import Line, Text
from .units import NONE, Quantity, is_unit

type Columns = Sequence[str | None]


@dataclass(frozen=True)
class Table:
    """Rows of data, a heading for each column, and all lines but the header as notes."""

    text: Text
    headings: list[Heading]
    rows: list[Row]
    notes: list[Line]
    delimiter: str
    decimal: str | None

    @property
    def named(self) -> bool:
        """Whether the columns have names."""
        return any(column.label for column in self.headings)

    def unclear(self, cause: str, example: Columns) -> ValueError:
        """An error about which column is which."""
        labels = ", ".join(repr(column.label) for column in self.headings[:12])
        header = f"the columns are {labels}" if self.named else "there is no header"
        return self.text.error(
            min(column.line for column in self.headings) or self.rows[0].line,
            f"{cause}: {header}. Say what each holds, as in columns={example}, with None for "
            "a column to skip",
        )

    def find(self, *roles: str) -> int | None:
        """The one column whose name allows one of the roles, if there is any."""
        found = [
            i
            for i, column in enumerate(self.headings)
            if column.roles & set(roles) and not is_temperature(column)
        ]
        if len(found) > 1:  # Beside another time, T is a temperature.
            found = [i for i in found if self.headings[i].label != "T"] or found
        if len(found) > 1:
            raise self.unclear(f"{len(found)} columns may hold {roles[0]}", (None, roles[0]))
        return found[0] if found else None

    def assign(self, columns: Columns, roles: Sequence[str]) -> dict[str, int]:
        """The place of each role that the user's `columns` lists."""
        if isinstance(columns, str) or not isinstance(columns, Sequence):
            raise TypeError(f"columns must be a sequence such as {roles[:2]}, got {columns!r}")
        places = {role: i for i, role in enumerate(columns) if role is not None}
        for role in places:
            one_of("each of columns", role, roles)
        if len(places) + columns.count(None) < len(columns):
            raise ValueError(f"columns lists a quantity twice: {columns}")
        if len(columns) != len(self.headings):
            raise self.unclear(f"columns= lists {len(columns)} of {len(self.headings)}", columns)
        return places

    def values(self, *places: int) -> Array:
        """The numbers in some columns, of shape (columns, rows)."""
        for column in (self.headings[i] for i in places):
            if is_logarithm(column):
                raise self.text.error(
                    column.line, f"{column.label!r} holds logarithms; save the values themselves"
                )
        cells = [(row.line, "".join(row.cells[i : i + 1])) for row in self.rows for i in places]
        values = numbers(self.text, cells, self.decimal, self.delimiter)
        return np.reshape(values, (-1, len(places))).T

    def scale(self, place: int, quantity: Quantity, given: str | None) -> float:
        """The factor that takes a column to seconds or hertz."""
        column = self.headings[place]
        if given is None and column.unit.lower() in NONE:
            quantity.check_notes(self.text, self.notes)
        return quantity.settle(self.text, (column.line, column.unit), given)


def read_table(text: Text, decimal: str | None) -> Table:
    """Find the data, which have numbers where most rows do, and the header above them."""
    if decimal is not None:
        one_of("decimal", decimal, (".", ","))
    rows, delimiter = rows_of(text)
    shapes = [() if row.comment else row.numeric for row in rows]
    if not any(shapes):
        raise text.error(text.lines[-1][0], "the file ends without a row of numbers")
    usual = max(Counter(filter(None, shapes)).items(), key=lambda s: (len(s[0]) > 1, s[1]))[0]
    start = shapes.index(usual)
    width = len(rows[start].cells)
    if width < 2:
        raise text.error(
            rows[start].line, "only one column has values; another is empty or missing"
        )
    names = _names(rows[:start], width)
    # A faulty first row is still data, and must be refused rather than taken for a title.
    if names:
        start = next(i for i, row in enumerate(rows) if shapes[i] and row.line > names.line)
    while not names and start and set(shapes[start - 1]) & set(usual):
        start -= 1

    labels = names.labels(width) if names else [""] * width
    headings = [heading(label, names.line if names else 0) for label in labels]
    header = [names]
    for row in rows[rows.index(names) + 1 if names else max(0, start - 1) : start]:
        units = [bare(unit) for unit in row.labels(len(labels))]
        if (names and not row.comment) or _are_units(units, len(labels)):
            headings = _with_units(text, headings, row.line, units, delimiter)
            header.append(row)

    data = [row for row in rows[start:] if not row.comment]
    for row in data:
        # Between spaces an empty cell leaves no trace, so no cell may be missing.
        if len(row.cells) > len(labels) or (delimiter == " " and len(row.cells) < len(labels)):
            raise text.error(
                row.line, f"{len(row.cells)} cells in a table of {len(labels)} columns"
            )
    notes = [(row.line, row.words) for row in rows if row not in header]
    return Table(text, headings, data, notes, delimiter, decimal)


def _names(above: list[Row], width: int) -> Row | None:
    """The row with the most known names or else, in another language, the last that fits."""

    def merit(row: Row) -> tuple[int, bool, int]:
        labels = row.labels(width)
        known = sum(bool(heading(label, 0).roles) for label in labels)
        return min(known, 2), len(labels) == width, row.line

    def plausible(row: Row) -> bool:
        known, fits, _ = merit(row)
        labels = row.labels(width)
        if row.numeric or (not known and _are_units([bare(c) for c in labels], width)):
            return False
        if labels != row.cells or row.comment:  # Prose, unless names or units say otherwise.
            return known > 1 or (fits and any(heading(label, 0).unit for label in labels))
        return known > 1 or fits

    return max(filter(plausible, above), key=merit, default=None)


def _are_units(cells: list[str], width: int) -> bool:
    return len(cells) <= width and any(map(is_unit, cells))


def _with_units(
    text: Text, headings: list[Heading], line: int, units: list[str], delimiter: str
) -> list[Heading]:
    """The headings, completed by a row of units."""
    if len(units) > len(headings) or (delimiter == " " and len(units) < len(headings)):
        raise text.error(line, f"expected {len(headings)} units or numbers; write - for no unit")
    merged = []
    for column, unit in zip_longest(headings, units):
        if unit and unit.lower() not in NONE and unit.lower() != column.unit.lower():
            if column.unit.lower() not in NONE:
                raise text.error(line, f"{column.label!r} has a second unit, {unit!r}")
            column = replace(column, unit=unit, line=line)
        merged.append(column)
    return merged
