"""Rewrite a UFL tensor as an array of scalar expressions without indices or derivatives."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import ufl
from ufl import classes as c
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.apply_derivatives import apply_derivatives

from ..base.arrays import Array
from .trees import Expr, fold, rebuilt, total

__all__ = ["ONE", "ZERO", "Expr", "is_leaf", "is_zero", "scalars"]

ZERO = ufl.as_ufl(0.0)
ONE = ufl.as_ufl(1.0)


def scalars(expression: Expr) -> Array:
    """The components of `expression`, as an object array of its shape.

    Their leaves are terminals, or fixed components of terminals and of functions' gradients. This
    is like UFL's `expand_indices`, but it visits a shared subexpression once, and takes any depth.
    """
    lowered = ufl.as_ufl(expression)
    if not lowered._ufl_is_terminal_:  # UFL's first lowering is slow, whatever it is given.
        lowered = _differentiated(apply_algebra_lowering(lowered))
    known: dict[_Entry, Expr] = {}
    result = np.empty(lowered.ufl_shape, dtype=object)
    for component in np.ndindex(result.shape):
        result[component] = fold(_Entry(lowered, component, ()), _needed, _scalar, known)
    return result


def is_leaf(scalar: Expr) -> bool:
    """Whether one of `scalars`' expressions has no parts to look into."""
    return scalar._ufl_is_terminal_ or isinstance(scalar, c.Indexed)


def is_zero(scalar: Expr) -> bool:
    """Whether `scalar` is zero by its form."""
    return isinstance(scalar, c.Zero)


def _differentiated(expression: Expr) -> Expr:
    """With its derivatives worked out. UFL does that by recursion, so it is given only those."""

    def parts(e: Expr) -> Sequence[Expr]:
        return () if isinstance(e, c.Derivative) else e.ufl_operands

    def combine(e: Expr, operands: list[Expr]) -> Expr:
        return apply_derivatives(e) if isinstance(e, c.Derivative) else rebuilt(e, operands)

    try:
        return fold(expression, parts, combine, {})
    except RecursionError:
        raise ValueError(
            "an expression is nested too deeply for UFL to differentiate; write it as a sum, or "
            "interpolate it into a fem.Function"
        ) from None


class _Entry(NamedTuple):
    """One scalar of a tensor: a component, with a value for each of the tensor's free indices."""

    tensor: Expr
    component: tuple[int, ...]
    indices: tuple[int, ...]


def _needed(entry: _Entry) -> list[_Entry]:
    """The entries of its operands from which an entry is made."""
    e, component, values = entry
    if isinstance(e, c.Terminal | c.Grad):
        return []
    indices = dict(zip(e.ufl_free_indices, values, strict=True))

    def of(tensor: Expr, component: tuple[int, ...], indices: dict[int, int]) -> _Entry:
        return _Entry(tensor, component, tuple(indices[i] for i in tensor.ufl_free_indices))

    first = e.ufl_operands[0]
    match e:
        case c.Variable():
            return [of(first, component, indices)]
        case c.Indexed():
            index = e.ufl_operands[1]
            fixed = (int(i) if isinstance(i, c.FixedIndex) else indices[i.count()] for i in index)
            return [of(first, tuple(fixed), indices)]
        case c.ComponentTensor():
            bound = {i.count(): n for i, n in zip(e.ufl_operands[1], component, strict=True)}
            return [of(first, (), indices | bound)]
        case c.IndexSum():
            summed = e.index().count()
            return [of(first, component, indices | {summed: n}) for n in range(e.dimension())]
        case c.ListTensor():
            return [of(e.ufl_operands[component[0]], component[1:], indices)]
    # Every other operator acts entry by entry, and may have scalar operands beside tensors.
    return [
        of(part, component if component and part.ufl_shape else (), indices)
        for part in e.ufl_operands
    ]


def _scalar(entry: _Entry, parts: list[Expr]) -> Expr:
    """An entry as a scalar expression, from those of the entries that it needs."""
    e, component, _ = entry
    match e:
        case c.Zero() | c.Imag():
            return ZERO
        case c.Identity():
            return ONE if component[0] == component[1] else ZERO
        case c.Terminal() | c.Grad():
            return e[component] if component else e
        case c.IndexSum():
            return total(parts)
        case (
            c.Variable() | c.Conj() | c.Real() | c.Indexed() | c.ComponentTensor() | c.ListTensor()
        ):
            return parts[0]
    return rebuilt(e, parts)
