"""What a file says of its grid, and what the names and units in it mean."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from ...base.arrays import Array

type Key = str | int
"""An array's or a column's name, or a column's place from 0."""

_PLACES = {
    r"(utm_?|cdp_?)?x(_?coord\w*|_?pos\w*)?|east(ing)?|lon|long(itude)?|dist(ance)?": 0,
    r"(utm_?|cdp_?)?y(_?coord\w*|_?pos\w*)?|north(ing)?|lat(itude)?": 1,
    r"z(_?coord\w*|_?pos\w*)?|depth|elev(ation)?|height|alt(itude)?": 2,
}
_METRES = {
    r"m|met(er|re)s?": 1.0,
    r"km|kilomet(er|re)s?": 1e3,
    r"cm|centimet(er|re)s?": 1e-2,
    r"mm|millimet(er|re)s?": 1e-3,
    r"[uµμ]m|microns?|micromet(er|re)s?": 1e-6,
    r"ft|f(oo|ee)t": 0.3048,
}
_PER_SECOND = r"(/s(ec)?|[ .*_]s(\^|\*\*)?(-1|⁻¹)|_s)"
_SI = _METRES | {
    rf"m{_PER_SECOND}": 1.0,
    rf"km{_PER_SECOND}|mm/[uµμ]s": 1e3,
    rf"ft{_PER_SECOND}": 0.3048,
    r"kg(/m\^?[3³]|[ .*_]m\^?-3)|pa": 1.0,
    r"g(/cc|/cm(\^|\*\*)?[3³]|[ .*_]cm(\^|\*\*)?-3|_cc|_cm3)|t/m\^?[3³]|kg/dm\^?[3³]|kpa": 1e3,
    r"mpa": 1e6,
    r"gpa": 1e9,
}


@dataclass(frozen=True)
class Axis:
    """One axis of a file's values.

    Attributes:
        name: What the file calls it.
        coordinates: As they are stored, if the file has them.
        unit: Theirs, if the file states it.
        down: Whether the file says that they are depths.
        lack: Why there are no coordinates.
    """

    name: str
    coordinates: Array | None = None
    unit: str = ""
    down: bool = False
    lack: str = "it has no coordinates"


@dataclass(frozen=True)
class Contents:
    """A file's values, with NaN for those that are missing, and their axes and unit."""

    values: Array
    axes: list[Axis]
    unit: str = ""

    @classmethod
    def bare(cls, values: Array) -> "Contents":
        """Values of which nothing else is known."""
        return cls(values, [Axis(f"axis {i}") for i in range(values.ndim)])


def _look_up[T](table: dict[str, T], word: str) -> T | None:
    word = word.strip().lower()
    return next((value for pattern, value in table.items() if re.fullmatch(pattern, word)), None)


def direction(name: str) -> int | None:
    """0, 1 or 2 if a name is that of a coordinate along x, y or z."""
    return _look_up(_PLACES, name)


def named_axis(name: str, coordinates: Array | None, unit: str = "") -> Axis:
    """An axis, with what its name implies."""
    if not unit and re.fullmatch(r"lon|long(itude)?|lat(itude)?", name, re.I):
        unit = "degrees"
    return Axis(name, coordinates, unit, down=bool(re.search(r"depth", name, re.I)))


def metres(unit: str) -> float | None:
    """The metres in a unit, if it is a known length."""
    return _look_up(_METRES, unit)


def si_factor(unit: str) -> float | None:
    """The factor that takes a known length, speed, density or modulus to SI."""
    return _look_up(_SI, unit)


def chosen(names: Sequence[str], wanted: Key | None, option: str = "variable") -> str:
    """The name that is wanted, in any case, or else the only one."""
    matches = list(names)
    if wanted is not None:
        alike = [name for name in names if name.lower() == str(wanted).lower()]
        matches = [str(wanted)] if wanted in names else alike
    if len(matches) == 1:
        return matches[0]
    if not names:
        raise ValueError("it holds no array of numbers")
    listed = ", ".join(map(repr, names[:30]))
    if wanted is None:
        raise ValueError(f"it holds {listed}; choose one, as in {option}={names[0]!r}")
    raise ValueError(f"{option}= names {wanted!r}, but the choice is {listed}")
