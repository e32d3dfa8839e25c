"""How far a shot's traces are from its observations."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..base.arrays import Array

type Misfit = Callable[[Array, Array, Array], tuple[Any, Any]]
"""From the times, traces and observations to a value, and its derivative by the traces."""


def least_squares(times: Array, traces: Array, observed: Array) -> tuple[float, Array]:
    """Half the time integral of the squared difference, by the trapezoidal rule."""
    halves = np.diff(times) / 2
    weights = np.r_[halves, 0] + np.r_[0, halves]
    difference = traces - observed
    derivative = difference * weights.reshape(-1, *[1] * (traces.ndim - 1))
    return float((derivative * difference).sum() / 2), derivative


def evaluated(misfit: Misfit, times: Array, traces: Array, observed: Array) -> tuple[float, Array]:
    """What a misfit gives, checked. It may change the arrays that it is given."""
    result = misfit(times.copy(), traces, observed.copy())
    if not isinstance(result, tuple | list) or len(result) != 2:
        raise TypeError(
            "misfit must return two things, its value and its derivative by the traces; got "
            f"{type(result).__name__}"
        )
    value, derivative = map(np.asarray, result)
    if value.shape or derivative.shape != traces.shape:
        raise ValueError(
            f"misfit must return one number, and an array in the traces' shape {traces.shape}; got "
            f"the shapes {value.shape} and {derivative.shape}"
        )
    for name, numbers in (("value", value), ("derivative", derivative)):
        if numbers.dtype.kind not in "iuf" or not np.isfinite(numbers).all():
            raise ValueError(f"the misfit's {name} must be real and finite")
    return float(value), derivative.astype(float)
