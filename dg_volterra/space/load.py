"""The load vector F(t)."""

import numpy as np

from ..base.arrays import Array
from ..base.combine import combine
from ..symbolic.program import Program
from ..symbolic.scalars import scalars
from ..symbolic.separation import separate
from .discretisation import Discretisation
from .fields import moments


class Load:
    """∫ f(t) v. Each term of f that is (function of t) × (function of x) is integrated once."""

    def __init__(self, scheme: Discretisation) -> None:
        """Collective."""
        parts, space = separate(scalars(scheme.problem.f)), scheme.space
        self._space, self._factors = space, Program(parts.times)
        self._vectors = np.zeros((0, space.size))
        if parts.times:
            self._vectors = moments(space, "f", Program([part.item() for part in parts.spaces]))
        self._rest = None if parts.rest is None else Program(parts.rest)
        self._last: tuple[float, Array, Array | None] | None = None

    def __bool__(self) -> bool:
        return bool(len(self._vectors) or self._rest)

    def __call__(self, out: Array, *samples: tuple[float, float]) -> None:
        """Set `out` to the sum of weight · F(t) over pairs (weight, t). Collective."""
        found = [(weight, *self._at(t)) for weight, t in samples]
        factors = sum(weight * factors for weight, factors, _ in found)
        rests = [(weight, rest) for weight, _, rest in found]
        if len(self._vectors) > 4:
            combine((out, (1, np.dot(factors, self._vectors)), *rests))
        else:
            combine((out, *zip(np.ravel(factors), self._vectors, strict=True), *rests))

    def _at(self, t: float) -> tuple[Array, Array | None]:
        """The factors of the separated terms, and the rest. One step's end is the next's start."""
        if self._last is None or self._last[0] != t:
            if not np.isfinite(factors := self._factors(t=t)).all():
                raise ValueError("f is not finite")
            rest = None if self._rest is None else moments(self._space, "f", self._rest, t=t)[0]
            self._last = t, factors, rest
        return self._last[1:]
