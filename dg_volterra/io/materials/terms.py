"""Terms as a file lists them, and the choice of one series among several."""

from dataclasses import dataclass, field

import numpy as np

from ...model.kernels import Prony
from .text import Text


@dataclass
class Series:
    """The terms (line, g, tau) of one modulus of one material at one temperature."""

    line: int
    part: str
    material: str = ""
    temperature: float | None = None
    terms: list[tuple[int, float, float]] = field(default_factory=list)

    def kernel(self, text: Text, seconds: float) -> Prony:
        """The terms that have weight, with times in units of `seconds`."""
        total = 0.0
        for line, g, tau in self.terms:
            total += g
            if g < 0:
                raise text.error(line, f"a weight must not be negative, got {g:g}")
            if g > 0 and tau <= 0:
                raise text.error(line, f"a relaxation time must be positive, got {tau:g}")
            if total > 1 + 1e-14:
                raise text.error(
                    line,
                    f"the weights add up to {total:.15g} by here, above 1; each must be a "
                    "fraction of the instantaneous modulus",
                )
        # Zeros are how a solver's input says that only the shear modulus relaxes.
        if not total and (self.part == "shear" or not self.terms):
            raise text.error(self.line, f"no {self.part} term has weight; see part=")
        weights, times = np.reshape([(g, tau) for _, g, tau in self.terms if g], (-1, 2)).T
        return Prony(weights, times * seconds)


def choose(
    text: Text, found: list[Series], part: str, material: object, temperature: float | None
) -> Series:
    """The one series that the options leave."""
    if material is not None:
        names = _listed([series.material for series in found])
        found = [series for series in found if series.material.lower() == str(material).lower()]
        if not found:
            raise text.error(None, f"material={material!r} is not here; the file has {names}")
    _alone(text, found, "material")
    if not (kept := [series for series in found if series.part == part]):
        raise text.error(found[0].line, f"no {part} terms, only part={found[0].part!r}")
    if temperature is not None:
        listed = _listed([series.temperature for series in kept])
        kept = [series for series in kept if series.temperature == temperature]
        if not kept:
            raise text.error(
                None, f"temperature={temperature:g} is not here; the file has {listed}"
            )
    _alone(text, kept, "temperature")
    if len(kept) > 1:
        raise text.error(kept[1].line, f"the {part} terms of line {kept[0].line} are defined again")
    return kept[0]


def _alone(text: Text, found: list[Series], option: str) -> None:
    keys = [getattr(series, option) for series in found]
    for series, key in zip(found, keys, strict=True):
        if key != keys[0]:
            raise text.error(series.line, f"several {option}s, {_listed(keys)}; give {option}=")


def _listed(keys: list) -> str:
    return ", ".join(repr(key) for key in dict.fromkeys(keys) if key not in ("", None)) or "none"
