"""Divide by an expression that may be infinite, such as Q = 1/loss, and keep the derivative."""

from collections.abc import Sequence

import ufl
from ufl import classes as c

from .trees import Expr, fold


def divided(numerator: Expr | float, divisor: Expr) -> Expr:
    """Their quotient, in which any quotient that is a factor of the divisor is turned over.

    So 1 over 1/loss is the loss itself, which has a derivative where it is 0.
    """
    turned = fold(divisor, _factors, _turned_over, {})
    return numerator / divisor if turned is None else numerator * turned


def _factors(e: Expr) -> Sequence[Expr]:
    """Those of a product, or the branches of a conditional."""
    return e.ufl_operands[-2:] if isinstance(e, c.Product | c.Conditional) else ()


def _turned_over(e: Expr, of_factors: list[Expr | None]) -> Expr | None:
    """1/e, given the same for its `_factors`; or None if it has no quotient to turn over."""
    if isinstance(e, c.Division):
        numerator, divisor = e.ufl_operands
        return divisor / numerator
    if isinstance(e, c.Power):
        base, exponent = e.ufl_operands
        is_negative = isinstance(exponent, c.RealValue) and float(exponent) < 0
        return base ** -float(exponent) if is_negative else None
    if e.ufl_free_indices or all(turned is None for turned in of_factors):
        return None

    def reciprocal(factor: Expr, turned: Expr | None) -> Expr:
        if turned is not None:
            return turned
        return 1 / (e if isinstance(factor, c.Zero) else factor)  # UFL refuses a plain 1/0.

    first, second = map(reciprocal, _factors(e), of_factors)
    if isinstance(e, c.Product):
        return first * second
    return ufl.conditional(e.ufl_operands[0], first, second)
