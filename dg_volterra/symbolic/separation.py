"""Split expressions into sums of (function of time) × (function of space)."""

from dataclasses import dataclass
from enum import Flag, auto

import numpy as np
import ufl
from ufl import classes as c

from ..base.arrays import Array
from .scalars import ONE, ZERO, Expr, is_leaf, is_zero
from .time import Clock

type Terms = dict[Expr, Expr]
"""A sum of products: for each factor in time, its factor in space."""

MAX_TERMS = 256
"""Past this many products it is cheaper to evaluate the expression as it stands."""


class Varies(Flag):
    """What an expression depends on."""

    NOT = 0
    IN_TIME = auto()
    IN_SPACE = auto()


@dataclass(frozen=True)
class Separated:
    """A tensor written as Σ_m times[m] · spaces[m] + rest, where rest may be None."""

    times: list[Expr]
    spaces: list[Array]
    rest: Array | None


def separate(tensor: Array) -> Separated:
    """Separate an array of `scalars`, as far as its form allows."""
    separation = Separation()
    spaces: dict[Expr, Array] = {}
    rest = filled(tensor.shape, ZERO)
    for component in np.ndindex(tensor.shape):
        for summand in _summands(tensor[component]):
            if (terms := separation.terms(summand)) is None:
                rest[component] += summand
            for time, space in (terms or {}).items():
                spaces.setdefault(time, filled(tensor.shape, ZERO))[component] += space
    return Separated(
        list(spaces), list(spaces.values()), None if all(map(is_zero, rest.flat)) else rest
    )


def filled(shape: tuple[int, ...], scalar: Expr) -> Array:
    """An object array with `scalar` everywhere."""
    array = np.empty(shape, dtype=object)
    array.fill(scalar)
    return array


def _summands(e: Expr) -> list[Expr]:
    return [s for part in e.ufl_operands for s in _summands(part)] if isinstance(e, c.Sum) else [e]


def _sum(*sums: Terms) -> Terms:
    total: Terms = {}
    for terms in sums:
        for time, space in terms.items():
            total[time] = total.get(time, ZERO) + space
    return total


def _product(a: Terms | None, b: Terms | None) -> Terms | None:
    if a is None or b is None or len(a) * len(b) > MAX_TERMS:
        return None
    return _sum(*({ta * tb: xa * xb} for ta, xa in a.items() for tb, xb in b.items()))


class Separation:
    """Separates scalars, and remembers the parts that it has seen."""

    def __init__(self) -> None:
        self._varies: dict[Expr, Varies] = {}
        self._terms: dict[Expr, Terms | None] = {}

    def varies(self, e: Expr) -> Varies:
        """What `e` depends on."""
        if e not in self._varies:
            if isinstance(e, Clock):
                found = Varies.IN_TIME
            elif isinstance(e, c.ConstantValue | c.Constant | c.MultiIndex):
                found = Varies.NOT
            else:
                found = Varies.NOT if e.ufl_operands else Varies.IN_SPACE
                for part in e.ufl_operands:
                    found |= self.varies(part)
            self._varies[e] = found
        return self._varies[e]

    def terms(self, e: Expr) -> Terms | None:
        """`e` as a sum of products, or None if it is not plainly one."""
        if e not in self._terms:
            self._terms[e] = self._split(e)
        return self._terms[e]

    def _split(self, e: Expr) -> Terms | None:
        if Varies.IN_TIME not in self.varies(e):
            return {} if is_zero(e) else {ONE: e}
        if Varies.IN_SPACE not in self.varies(e) or is_leaf(e):
            return {e: ONE}
        if isinstance(e, c.Conditional):
            return self._branches(*e.ufl_operands)
        a, *others = (self.terms(part) for part in e.ufl_operands)
        if a is None or None in others:
            return None
        b = (others[0] if others else None) or {}
        match e:
            case c.Sum():
                return _sum(a, b)
            case c.Product():
                return _product(a, b)
            case c.Division() if len(b) == 1:
                return _product(a, {1 / time: 1 / space for time, space in b.items()})
            case c.Power() if isinstance(n := e.ufl_operands[1], c.RealValue) and float(n) in (
                2,
                3,
                4,
            ):
                power: Terms | None = a
                for _ in range(int(float(n)) - 1):
                    power = _product(power, a)
                return power
            case c.Sin() | c.Cos():
                return self._wave(isinstance(e, c.Sin), a)
        return None

    def _branches(self, condition: Expr, then: Expr, otherwise: Expr) -> Terms | None:
        yes, no, varies = self.terms(then), self.terms(otherwise), self.varies(condition)
        if yes is None or no is None or varies == Varies.IN_TIME | Varies.IN_SPACE:
            return None
        if varies == Varies.IN_TIME:
            return _sum(
                *({ufl.conditional(condition, time, ZERO): space} for time, space in yes.items()),
                *({ufl.conditional(condition, ZERO, time): space} for time, space in no.items()),
            )
        return {t: ufl.conditional(condition, yes.get(t, ZERO), no.get(t, ZERO)) for t in yes | no}

    def _wave(self, sine: bool, phase: Terms) -> Terms | None:
        """sin or cos of a(t) + b(x), by the addition theorems."""
        moving = {time: space for time, space in phase.items() if time != ONE}
        if any(self.varies(space) for space in moving.values()):
            return None
        a, b = sum((time * space for time, space in moving.items()), ZERO), phase.get(ONE, ZERO)
        if sine:
            return _sum({ufl.sin(a): ufl.cos(b)}, {ufl.cos(a): ufl.sin(b)})
        return _sum({ufl.cos(a): ufl.cos(b)}, {ufl.sin(a): -ufl.sin(b)})
