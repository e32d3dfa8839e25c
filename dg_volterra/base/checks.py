"""Checks of single arguments, with messages that name them."""

import math
import numbers
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from .arrays import Array


def real(name: str, value: object) -> float:
    """`value` as a finite float."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, got {value!r}")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, got {value}")
    return float(value)


def positive(name: str, value: object) -> float:
    """`value` as a finite float above zero."""
    if (number := real(name, value)) <= 0:
        raise ValueError(f"{name} must be positive, got {value}")
    return number


def within(name: str, value: object, low: float, high: float) -> float:
    """`value` as a float in [low, high]."""
    if not low <= (number := real(name, value)) <= high:
        raise ValueError(f"{name} must lie in [{low:g}, {high:g}], got {value}")
    return number


def count(name: str, value: object) -> int:
    """`value` as an integer above zero."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, got {value!r}")
    if int(value) < 1:
        raise ValueError(f"{name} must be at least 1, got {value}")
    return int(value)


def one_of(name: str, value: object, choices: Collection[object]) -> None:
    """Refuse a `value` that is not among the choices."""
    if not any(isinstance(value, str | numbers.Number) and value == choice for choice in choices):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}")


def some_of(name: str, value: object, choices: Sequence[str]) -> tuple[str, ...]:
    """`value`, which is one of the choices or a list of them, as a tuple."""
    names = [value] if isinstance(value, str) else value
    if not isinstance(names, list | tuple):
        raise TypeError(
            f"{name} must be a list of names, such as {list(choices[:2])}; got {value!r}"
        )
    for each in names:
        one_of(f"each name in {name}", each, choices)
    return tuple(names)


def finite_numbers(name: str, values: Any) -> Array:
    """`values` as a new array of finite floats."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise ValueError(f"{name} must have rows of one length") from None
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name} must hold real numbers, got {values!r}")
    if (wrong := array[~np.isfinite(array)]).size:
        raise ValueError(f"{name} must be finite, got {wrong[0]}")
    return array.astype(float)
