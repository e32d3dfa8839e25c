"""Recognise sums of exponentials of t and s by their form.

Sampling could be fooled by a kernel that changes after the last sample; the form cannot.
"""

from typing import NamedTuple

import ufl
from ufl import classes as c

from .scalars import ONE, ZERO, Expr, is_zero
from .separation import MAX_TERMS, Separation, Varies
from .time import Clock


class Exponential(NamedTuple):
    """amplitude · exp(a t + b s). The three may vary in space, but not in time."""

    amplitude: Expr
    a: Expr
    b: Expr


type _Line = tuple[Expr, Expr, Expr]
"""c + a t + b s, as (c, a, b)."""


def exponentials(scalar: Expr) -> list[Exponential] | None:
    """`scalar` as a sum of exponentials, or None if it is not plainly one."""
    return _Recognition().terms(scalar)


class _Recognition:
    def __init__(self) -> None:
        self._varies = Separation().varies

    def _fixed(self, e: Expr) -> bool:
        return Varies.IN_TIME not in self._varies(e)

    def terms(self, e: Expr) -> list[Exponential] | None:
        if self._fixed(e):
            return [] if is_zero(e) else [Exponential(e, ZERO, ZERO)]
        parts = e.ufl_operands
        match e:
            case c.Exp():
                return self._exp(parts[0])
            case c.Cosh() | c.Sinh():
                up, down = ufl.exp(parts[0]), ufl.exp(-parts[0])
                return self.terms((up + down if isinstance(e, c.Cosh) else up - down) / 2)
            case c.Power() if self._fixed(parts[0]):
                return self._exp(parts[1] * ufl.ln(parts[0]))
            case c.Power() if self._fixed(n := parts[1]):
                match self.terms(parts[0]):
                    case [(amplitude, a, b)]:
                        return [Exponential(amplitude**n, a * n, b * n)]
                return None
            case c.Conditional() if not self._fixed(parts[0]):
                return None
            case c.Sum() | c.Product() | c.Division() | c.Conditional():
                left, right = self.terms(parts[-2]), self.terms(parts[-1])
                return None if left is None or right is None else _combine(e, left, right)
        return None

    def _exp(self, exponent: Expr) -> list[Exponential] | None:
        line = self._line(exponent)
        return None if line is None else [Exponential(ufl.exp(line[0]), line[1], line[2])]

    def _line(self, e: Expr) -> _Line | None:
        if self._fixed(e):
            return e, ZERO, ZERO
        if isinstance(e, Clock):
            return (ZERO, ONE, ZERO) if e.name == "t" else (ZERO, ZERO, ONE)
        if not isinstance(e, c.Sum | c.Product | c.Division):
            return None
        left, right = e.ufl_operands
        if isinstance(e, c.Product) and self._fixed(left):
            left, right = right, left
        one, other = self._line(left), self._line(right)
        if one is None or other is None:
            return None
        if isinstance(e, c.Sum):
            return one[0] + other[0], one[1] + other[1], one[2] + other[2]
        if not self._fixed(right):
            return None
        factor = right if isinstance(e, c.Product) else 1 / right
        return one[0] * factor, one[1] * factor, one[2] * factor


def _combine(
    e: Expr, left: list[Exponential], right: list[Exponential]
) -> list[Exponential] | None:
    if isinstance(e, c.Sum):
        return left + right
    if isinstance(e, c.Conditional):
        where = e.ufl_operands[0]
        return [
            *(Exponential(*(ufl.conditional(where, x, ZERO) for x in term)) for term in left),
            *(Exponential(*(ufl.conditional(where, ZERO, x) for x in term)) for term in right),
        ]
    if isinstance(e, c.Division):
        if len(right) != 1:
            return None
        right = [Exponential(1 / right[0].amplitude, -right[0].a, -right[0].b)]
    if len(left) * len(right) > MAX_TERMS:
        return None
    return [
        Exponential(x.amplitude * y.amplitude, x.a + y.a, x.b + y.b) for x in left for y in right
    ]
