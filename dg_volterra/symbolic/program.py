"""Evaluate scalar UFL expressions with NumPy."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from dolfinx import fem
from ufl import classes as c

from ..base.arrays import Array
from .scalars import Expr, is_leaf
from .time import Clock

_NUMPY: dict[type, Callable[..., Any]] = {
    c.Sum: np.add, c.Product: np.multiply, c.Division: np.divide, c.Power: np.power,
    c.Abs: np.abs, c.Sqrt: np.sqrt, c.Exp: np.exp, c.Ln: np.log,
    c.Sin: np.sin, c.Cos: np.cos, c.Tan: np.tan, c.Sinh: np.sinh, c.Cosh: np.cosh, c.Tanh: np.tanh,
    c.Asin: np.arcsin, c.Acos: np.arccos, c.Atan: np.arctan, c.Atan2: np.arctan2,
    c.MinValue: np.minimum, c.MaxValue: np.maximum, c.Conditional: np.where,
    c.EQ: np.equal, c.NE: np.not_equal, c.LT: np.less, c.GT: np.greater,
    c.LE: np.less_equal, c.GE: np.greater_equal,
    c.AndCondition: np.logical_and, c.OrCondition: np.logical_or, c.NotCondition: np.logical_not,
}  # fmt: skip
_SPECIAL = {c.Erf: "erf", c.BesselJ: "jv", c.BesselY: "yv", c.BesselI: "iv", c.BesselK: "kv"}


@cache
def _function(kind: type) -> Callable[..., Any]:
    if kind in _SPECIAL:
        import scipy.special

        return getattr(scipy.special, _SPECIAL[kind])
    if kind not in _NUMPY:
        raise NotImplementedError(f"UFL's {kind.__name__} cannot be part of a problem's data")
    return _NUMPY[kind]


def _constant(leaf: Expr) -> float | None:
    """The value of a leaf that varies neither in space nor in time."""
    if isinstance(leaf, c.ConstantValue):
        return float(leaf)
    terminal, index = leaf.ufl_operands or (leaf, ())
    if isinstance(terminal, fem.Constant) and not isinstance(terminal, Clock):
        return float(terminal.value[tuple(map(int, index))])
    return None


class Program:
    """An array of scalar expressions, turned once into a list of NumPy calls."""

    def __init__(self, expressions: Array | list[Expr]) -> None:
        if isinstance(expressions, list):
            expressions = np.fromiter(expressions, dtype=object, count=len(expressions))
        self.shape = expressions.shape
        self._slots: dict[Expr, int] = {}
        self._initial: list[float | None] = []
        self._leaves: list[tuple[int, Expr]] = []
        self._calls: list[tuple[int, Callable[..., Any], list[int]]] = []
        self._results = [self._add(e) for e in expressions.flat]
        last_use = {i: slot for slot, _, operands in self._calls for i in operands}
        self._spent = {
            slot: [i for i in operands if last_use[i] == slot and i not in self._results]
            for slot, _, operands in self._calls
        }

    @property
    def fields(self) -> list[Expr]:
        """The leaves that vary in space."""
        return [leaf for _, leaf in self._leaves if not isinstance(leaf, Clock)]

    def _add(self, e: Expr) -> int:
        if e not in self._slots:
            operands = [] if is_leaf(e) else [self._add(part) for part in e.ufl_operands]
            slot = self._slots[e] = len(self._initial)
            self._initial.append(None if operands else _constant(e))
            if operands:
                self._calls.append((slot, _function(e._ufl_class_), operands))
            elif self._initial[slot] is None:
                self._leaves.append((slot, e))
        return self._slots[e]

    def __call__(
        self, field: Callable[[Expr], Array] | None = None, **times: float | Array
    ) -> Array:
        """The values, with the axes of the inputs, broadcast together, before the expressions'.

        Args:
            field: Gives the values of a leaf that varies in space.
            times: The values of the time symbols, by name.
        """
        values: list[Any] = self._initial.copy()
        for slot, leaf in self._leaves:
            if isinstance(leaf, Clock):
                values[slot] = times[leaf.name]
            else:
                assert field is not None
                values[slot] = field(leaf)
        # The branch that a conditional drops may well be NaN. Callers check what is kept.
        with np.errstate(all="ignore"):
            for slot, function, operands in self._calls:
                values[slot] = function(*[values[i] for i in operands])
                for i in self._spent[slot]:
                    values[i] = None
        results = [values[i] for i in self._results]
        shapes = {np.shape(r) for r in (*results, *times.values())}
        axes = shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)
        out = np.empty((*axes, len(results)))
        for i, result in enumerate(results):
            out[..., i] = result
        return out.reshape(axes + self.shape)
