"""Data that depend on time, as arrays."""

from collections.abc import Callable

import numpy as np

from ..base.arrays import Array
from ..base.combine import combine
from ..symbolic.program import Program
from ..symbolic.scalars import Expr, scalars
from ..symbolic.separation import separate

type Samples = tuple[tuple[float, float], ...]
"""Pairs (weight, t), for the weighted sum of the data at those times."""


class Signal:
    """Each term that is (function of t) × (function of x) is evaluated in space only once."""

    def __init__(self, name: str, expression: Expr, evaluate: Callable[..., Array]) -> None:
        """`evaluate(program, t=...)` gives a row for each of a program's rows. Collective."""
        parts = separate(scalars(expression).reshape(1, -1))
        self._name, self._evaluate, self._factors = name, evaluate, Program(parts.times)
        self._rows = evaluate(Program(np.vstack(parts.spaces))) if parts.times else np.zeros((0, 0))
        self._rest = None if parts.rest is None else Program(parts.rest)
        self._last: tuple[float, Array, Array | None] | None = None

    def __bool__(self) -> bool:
        return bool(len(self._rows) or self._rest)

    def __call__(self, out: Array, samples: Samples) -> None:
        """Fill `out`. Collective."""
        found = [(weight, *self._at(t)) for weight, t in samples]
        factors = np.ravel(sum(weight * factors for weight, factors, _ in found))
        rests = [(weight, rest) for weight, _, rest in found]
        if len(self._rows) > 4:
            combine((out, (1, factors @ self._rows), *rests))
        else:
            combine((out, *zip(factors, self._rows, strict=True), *rests))

    def _at(self, t: float) -> tuple[Array, Array | None]:
        """The factors of the separated terms, and the rest. One step's end is the next's start."""
        if self._last is None or self._last[0] != t:
            if not np.isfinite(factors := self._factors(t=t)).all():
                raise ValueError(f"{self._name} is not finite")
            self._last = (
                t,
                factors,
                None if self._rest is None else self._evaluate(self._rest, t=t)[0],
            )
        return self._last[1:]
