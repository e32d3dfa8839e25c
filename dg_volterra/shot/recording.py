"""What a user asks the receivers to record."""

import math
from dataclasses import dataclass
from typing import Self

from ..base import checks
from ..model.kinematics import Kinematics
from ..space.functions import FIELDS

RECORDS = (*FIELDS, "pressure")


@dataclass(frozen=True)
class Recording:
    """The arguments `record` and `sampling`.

    Attributes:
        names: Some of the `RECORDS`.
        sampling: The interval between their times, or None for the step.
    """

    names: tuple[str, ...] = ("u",)
    sampling: float | None = None

    @classmethod
    def checked(
        cls, kinematics: Kinematics, T: float | None, record: object, sampling: object
    ) -> Self:
        """From what a user gave, for a run up to T."""
        names = checks.some_of("record", record, RECORDS)
        if not names or len(set(names)) < len(names):
            raise ValueError(f"record must have at least one name, and none twice; got {record!r}")
        if "pressure" in names and not kinematics.solid:
            raise ValueError(
                "the scalar equation has no record 'pressure': in acoustics its u is the pressure, "
                "so record 'u'"
            )
        interval = None if sampling is None else checks.positive("sampling", sampling)
        if interval is not None and T is not None and interval > T * (1 + 1e-12):
            raise ValueError(
                f"sampling = {interval:g} is longer than T = {T:g}; it is the time between two "
                "samples, and not a rate"
            )
        return cls(tuple(map(str, names)), interval)

    def numbers(self, kinematics: Kinematics) -> int:
        """How many numbers a receiver has at one time."""
        return sum(math.prod(shape_of(name, kinematics)) for name in self.names)


U_AT_EACH_STEP = Recording()


def shape_of(name: str, kinematics: Kinematics) -> tuple[int, ...]:
    """That of a record's value at one receiver and time."""
    if name == "pressure":
        return ()
    return kinematics.shape if name in ("u", "v") else (*kinematics.shape, kinematics.dim)
