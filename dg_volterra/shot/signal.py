"""Data that depend on time, as arrays."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..native.updates import Update, carry_out
from ..symbolic.program import Program
from ..symbolic.scalars import Expr, scalars
from ..symbolic.separation import separate

type WeightedTimes = Sequence[tuple[float, float]]
"""Pairs (weight, t), which stand for the weighted sum of the data at those times."""

_MOST_UPDATE_TERMS = 4
"""More separated terms than this are summed by BLAS."""


class _Evaluated(NamedTuple):
    """A signal at one time: the factors of its separated terms, and the rest of it."""

    t: float
    factors: Array
    rest: Array | None


class Signal:
    """Each term that is (function of t) × (function of x) is evaluated in space only once."""

    def __init__(self, name: str, expression: Expr, evaluate: Callable[..., Array]) -> None:
        """`evaluate(program, t=...)` gives a row for each of a program's rows. Collective."""
        parts = separate(scalars(expression).reshape(1, -1))
        self._name = name
        self._evaluate = evaluate
        self._factors = Program(parts.times)
        self._rows = evaluate(Program(np.vstack(parts.spaces))) if parts.times else np.zeros((0, 0))
        self._rest = None if parts.rest is None else Program(parts.rest)
        self._last: _Evaluated | None = None

    def __bool__(self) -> bool:
        return bool(len(self._rows) or self._rest)

    def __call__(self, out: Array, times: WeightedTimes) -> None:
        """Fill `out`. Collective."""
        evaluated = [(weight, self._at(t)) for weight, t in times]
        factors = np.ravel(sum(weight * at.factors for weight, at in evaluated))
        rests = [(weight, at.rest) for weight, at in evaluated]
        if len(self._rows) > _MOST_UPDATE_TERMS:
            carry_out(Update(out, (1, factors.astype(out.dtype) @ self._rows), *rests))
        else:
            carry_out(Update(out, *zip(factors, self._rows, strict=True), *rests))

    def _at(self, t: float) -> _Evaluated:
        """The last result is kept, since one step's end is the next one's start."""
        if self._last is None or self._last.t != t:
            factors = self._factors(t=t)
            if not np.isfinite(factors).all():
                raise ValueError(f"{self._name} is not finite")
            rest = None if self._rest is None else self._evaluate(self._rest, t=t)[0]
            self._last = _Evaluated(t, factors, rest)
        return self._last
