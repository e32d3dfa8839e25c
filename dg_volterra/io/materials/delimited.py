"""Terms from a delimited table: a column of weights and a column of times."""

from .headings import is_temperature
from .table import Columns, Table
from .terms import Series
from .units import NONE


def series(table: Table, part: str, columns: Columns | None) -> tuple[list[Series], int]:
    """A table's series, one for each temperature, and the place of its relaxation times."""
    role = "g" if part == "shear" else "k"
    if columns is not None:
        places = table.assign(columns, ("g", "tau", "k"))
        weight, time = places.get(role), places.get("tau")
    elif table.named:
        weight, time = table.find(role), table.find("tau", "time")
    else:
        weight, time = _by_size(table) if part == "shear" else (None, None)
    if weight is None or time is None:
        raise table.unclear(f"cannot tell {role} and tau", (role, "tau"))

    column = table.headings[weight]
    if column.unit.lower() not in {*NONE, "%"}:
        raise table.text.error(
            column.line,
            f"weights are fractions of the instantaneous modulus, but these are in {column.unit!r}",
        )
    scale = 100 if column.unit == "%" else 1
    heat = [
        i
        for i, other in enumerate(table.headings)
        if i not in (weight, time) and (is_temperature(other) or other.label == "T")
    ]
    found: dict[float | None, Series] = {}
    values = table.values(weight, time, *heat[:1]).T.tolist()
    for row, (g, tau, *rest) in zip(table.rows, values, strict=True):
        temperature = rest[0] if rest else None
        one = found.setdefault(temperature, Series(row.line, part, temperature=temperature))
        one.terms.append((row.line, g / scale, tau))
    return list(found.values()), time


def _by_size(table: Table) -> tuple[int | None, int | None]:
    """Without a header, g is the one of two columns that adds up to at most 1."""
    if len(table.headings) == 2:
        small = table.values(0, 1).sum(axis=1) <= 1
        if small.sum() == 1:
            return int(small.argmax()), int(small.argmin())
    return None, None
