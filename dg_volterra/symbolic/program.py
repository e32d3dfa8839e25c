"""Evaluate scalar UFL expressions with NumPy."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from dolfinx import fem
from ufl import classes as c

from ..base.arrays import Array
from .scalars import Expr, is_leaf
from .time import Clock
from .trees import fold

_NUMPY: dict[type, Callable[..., Any]] = {
    c.Sum: np.add, c.Product: np.multiply, c.Division: np.divide, c.Power: np.power,
    c.Abs: np.abs, c.Sqrt: np.sqrt, c.Exp: np.exp, c.Ln: np.log,
    c.Sin: np.sin, c.Cos: np.cos, c.Tan: np.tan, c.Sinh: np.sinh, c.Cosh: np.cosh, c.Tanh: np.tanh,
    c.Asin: np.arcsin, c.Acos: np.arccos, c.Atan: np.arctan, c.Atan2: np.arctan2,
    # As in the C code that DOLFINx runs, the minimum of a number and NaN is the number.
    c.MinValue: np.fmin, c.MaxValue: np.fmax, c.Conditional: np.where,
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
    terminal, component = indexed(leaf)
    if isinstance(terminal, fem.Constant) and not isinstance(terminal, Clock):
        return float(terminal.value[component])
    return None


def indexed(leaf: Expr) -> tuple[Expr, tuple[int, ...]]:
    """The tensor that a leaf is a component of, and that component. A scalar's is ()."""
    if isinstance(leaf, c.Indexed):
        tensor, index = leaf.ufl_operands
        return tensor, tuple(map(int, index))
    return leaf, ()


def _operands(e: Expr) -> Sequence[Expr]:
    return () if is_leaf(e) else e.ufl_operands


class _Call(NamedTuple):
    """values[result] = function(*values[operands]), after which the `spent` values are freed."""

    result: int
    function: Callable[..., Any]
    operands: list[int]
    spent: list[int]


class Program:
    """An array of scalar expressions, turned once into a list of NumPy calls.

    Each distinct subexpression has a slot in a list of values, so it is computed once. The values
    of `fem.Constant`s are read when the program is made.
    """

    def __init__(self, expressions: Array | list[Expr]) -> None:
        if isinstance(expressions, list):
            expressions = np.fromiter(expressions, dtype=object, count=len(expressions))
        self.shape = expressions.shape
        self._constants: list[float | None] = []  # For each slot; None if its value varies.
        self._inputs: list[tuple[int, Expr]] = []
        self._calls: list[_Call] = []
        slots: dict[Expr, int] = {}
        self._results = [fold(e, _operands, self._new_slot, slots) for e in expressions.flat]
        needed_later = set(self._results)
        for call in reversed(self._calls):
            call.spent.extend(set(call.operands) - needed_later)
            needed_later.update(call.operands)

    @property
    def fields(self) -> list[Expr]:
        """The leaves that vary in space."""
        return [leaf for _, leaf in self._inputs if not isinstance(leaf, Clock)]

    def _new_slot(self, e: Expr, operands: list[int]) -> int:
        slot = len(self._constants)
        constant = None if operands else _constant(e)
        self._constants.append(constant)
        if operands:
            self._calls.append(_Call(slot, _function(e._ufl_class_), operands, spent=[]))
        elif constant is None:
            self._inputs.append((slot, e))
        return slot

    def __call__(
        self, field: Callable[[Expr], Array] | None = None, **times: float | Array
    ) -> Array:
        """The values, with the axes of the inputs, broadcast together, before the expressions'.

        Args:
            field: Gives the values of a leaf that varies in space.
            times: The values of the time symbols, by name.
        """
        values = self._evaluated(field, times, keep=False)
        results = [values[i] for i in self._results]
        shapes = {np.shape(r) for r in (*results, *times.values())}
        axes = shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)
        out = np.empty((*axes, len(results)))
        for i, result in enumerate(results):
            out[..., i] = result
        return out.reshape(axes + self.shape)

    def _evaluated(
        self, field: Callable[[Expr], Array] | None, times: Mapping[str, Any], keep: bool
    ) -> list[Any]:
        """The slots' values. Unless it is to `keep` them, those that are spent are None."""
        values: list[Any] = self._constants.copy()
        for slot, leaf in self._inputs:
            if isinstance(leaf, Clock):
                values[slot] = leaf.read(times)
            else:
                assert field is not None
                values[slot] = field(leaf)
        # The branch that a conditional drops may well be NaN. Callers check what is kept.
        with np.errstate(all="ignore"):
            for result, function, operands, spent in self._calls:
                values[result] = function(*[values[i] for i in operands])
                for i in () if keep else spent:
                    values[i] = None
        return values
