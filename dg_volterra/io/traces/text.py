"""Traces as text, with a row for each time."""

import re
from pathlib import Path

import numpy as np

from ...base import checks
from ...model.recorded import Recorded
from ..encodings import decoded
from ..table import Table, is_number, split
from ..writers.gather import axes_of

_TIME = re.compile(r"(?:t|times?)(?:[\s_/(\[]+(?:in )?(\w*)[\s)\]]*)?", re.I)
_SECONDS = {"s": 1, "sec": 1, "seconds": 1, "ms": 1e-3, "msec": 1e-3, "ns": 1e-9}
_SECONDS |= dict.fromkeys(["us", "µs", "μs"], 1e-6)
_LABEL = re.compile(r"(u|v|q|sigma|pressure)([xyz]{0,2})[_ ](\d+)", re.I)
"""A heading that `save_traces` writes: the record, the component's axes, and the receiver."""

_WORD = re.compile(r"\s*(?!(nan|null|none|inf|infinity)\b)[^\W\d_]{3}", re.I)
_UNIT_APART = re.compile(r"\s+(?=[(\[])")


def read_text(path: Path, decimal: str | None = None) -> Recorded:
    """The times are in the column that is headed so, or else in the first."""
    if decimal is not None:
        checks.one_of("decimal", decimal, [".", ","])
    text = decoded(path.read_bytes())
    try:
        table = Table.of(text)
    except ValueError as error:
        if str(error).startswith("line"):
            raise
        raise ValueError(
            "it has no rows of a time and values; for values alone, give the Shot an array"
        ) from None
    headings = _headings(table)
    clock = next((i for i, name in enumerate(headings) if _TIME.fullmatch(name)), 0)
    # A column with no heading among others that have one numbers the rows.
    others = [i for i, name in enumerate(headings) if not re.fullmatch(r"|Unnamed: 0", name)]
    others = [i for i in others or range(len(table.columns)) if i != clock]
    others = [i for i in others if not _holds_remarks(table.columns[i])]
    if not others:
        raise ValueError("it has no column of values beside its times")
    others, shape = _by_labels(others, headings)
    times, *columns = table.numbers([clock, *others], decimal)

    if not (is_finite := np.isfinite(times)).all():
        raise ValueError(f"line {table.lines[is_finite.argmin()]} has no time")
    if len(wrong := np.flatnonzero(np.diff(times, prepend=-np.inf) <= 0)):
        raise ValueError(
            f"line {table.lines[wrong[0]]}: the times, in column {clock + 1}, must rise from row "
            "to row"
        )
    traces = np.column_stack(columns).reshape(len(times), -1, *shape)
    return Recorded(times * _seconds(headings[clock] if headings else ""), traces)


def _headings(table: Table) -> list[str]:
    """The cells of the last line above the rows that names a time, if there is one."""
    width = len(table.columns)
    for line in reversed(table.preamble):
        for delimiter in table.delimiter + ",;\t ":
            cells = next(split([_UNIT_APART.sub("", line)], delimiter))
            cells = [cell.strip(" \t'\"") for cell in cells]
            if empty := [cell for cell in cells[width:] if _LABEL.fullmatch(cell)]:
                raise ValueError(f"the column {empty[0]!r} has no values")
            fits = len(cells) >= width and not any(cells[width:]) and any(cells[1:])
            if fits and any(map(_TIME.fullmatch, cells)):
                return cells[:width]
    return []


def _holds_remarks(cells: list[str]) -> bool:
    """Whether a column has words and no number. Those for a missing value are no words."""
    return not any(map(is_number, cells)) and any(map(_WORD.match, cells))


def _seconds(heading: str) -> float:
    """Those in the unit that the times' heading states."""
    match = _TIME.fullmatch(heading)
    unit = (match[1] or "s").lower() if match else "s"
    if unit not in _SECONDS and not is_number(unit):
        raise ValueError(f"the unit of its times, {unit!r}, is none of s, ms, us and ns")
    return _SECONDS.get(unit, 1)


def _by_labels(columns: list[int], headings: list[str]) -> tuple[list[int], tuple[int, ...]]:
    """The columns by receiver and component, and the quantity's shape, if `_LABEL`s head them."""
    matches = {i: _LABEL.fullmatch(headings[i]) for i in columns} if headings else {}
    labels = {i: (int(m[3]), m[2].lower()) for i, m in matches.items() if m}
    if not labels:
        return columns, ()
    if len({m[1].lower() for m in matches.values() if m}) > 1 or len(labels) < len(columns):
        raise ValueError(
            f"beside {headings[min(labels)]!r} it has columns of another kind; keep only the times "
            "and one record"
        )
    receivers, axes = (sorted(set(each)) for each in zip(*labels.values(), strict=True))
    if sorted(labels.values()) != [(i, letters) for i in receivers for letters in axes]:
        raise ValueError("its headings must name each component of each receiver once")
    shapes = [shape for n in (2, 3) for shape in ((n,), (n, n)) if axes_of(shape) == axes]
    shape = shapes[0] if shapes else (len(axes),)
    return sorted(columns, key=labels.__getitem__), () if shape == (1,) else shape
