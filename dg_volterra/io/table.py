"""Text in columns, cut into a heading and cells, and its numbers however they are spelled.

It serves grids and traces, which are long and regular. Material files have a slower, freer reader.
"""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array

_PLAIN = str.maketrans("−–’\u00a0\u202f\u2009", "--'   ", "\ufeff\u200b\x1a")
# A spreadsheet's #N/A or #DIV/0! is a cell, and starts no comment.
_MARKER = r"(?:#(?!N/A|NV\b|[A-Z/0]+[!?])|[%!>]|//)"
_COMMENT = re.compile(rf'\s*"?{_MARKER}+')
_REMARK = re.compile(rf"\s{_MARKER}.*")
_MISSING = re.compile(r"|[+-]?nan|na|#?n/a|#nv|null|none|-+|\*+", re.I)
# Commas and spaces also occur inside numbers, so they come last.
_DELIMITERS = ";\t| ,"


def _numeral(decimal_mark: str, group_marks: str) -> re.Pattern[str]:
    whole = rf"(?:[0-9]++|[1-9][0-9]{{0,2}}(?:[{group_marks}][0-9]{{3}})+)"
    mantissa = rf"(?:{whole}(?:[{decimal_mark}][0-9]*)?|[{decimal_mark}][0-9]+)"
    return re.compile(rf"[+-]?{mantissa}(?:[ed][+-]?[0-9]+)?(?<!,)", re.I)


_NUMERALS = {".": _numeral(".", ", '"), ",": _numeral(",", ". '")}


@dataclass(frozen=True)
class Table:
    """The rows of numbers in a text.

    Attributes:
        preamble: The lines above them, without the markers of comments.
        delimiter: What parts the cells. A space stands for any white space.
        lines: The number of each row's line.
        columns: Each column's cells.
    """

    preamble: list[str]
    delimiter: str
    lines: list[int]
    columns: list[list[str]]

    @classmethod
    def of(cls, text: str) -> "Table":
        """Find the table in a text with plain line ends."""
        lines = (text if text.isascii() else text.translate(_PLAIN)).rstrip("\x1a").split("\n")
        body = lines
        if re.search("[#%!>/]", text):
            body = ["" if _COMMENT.match(line) else _REMARK.sub("", line) for line in lines]
        filled = [line for line in body if line.strip()]
        delimiter, width, needed = _layout(filled[:: len(filled) // 200 + 1])

        numbers: list[int] = []
        rows: list[list[str]] = []
        for number, cells in enumerate(split(body, delimiter), 1):
            if rows and len(cells) == width and cells[needed][-1:].isdigit():
                is_row = cells[needed][0] in "0123456789-" or _count_numbers(cells) > 0
            elif rows:
                is_row = _count_numbers(cells) > (0 if len(cells) == width else 1)
                is_row |= bool(cells) and is_number(cells[0])
            else:
                is_row = len(_trimmed(cells, width)) == width and is_number(cells[needed])
            if not is_row:
                continue
            if len(cells) != width and len(cells := _trimmed(cells, width)) != width:
                raise ValueError(f"line {number} has {len(cells)} cells, and the others {width}")
            numbers.append(number)
            rows.append(cells)
        preamble = [_uncommented(line) for line in lines[: numbers[0] - 1]]
        columns = [[row[i] for row in rows] for i in range(width)]
        return cls([line for line in preamble if line.strip()], delimiter, numbers, columns)

    def numbers(self, places: list[int], decimal: str | None) -> list[Array]:
        """Some columns' numbers, with NaN for an empty cell or a word such as N/A."""
        decimal = decimal or self._decimal_mark(places)
        return [self._column(place, decimal) for place in places]

    def _decimal_mark(self, places: list[int]) -> str:
        """That of the first cell that allows only one."""
        doubtful = None
        for place in places:
            joined = "".join(self.columns[place])
            if "," not in joined and ("." not in joined or self.delimiter != ";"):
                continue
            for line, cell in zip(self.lines, self.columns[place], strict=True):
                marks = [mark for mark in ".," if _NUMERALS[mark].fullmatch(cell.strip())]
                if len(marks) == 1:
                    return marks[0]
                if marks and ("," in cell or ("." in cell and self.delimiter == ";")):
                    doubtful = doubtful or f"line {line}: the mark in {cell.strip()!r}"
        if doubtful:
            raise ValueError(
                f"{doubtful} may part decimals or thousands; give decimal='.' or decimal=','"
            )
        return "."

    def _column(self, place: int, decimal: str) -> Array:
        cells = self.columns[place]
        joined = "\n".join(cells)
        if not re.search("[_.]" if decimal == "," else "[_,]", joined):
            with suppress(ValueError):
                return np.array(joined.replace(",", ".").split("\n"), dtype=float)
        values = {}
        for cell in dict.fromkeys(cells):
            if _NUMERALS[decimal].fullmatch(cell.strip()):
                digits = re.sub(rf"[^\de+\-{decimal}]", "", cell.lower().replace("d", "e"))
                values[cell] = float(digits.replace(",", "."))
            elif _MISSING.fullmatch(cell.strip()):
                values[cell] = np.nan
            else:
                style = f" with the decimal mark {decimal!r}" if is_number(cell) else ""
                line = self.lines[cells.index(cell)]
                raise ValueError(f"line {line}: {cell.strip()[:40]!r} is not a number{style}")
        return np.array([values[cell] for cell in cells])


def is_number(cell: str) -> bool:
    """Whether a cell spells a number with either decimal mark."""
    return any(numeral.fullmatch(cell.strip()) for numeral in _NUMERALS.values())


def split(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    """Each line's cells."""
    for line in lines:
        if '"' not in line:
            yield line.split(None if delimiter == " " else delimiter)
            continue
        spaced = " ".join(line.split()) if delimiter == " " else line
        try:
            yield next(csv.reader([spaced], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            yield [line]


def _uncommented(line: str) -> str:
    marker = _COMMENT.match(line)
    return line[marker.end() :] if marker else line


def _count_numbers(cells: list[str]) -> int:
    return sum(map(is_number, cells))


def _trimmed(cells: list[str], width: int = 0) -> list[str]:
    """The cells without the empty ones at the end, down to a width."""
    last = max((i for i, cell in enumerate(cells) if cell.strip()), default=-1)
    return cells[: max(width, last + 1)]


def _layout(lines: list[str]) -> tuple[str, int, int]:
    """The delimiter and the width of most rows of numbers, and a column that has one in each."""
    found = []
    for delimiter in _DELIMITERS:
        rows = [cells for cells in split(lines, delimiter) if _count_numbers(cells) >= 2]
        if rows:
            usual = Counter(map(len, rows)).most_common(1)[0][0]
            rows = [cells for cells in rows if len(cells) == usual]
            width = max(len(_trimmed(cells)) for cells in rows)
            counts = [_count_numbers([cells[i] for cells in rows]) for i in range(width)]
            found.append((sum(counts) / width, delimiter, width, counts.index(max(counts))))
    if not found:
        raise ValueError(
            "it has no rows of coordinates and values. If it is raw binary, give format='raw'"
        )
    # Empty cells lower the score, so a later delimiter must do clearly better.
    best = max(score for score, *_ in found)
    return next((d, width, needed) for score, d, width, needed in found if score > 0.7 * best)
