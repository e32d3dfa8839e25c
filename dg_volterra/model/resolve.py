"""What a user passes as `degree=` to have it chosen."""

import math
from dataclasses import dataclass
from typing import NoReturn

from ..base import checks

_TOLERANCES = 1e-10, 0.5


@dataclass(frozen=True)
class Resolve:
    """As `degree=`: picks each cell's degree, and the step if that is left out.

    Traces with nothing above `frequency` are then within about `tolerance` up to T. A degree
    follows from the cell's size, its slowest wave, T and the nearness of point sources. A warning
    names the place if the highest degree is too low. The result's `degrees` has the choice.

    Attributes:
        frequency: The highest that matters, in hertz. For `ricker(f0, delay)` take 2.5 f0.
        tolerance: A trace's error over the trace, both in L2 over time. From 1e-10 to 0.5.
    """

    frequency: float
    tolerance: float = 1e-2

    def __post_init__(self) -> None:
        checks.positive("frequency", self.frequency)
        checks.within("tolerance", self.tolerance, *_TOLERANCES)

    @property
    def omega(self) -> float:
        """The angular frequency."""
        return 2 * math.pi * float(self.frequency)

    def __array__(self, *_: object, **__: object) -> NoReturn:
        """Whatever has no run in time asks a `degree=` for its numbers, and so ends here."""
        raise TypeError(
            "Resolve needs a run in time, so only solve, Solver and measure take it; give an "
            "integer here, or the degrees of a Solution or a Solver"
        )
