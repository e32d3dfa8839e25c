"""Numbers as people write them: decimal points or commas, and separators of thousands."""

import math
import re

from .text import Line, Text


def _pattern(mark: str, groups: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{groups}]\d{{3}})+)"
    return re.compile(rf"[+-]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[ed][+-]?\d+)?", re.I)


_PATTERNS = {".": _pattern(".", ", '"), ",": _pattern(",", ". '")}


def number(cell: str, mark: str = ".") -> float | None:
    """The finite number that a cell spells with the given decimal mark, if it spells one."""
    if not _PATTERNS[mark].fullmatch(cell):
        return None
    plain = re.sub(rf"[^\de+\-{mark}]", "", cell.lower().replace("d", "e"))
    value = float(plain.replace(mark, "."))
    return value if math.isfinite(value) else None


def is_number(cell: str) -> bool:
    """Whether a cell spells a number with either decimal mark."""
    return any(pattern.fullmatch(cell) for pattern in _PATTERNS.values())


def numbers(text: Text, cells: list[Line], mark: str | None, delimiter: str) -> list[float]:
    """The values of cells that share one decimal mark, which is found if not given."""
    mark = mark or _decimal_mark(text, cells, delimiter)
    values = []
    for line, cell in cells:
        if (value := number(cell, mark)) is None:
            got = repr(cell[:40]) if cell else "an empty cell"
            style = f" with the decimal mark {mark!r}" if is_number(cell) else ""
            raise text.error(line, f"expected a finite number{style}, got {got}")
        values.append(value)
    return values


def _decimal_mark(text: Text, cells: list[Line], delimiter: str) -> str:
    for _, cell in cells:
        if len(marks := [mark for mark in ".," if _PATTERNS[mark].fullmatch(cell)]) == 1:
            return marks[0]
    for line, cell in cells:
        if "," in cell and is_number(cell):
            if delimiter == ";":
                return ","
            raise text.error(
                line, f"the comma in {cell!r} may mark decimals or thousands; give decimal="
            )
    return "."
