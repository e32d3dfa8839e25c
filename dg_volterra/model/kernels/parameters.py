"""Scalar parameters of kernels: numbers, or things that vary by region or cell."""

import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Array

type Cellwise = Callable[[str, object], Array]
"""Evaluates a parameter, given its name and value: one float for each cell, or one for all."""

type Varies = Callable[[object], bool]
"""Tells whether a derivative is wanted for a parameter, given its value."""


class Derivative(NamedTuple):
    """How a kernel's terms change with one parameter's value in each cell.

    Attributes:
        parameter: Its value, as the user gave it, or UFL of that.
        g: The derivative of the weights, of shape (terms, cells or 1), or None for zero.
        tau: That of the times, likewise.
        terms: Those of the kernel's terms that the two arrays are for.
    """

    parameter: object
    g: Array | None = None
    tau: Array | None = None
    terms: slice = slice(None)


def slope(f: Callable[[float], Array], step: float) -> Array:
    """The derivative at 0 of a smooth f, by the central difference of order 4."""
    return (8 * (f(step) - f(-step)) - (f(2 * step) - f(-2 * step))) / (12 * step)


def is_sequence(value: object) -> bool:
    """Whether `value` lists several things. A UFL expression can be indexed, but does not."""
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


@dataclass(frozen=True)
class Parameter:
    """A parameter's name and the values that it may take.

    A kernel passes what the user gave through `accept`. It then reads the result with `on_cells`
    for a solver, or with `uniform` for a curve.

    Attributes:
        name: The name in messages.
        demand: What completes the message "`name` must ...".
        allows: Tells for each of an array's values whether it is valid.
    """

    name: str
    demand: str
    allows: Callable[[Array], Array]

    def check(self, values: Any, where: str = "") -> None:
        """Refuse numbers that are not allowed."""
        values = np.atleast_1d(values)
        wrong = values[~self.allows(values)]
        if wrong.size:
            raise ValueError(f"{self.name} must {self.demand}, got {wrong[0]}{where}")

    def accept(self, value: object, where: str = "") -> Any:
        """`value` with its numbers checked and made floats. Fields are checked `on_cells`."""
        if isinstance(value, Mapping) and not where:
            if not value:
                raise ValueError(f"{self.name} is an empty dict; give a value for each region")
            return {key: self.accept(part, f" in region {key!r}") for key, part in value.items()}
        if isinstance(value, np.ndarray | np.generic) and value.ndim == 0:
            value = value.item()
        if isinstance(value, numbers.Real) and not isinstance(value, bool):
            self.check(float(value), where)
            return float(value)
        if is_sequence(value) or isinstance(value, numbers.Number | str | bytes | Mapping | None):
            raise TypeError(
                f"{self.name} must be a real number, a field, or a dict of these by region; "
                f"got {value!r}{where}"
            )
        return value

    def on_cells(self, value: object, cellwise: Cellwise) -> Array:
        """An accepted `value` on each local cell, of shape (cells,) or (1,)."""
        if isinstance(value, float):
            return np.array([value])
        values = np.asarray(cellwise(self.name, value), dtype=float).reshape(-1)
        self.check(values, " in a cell")
        return values

    def uniform(self, value: object) -> float:
        """An accepted `value`, which must be the same everywhere."""
        if not isinstance(value, float):
            raise ValueError(
                f"{self.name} varies by region or cell, so the kernel has no single curve; "
                f"make a kernel with a number for {self.name} and ask that one"
            )
        return value


def equals(value: object, number: float) -> bool:
    """Whether an accepted `value` is known to be `number` everywhere."""
    parts = value.values() if isinstance(value, dict) else [value]
    return all(isinstance(part, float) and part == number for part in parts)


G = Parameter("g", "lie in [0, 1]", lambda g: (g >= 0) & (g <= 1))
TAU = Parameter("tau", "be positive and finite", lambda tau: (tau > 0) & (tau < np.inf))
ALPHA = Parameter("alpha", "lie in (0, 1]", lambda alpha: (alpha > 0) & (alpha <= 1))
