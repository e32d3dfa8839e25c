"""The load vector F(t)."""

import numpy as np

from ..base.arrays import Array
from ..symbolic.program import Program
from ..symbolic.scalars import Expr, scalars
from ..symbolic.separation import separate
from .fields import moments
from .space import Space


class Load:
    """∫ f(t) v. Each term of f that is (function of t) × (function of x) is integrated once."""

    def __init__(self, space: Space, f: Expr) -> None:
        """Collective."""
        parts = separate(scalars(f))
        self._space, self._factors = space, Program(parts.times)
        self._vectors = np.zeros((0, space.size))
        if parts.times:
            self._vectors = moments(space, "f", Program([part.item() for part in parts.spaces]))
        self._rest = None if parts.rest is None else Program(parts.rest)
        self.separable = parts.rest is None

    def __call__(self, t: float) -> Array:
        """F(t), as a new field. Collective."""
        factors = self._factors(t=t)
        if not np.isfinite(factors).all():
            raise ValueError("f is not finite")
        load = factors[0] * self._vectors[0] if len(factors) == 1 else factors @ self._vectors
        if self._rest is not None:
            load += moments(self._space, "f", self._rest, t=t)[0]
        return load
