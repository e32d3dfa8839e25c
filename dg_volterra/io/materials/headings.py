"""What a column's heading says: which quantity it holds, and in which unit."""

import re
from dataclasses import dataclass

from .units import is_unit

# Patterns for names in lower case, without spaces, underscores, hyphens, dots or hashes.
_NAMES = {
    "g": r"(g|alpha|α|a|w)i?p?(prony)?|(prony)?(weight|coefficient)s?|shear(ratio|weight)?"
    r"|rel(ative)?(shear)?mod(ulus|uli)?i?|(shear)?modulusratio|alphag",
    "k": r"ki?p?(prony)?|bulk(ratio|weight|modulusratio)?|rel(ative)?bulkmod(ulus)?|alphak",
    "tau": r"(tau|τ)i?(prony)?|ti|(rel|relax|relaxation)times?i?(tau|τ)?",
    "time": r"t|(reduced|step)?time(t)?|tred",
    "modulus": r"[egk](t|r|rel|relax)?|(shear|bulk|youngs)?(relax|relaxation)?modulus[egk]?",
    "frequency": r"f|(reduced)?freq(uency)?f?|fred",
    "omega": r"omega|ω|w|ang(ular)?freq(uency)?(omega|ω)?",
    "storage": r"[egk]('|p|prime|stor|storage)|(shear)?storage(mod|modulus)?([egk]')?",
    "loss": r"[egk](''|pp|doubleprime|loss)|(shear)?loss(mod|modulus)?([egk]'')?",
    "temperature": r"temp(erature)?",
}
_DEGREES = r"(°|deg)? ?[ckf]"


@dataclass(frozen=True)
class Heading:
    """A column's label, the roles that its name allows, and its unit with the line that has it."""

    label: str = ""
    roles: frozenset[str] = frozenset()
    unit: str = ""
    line: int = 0


def heading(label: str, line: int) -> Heading:
    """Read a label such as `tau_i`, `Time [min]`, `t/ms`, `f_kHz` or `E(t) in MPa`."""
    plain = re.sub(r"\((t|f|w|ω|omega)\)", "", label.replace('"', "''"), flags=re.I)
    name, *rest = re.split(r"[(\[{/,]|[ _]in[ _]", plain, maxsplit=1, flags=re.I)
    unit = bare("".join(rest))
    if re.search(r"[ _]rad$", name, re.I) and unit:
        name, unit = name[:-4], f"rad/{unit}"
    elif not unit and not _roles(name):
        # Nothing marks a unit, but the last word may be one.
        words = re.fullmatch(r"(.*?)[ _-]+((?:rad[_ ])?[^ _-]+)", name.strip())
        if words and (is_unit(words[2]) or re.fullmatch(_DEGREES, words[2], re.I)):
            name, unit = words[1], words[2]
        elif words and _roles(words[1]):
            unit = words[2]
    return Heading(label, _roles(name), unit, line)


def bare(unit: str) -> str:
    """A unit without the brackets around it."""
    return unit.strip("()[]{} ")


def is_temperature(column: Heading) -> bool:
    """Whether a column holds temperatures, by its name or its unit."""
    return "temperature" in column.roles or bool(re.fullmatch(_DEGREES, column.unit, re.I))


def is_logarithm(column: Heading) -> bool:
    """Whether a column holds logarithms."""
    return bool(re.search(r"(?<![a-z])(log|lg|ln)", f"{column.label} {column.unit}", re.I))


def _roles(name: str) -> frozenset[str]:
    squashed = re.sub(r"[\s_.#\-]|'(?=s)", "", name.lower())
    return frozenset(role for role, pattern in _NAMES.items() if re.fullmatch(pattern, squashed))
