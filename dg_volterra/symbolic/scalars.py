"""Rewrite a UFL tensor as an array of scalar expressions without indices or derivatives."""

from functools import reduce
from operator import add

import numpy as np
import ufl
from ufl import classes as c
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.apply_derivatives import apply_derivatives

from ..base.arrays import Array

type Expr = ufl.core.expr.Expr

ZERO, ONE = ufl.as_ufl(0.0), ufl.as_ufl(1.0)


def scalars(expression: Expr) -> Array:
    """The components of `expression`, as an object array of its shape.

    Their leaves are terminals, or fixed components of terminals and of functions' gradients.
    """
    lowered = apply_derivatives(apply_algebra_lowering(ufl.as_ufl(expression)))
    expand = _Expansion()
    result = np.empty(lowered.ufl_shape, dtype=object)
    for component in np.ndindex(result.shape):
        result[component] = expand(lowered, component, {})
    return result


def is_leaf(scalar: Expr) -> bool:
    """Whether one of `scalars`' expressions has no parts to look into."""
    return scalar._ufl_is_terminal_ or isinstance(scalar, c.Indexed)


def is_zero(scalar: Expr) -> bool:
    """Whether `scalar` is zero by its form."""
    return isinstance(scalar, c.Zero)


class _Expansion:
    """Like UFL's `expand_indices`, but it visits a shared subexpression once."""

    def __init__(self) -> None:
        self._done: dict[tuple[object, ...], Expr] = {}

    def __call__(self, e: Expr, component: tuple[int, ...], indices: dict[int, int]) -> Expr:
        key = (id(e), component, *(indices[i] for i in getattr(e, "ufl_free_indices", ())))
        if key not in self._done:
            self._done[key] = self._expand(e, component, indices)
        return self._done[key]

    def _expand(self, e: Expr, component: tuple[int, ...], indices: dict[int, int]) -> Expr:
        match e:
            case c.Zero():
                return ZERO
            case c.Identity():
                return ONE if component[0] == component[1] else ZERO
            case c.Terminal() | c.Grad():
                return e[component] if component else e
            case c.Variable() | c.Conj() | c.Real():
                return self(e.ufl_operands[0], component, indices)
            case c.Indexed():
                tensor, index = e.ufl_operands
                fixed = (
                    int(i) if isinstance(i, c.FixedIndex) else indices[i.count()] for i in index
                )
                return self(tensor, tuple(fixed), indices)
            case c.ComponentTensor():
                body, index = e.ufl_operands
                bound = {i.count(): value for i, value in zip(index, component, strict=True)}
                return self(body, (), indices | bound)
            case c.IndexSum():
                body, (i,) = e.ufl_operands
                terms = [
                    self(body, component, indices | {i.count(): n}) for n in range(e.dimension())
                ]
                return reduce(add, terms)
            case c.ListTensor():
                return self(e.ufl_operands[component[0]], component[1:], indices)
        parts = [
            self(part, component if getattr(part, "ufl_shape", ()) else (), indices)
            for part in e.ufl_operands
        ]
        return e._ufl_expr_reconstruct_(*parts)
