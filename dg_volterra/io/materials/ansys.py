"""ANSYS APDL: after `TB,PRONY`, `TBDATA` fills a list g1, tau1, g2, tau2, ... at any place."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from .numerals import number
from .terms import Series
from .text import Text

SIGN = re.compile(r"([^!]*\$)?\s*tb(data)?\s*,", re.I)
COMMENT = re.compile(r".*!|\s*(/com|c\*\*\*)", re.I)

_PARTS = {"SHEA": "shear", "BULK": "bulk"}


@dataclass
class _Table:
    """A series in the making: its declared length, and its constants (line, value) by place."""

    series: Series
    length: float | None
    constants: dict[int, tuple[int, float]] = field(default_factory=dict)
    last: int = 0


def series(text: Text) -> list[Series]:
    """Every shear and bulk series, at each temperature."""
    tables: list[_Table] = []
    table = None
    for line, name, fields in _commands(text):
        if name == "TB":
            table = _open(text, line, fields)
            tables += [table] if table else []
        elif name in ("TBDE", "TBCO") and fields[0][:4] in ("ALL", "PRON"):
            target = fields[2 if name == "TBCO" else 1]
            if any(target in ("ALL", other.series.material) for other in tables):
                raise text.error(line, "this changes the terms above; keep only their final form")
        elif table is None:
            continue
        elif name == "TBTE" or (name == "TBFI" and fields[0].startswith("TEMP")):
            if table.constants:
                table = _Table(replace(table.series, line=line), table.length)
                tables.append(table)
            table.series.temperature = _value(text, line, fields[name == "TBFI"] or "0")
        elif name == "TBDA":
            _fill(text, line, table, fields)
        elif name == "LOOP":
            raise text.error(line, "TBDATA inside *DO or *IF is not followed; write the terms out")
        elif name in ("TBFI", "TBPT", "TBMO"):
            raise text.error(line, "Prony terms are read from TBDATA, by temperature alone")
    if not tables:
        raise text.error(None, "no TB,PRONY table of SHEAR or BULK terms")
    return [_close(text, table) for table in tables]


def _commands(text: Text) -> Iterator[tuple[int, str, list[str]]]:
    """Each command's first four letters and its fields, with plain parameters put in.

    `TBDATA` in a loop or a branch comes as `LOOP`, and a parameter set there has no value.
    """
    parameters: dict[str, str] = {}
    depth = 0
    for line, words in text.lines:
        if re.match(r"\s*(/com|/title|c\*\*\*)", words, re.I):
            continue
        for command in words.partition("!")[0].upper().split("$"):
            name, *fields = (part.strip() for part in command.split(","))
            fields += [""] * 7
            if name == "*SET" or "=" in name:
                key, value = fields[:2] if name == "*SET" else map(str.strip, name.split("=", 1))
                parameters[key] = key if depth else parameters.get(value, value)
            elif name in ("*DO", "*DOWHILE") or (name == "*IF" and "THEN" in fields):
                depth += 1
            elif name in ("*ENDDO", "*ENDIF"):
                depth -= 1
            elif depth and name[:4] == "TBDA":
                yield line, "LOOP", fields
            else:
                yield line, name[:4], [parameters.get(word, word) for word in fields]


def _value(text: Text, line: int, word: str) -> float:
    if (value := number(word)) is None:
        raise text.error(line, f"expected a number or a parameter set to one, got {word[:60]!r}")
    return value


def _open(text: Text, line: int, fields: list[str]) -> _Table | None:
    label, material, _, length, option = fields[:5]
    if label[:4] != "PRON" or option[:4] in ("INTE", "EXPE"):
        return None
    if option[:4] not in _PARTS:
        raise text.error(line, f"TB,PRONY must end in SHEAR or BULK, got {option!r}")
    pairs = _value(text, line, length) if length else None
    return _Table(Series(line, _PARTS[option[:4]], material or "1"), pairs)


def _fill(text: Text, line: int, table: _Table, fields: list[str]) -> None:
    start = _value(text, line, fields[0]) if fields[0] else table.last + 1
    if start < 1 or start % 1 or any(fields[7:]):
        raise text.error(line, "TBDATA takes a place, counted from 1, and at most 6 values")
    for place, word in enumerate(fields[1:7], int(start)):
        if word:
            table.constants[place] = line, _value(text, line, word)
            table.last = place


def _close(text: Text, table: _Table) -> Series:
    constants, count = table.constants, len(table.constants)
    pairs = table.length or max(1, (count + 1) // 2)
    if count != 2 * pairs or max(constants) != count:
        raise text.error(
            table.series.line,
            f"{pairs:g} terms need values at places 1 to {2 * pairs:g}, but TBDATA gives "
            f"{count} values, up to place {max(constants, default=0)}",
        )
    terms = [(*constants[i], constants[i + 1][1]) for i in range(1, count, 2)]
    return replace(table.series, terms=terms)
