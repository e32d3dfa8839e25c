"""A measured curve from a delimited table."""

from dataclasses import replace

import numpy as np

from .curve import Curve
from .table import Columns, Table
from .units import FREQUENCY, MODULUS, NONE, TIME

_RELAXATION = ("time", "modulus")
_HARMONIC = ("frequency", "storage", "loss")


def from_table(
    table: Table,
    columns: Columns | None,
    time_unit: str | None,
    frequency_unit: str | None,
    modulus_unit: str | None,
) -> Curve:
    """The curve in seconds or hertz, with both moduli in the unit of the first."""
    x, *moduli = _places(table, columns)
    values = table.values(x, *moduli)
    stated = [table.headings[i] for i in moduli]
    sizes = [MODULUS.settle(table.text, (c.line, c.unit), modulus_unit) for c in stated]
    units = [modulus_unit or (None if c.unit.lower() in NONE else c.unit) for c in stated]
    if any(units) and not all(units):
        raise table.text.error(stated[0].line, "only one modulus has a unit; give modulus_unit=")
    if len(moduli) == 1:
        scale, modulus = table.scale(x, TIME, time_unit), values[1]
    else:
        scale = _hertz(table, x, frequency_unit)
        modulus = values[1] + 1j * values[2] * (sizes[1] / sizes[0])
    return Curve(
        values[0] * scale,
        modulus,
        units[0] and MODULUS.spelling(units[0]),
        lambda i, cause: table.text.error(table.rows[i].line, cause),
    )


def _places(table: Table, columns: Columns | None) -> list[int]:
    """The columns of frequency, storage and loss or else of time and modulus."""
    given = None if columns is None else table.assign(columns, _RELAXATION + _HARMONIC)
    for roles in _HARMONIC, _RELAXATION:
        if given is not None:
            found = [given.get(role) for role in roles]
        else:
            found = [table.find(r, "omega") if r == "frequency" else table.find(r) for r in roles]
        if None not in found:
            return [place for place in found if place is not None]
    if given is None and not table.named and len(table.headings) == 2:
        # Time rises from row to row, by a larger factor than the modulus falls.
        values = table.values(0, 1)
        for x, y in (0, 1), (1, 0):
            (t0, t1), (m0, m1) = values[x, [0, -1]], values[y, [0, -1]]
            if np.all(np.diff(values[x]) >= 0) and m1 < m0 and t1 * m1 > t0 * m0:
                return [x, y]
    raise table.unclear(
        "cannot tell time and modulus, or frequency, storage and loss",
        _HARMONIC if len(table.headings) > 2 else _RELAXATION,
    )


def _hertz(table: Table, place: int, given: str | None) -> float:
    """The factor to hertz. A column named as an angular frequency is in radians a second."""
    column = table.headings[place]
    if "omega" in column.roles and given is None:
        if column.unit.lower() in {*NONE, "1/s", "s^-1"}:
            headings = [replace(c, unit="rad/s") if c is column else c for c in table.headings]
            table = replace(table, headings=headings)
        elif "hz" in column.unit.lower():
            raise table.text.error(
                column.line, f"an angular frequency in {column.unit!r}; give frequency_unit="
            )
    return table.scale(place, FREQUENCY, given)
