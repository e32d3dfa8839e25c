"""The chain rule through scalar UFL expressions, from their results back to their leaves."""

import math
from collections.abc import Callable, Iterator
from typing import Any, override

import numpy as np
from ufl import classes as c

from ..base.arrays import Array
from ..base.lazy import scipy
from .program import Program, indexed
from .scalars import Expr


def _share(first: Array, second: Array, result: Array) -> Array:
    """That of the first operand in a minimum or a maximum. At a tie they have a half each."""
    return (first == result) * np.where(second == result, 0.5, 1)


def _by_divisor(_: Array, divisor: Array, quotient: Array) -> Array:
    """An infinite one has lost what it came from, so a derivative of 0 may well be wrong."""
    return -quotient / np.where(np.isinf(divisor), np.nan, divisor)


_PARTIALS: dict[type, tuple[Callable[..., Any] | None, ...]] = {
    # For each operand, the derivative by it, from the operands and the result r.
    c.Sum: (lambda x, y, r: 1, lambda x, y, r: 1),
    c.Product: (lambda x, y, r: y, lambda x, y, r: x),
    c.Division: (lambda x, y, r: np.divide(1, y), _by_divisor),
    c.Power: (lambda x, y, r: y * np.power(x, y - 1), lambda x, y, r: scipy.special.xlogy(r, x)),
    c.Abs: (lambda x, r: np.sign(x),),
    c.Sqrt: (lambda x, r: 0.5 / r,),
    c.Exp: (lambda x, r: r,),
    c.Ln: (lambda x, r: np.divide(1, x),),
    c.Sin: (lambda x, r: np.cos(x),),
    c.Cos: (lambda x, r: -np.sin(x),),
    c.Tan: (lambda x, r: 1 + r**2,),
    c.Sinh: (lambda x, r: np.cosh(x),),
    c.Cosh: (lambda x, r: np.sinh(x),),
    c.Tanh: (lambda x, r: np.cosh(x) ** -2,),
    c.Asin: (lambda x, r: 1 / np.sqrt(1 - x**2),),
    c.Acos: (lambda x, r: -1 / np.sqrt(1 - x**2),),
    c.Atan: (lambda x, r: 1 / (1 + x**2),),
    c.Atan2: (lambda y, x, r: x / np.hypot(x, y) ** 2, lambda y, x, r: -y / np.hypot(x, y) ** 2),
    c.MinValue: (_share, lambda x, y, r: _share(y, x, r)),
    c.MaxValue: (_share, lambda x, y, r: _share(y, x, r)),
    c.Conditional: (None, lambda holds, *_: holds, lambda holds, *_: np.logical_not(holds)),
    c.Erf: (lambda x, r: 2 / math.sqrt(math.pi) * np.exp(-(x**2)),),
    c.BesselJ: (None, lambda order, x, r: scipy.special.jvp(order, x)),
    c.BesselY: (None, lambda order, x, r: scipy.special.yvp(order, x)),
    c.BesselI: (None, lambda order, x, r: scipy.special.ivp(order, x)),
    c.BesselK: (None, lambda order, x, r: scipy.special.kvp(order, x)),
}  # fmt: skip


def terminal_of(leaf: Expr) -> Expr:
    """The function or constant of which a leaf is a component, or a derivative's component."""
    terminal, _ = indexed(leaf)
    while isinstance(terminal, c.Grad):
        (terminal,) = terminal.ufl_operands
    return terminal


class Pullback(Program):
    """A `Program` that can be differentiated by some of its functions and constants.

    Attributes:
        variables: Those of them on which its results depend smoothly. One that is only in a
            condition is not among them.
    """

    def __init__(self, expressions: Array | list[Expr], is_wanted: Callable[[Expr], bool]) -> None:
        """`is_wanted` tells of a terminal whether to differentiate by it."""
        self._is_wanted = is_wanted
        self._leaves: dict[int, Expr] = {}
        self._partials: dict[int, list[tuple[int, Callable[..., Any]]]] = {}
        super().__init__(expressions)
        reached = set(self._results)
        for call in reversed(self._calls):
            if call.result in reached:
                reached.update(operand for operand, _ in self._partials.get(call.result, ()))
        self.variables = {terminal_of(leaf) for i, leaf in self._leaves.items() if i in reached}

    @override
    def _new_slot(self, e: Expr, operands: list[int]) -> int:
        slot = super()._new_slot(e, operands)
        if not operands and self._is_wanted(terminal_of(e)):
            self._leaves[slot] = e
        partials = [
            (operand, partial)
            for operand, partial in zip(operands, _PARTIALS.get(e._ufl_class_, ()), strict=False)
            if partial is not None and (operand in self._leaves or operand in self._partials)
        ]
        if partials:
            self._partials[slot] = partials
        return slot

    def on_leaves(
        self, weights: Array, field: Callable[[Expr], Array] | None = None, **times: float | Array
    ) -> Iterator[tuple[Expr, Array]]:
        """Each leaf of a variable, with the derivative by it of the weighted sum of the results.

        Args:
            weights: Those of the results, with the points' axes first. The derivatives have these.
            field: As for a call.
            times: Likewise.
        """
        values = self._evaluated(field, times, keep=True)
        columns = weights.reshape(
            *weights.shape[: weights.ndim - len(self.shape)], len(self._results)
        )
        on_slot: dict[int, Array] = {}
        for i, slot in enumerate(self._results):
            on_slot[slot] = on_slot.get(slot, 0) + columns[..., i]
        with np.errstate(all="ignore"):
            for result, _, operands, _ in reversed(self._calls):
                if result not in self._partials or (weight := on_slot.pop(result, None)) is None:
                    continue
                for operand, partial in self._partials[result]:
                    slope = partial(*(values[i] for i in (*operands, result)))
                    term = weight * slope
                    if np.isnan(term).any():  # As in a branch that a conditional drops.
                        term = np.where((weight == 0) | (slope == 0), 0, term)
                    on_slot[operand] = on_slot.get(operand, 0) + term
        for slot, leaf in self._leaves.items():
            if slot in on_slot:
                yield leaf, on_slot[slot]
