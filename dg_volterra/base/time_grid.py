"""The times of a run, and how its step follows from the final time."""

import math
from dataclasses import dataclass
from typing import Self

from . import checks

_MOST_STEPS = 10**15
_SHORTEST_STEP = 1e-100


@dataclass(frozen=True)
class TimeGrid:
    """The times t_n = n dt.

    Attributes:
        dt: The step.
        steps: Their number, if the final time is known.
    """

    dt: float
    steps: int | None

    @classmethod
    def up_to(cls, dt: float, T: float | None) -> Self:
        """The one with all the steps that end by T, if that is known."""
        if T is None:
            return cls(dt, None)
        steps = math.floor(_steps_in(T, dt) * (1 + 1e-12))
        if steps == 0:
            raise ValueError(f"T = {T:g} is shorter than one step of dt = {dt:g}")
        return cls(dt, steps)

    def horizon(self, what: str) -> int:
        """The number of steps, which `what` needs."""
        if self.steps is None:
            raise ValueError(f"{what} must know the final time: give the Solver T=")
        return self.steps


def step_of(T: float, steps: int | None) -> float | None:
    """The step, if the user has given their number."""
    if steps is None:
        return None
    if checks.count("steps", steps) > _MOST_STEPS:
        raise ValueError(f"steps must be at most {_MOST_STEPS:.0e}, for their times to differ")
    return T / int(steps)


def check_step(dt: float) -> None:
    """Refuse a step whose powers would overflow."""
    if not _SHORTEST_STEP <= dt <= 1 / _SHORTEST_STEP:
        raise ValueError(
            f"the step dt = {dt:g} must lie between {_SHORTEST_STEP:g} and {1 / _SHORTEST_STEP:g}, "
            "or its powers overflow; check T and steps, or take another unit of time"
        )


def rounded(step: float) -> float:
    """To three digits, or rounding in a limit would make the step depend on the ranks."""
    return float(f"{step:.2e}")


def step_within(longest: float, T: float | None) -> float:
    """A step of about that length at most, of which T is a whole number."""
    dt = rounded(longest)
    if T is not None:
        dt = T / math.ceil(_steps_in(T, dt))
    check_step(dt)
    return dt


def _steps_in(T: float, dt: float) -> float:
    if 1e300 * dt < T:
        raise ValueError(f"T = {T:g} is too many steps of dt = {dt:g} to count")
    return T / dt
