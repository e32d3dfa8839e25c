"""Notice when the constants and functions in an expression are changed."""

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms.analysis import extract_type

from ..base.arrays import Array
from .scalars import Expr
from .time import Clock


class Watch:
    """Remembers the values of the `fem.Constant`s and `fem.Function`s in some expressions."""

    def __init__(self, *expressions: Expr | None) -> None:
        terminals = {
            t for e in expressions if e is not None for t in extract_type(e, ufl.classes.Terminal)
        }
        self._live: list[Array] = [t.x.array for t in terminals if isinstance(t, fem.Function)]
        self._live += [
            t.value for t in terminals if isinstance(t, fem.Constant) and not isinstance(t, Clock)
        ]
        self._kept = [values.tobytes() for values in self._live]

    def changed(self) -> bool:
        """Whether any value on this rank differs from the one remembered."""
        return any(
            np.asarray(now).tobytes() != then
            for now, then in zip(self._live, self._kept, strict=True)
        )
