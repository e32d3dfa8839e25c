"""The weights with which each rule sums exponentials by recursion.

A term is c/k · exp(−x (t − s)/k), for a step k. Its variable takes in each sample by
v ← decay · v + Q. `docs/method.md` derives the weights.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...base.arrays import Array
from .history import Grid

_EXTRA_DECAYS = np.array([0.4, 0.2])
"""Order 4 gets Q's first two derivatives from two more variables. Smaller decays would be more
accurate, but these keep the explicit step's limit for any Σg <= 1 and any x."""


@dataclass(frozen=True)
class Terms:
    """Exponentials. Both arrays have the shape (terms, components or 1, cells or 1).

    Attributes:
        c: The step times the value at t = s.
        x: The step over the relaxation time.
        literal: For each term, whether it follows the paper's midpoint sum.
    """

    c: Array
    x: Array
    literal: Array


@dataclass(frozen=True)
class Filter:
    """A rule's weights. Each array ends in the axes (components or 1, cells or 1).

    Attributes:
        decay: For each term.
        past: The weight of each variable in a step's memory term, before it takes in the new Q.
        present: The weight of the new Q.
        whole: The weight of each variable in eⁿ, after it has.
        last: The weight of the last Q in eⁿ.
        seeds: (2, terms): the variables at t = 0, from Q and its change in a step.
        opening: (3,): see `History.opening`. Q's weight at t = 0, then Q's and its change's.
        layer: From n to the weight of the initial Q in eⁿ.
    """

    decay: Array
    past: Array
    present: Array
    whole: Array
    last: Array
    seeds: Array
    opening: Array
    layer: Callable[[int], Array] | None = None


def filter_for(grid: Grid, terms: Terms) -> Filter:
    """The weights of the grid's rule."""
    c, x = np.broadcast_arrays(terms.c, terms.x)
    with np.errstate(under="ignore"):
        if grid.staggered:
            return _midpoint(c, x, terms.literal[:, None, None])
        return _linear(c, x) if grid.order == 2 else _cubic(c, x)


def _midpoint(c: Array, x: Array, literal: Array) -> Filter:
    """The paper's sum, or the trapezoidal rule on the variable, which suits every x."""
    smooth, stiff = np.where(literal, x, 0), np.where(literal, 1, x)
    decay = np.where(literal, np.exp(-smooth), (2 - stiff) / (2 + stiff))
    whole = c * np.where(literal, np.exp(-smooth / 2), 2 / (2 + stiff))
    relaxed = np.where(literal, 0, c / stiff)

    def layer(n: int) -> Array:
        # The rule answers the strain at t = 0 with decayⁿ, which oscillates if x > 2.
        return (relaxed * (np.where(literal, 0, decay) ** n - np.exp(-n * stiff))).sum(axis=0)

    present, zero = whole.sum(axis=0) / 2, np.zeros((1, 1))
    seeds, opening = np.zeros((2, len(c), 1, 1)), np.zeros((3, 1, 1))
    past = whole * np.where(literal, (1 + decay) / 2, 2 / (2 + stiff))
    return Filter(
        decay, past, present, whole, zero, seeds, opening, None if literal.all() else layer
    )


def _linear(c: Array, x: Array) -> Filter:
    """Exact for a piecewise-linear Q."""
    # `whole` divides by the decay. A floor under it keeps the rule exact for a linear Q.
    floor, safe = x > 7, np.maximum(x, 7)
    decay = np.exp(-np.minimum(x, 7))
    mean = np.where(floor, (1 - decay) / safe, _smooth(lambda x: -np.expm1(-x) / x, x))
    own = np.where(floor, (1 - mean) / safe, _smooth(lambda x: (x + np.expm1(-x)) / x**2, x))
    past, present = c * mean**2, (c * own).sum(axis=0)
    first = _smooth(lambda x: (-np.expm1(-x) - x * np.exp(-x)) / np.expm1(-x) ** 2, x)
    first = np.where(floor, (1 - decay - safe * np.exp(-safe)) / np.expm1(-7) ** 2, first)
    opening = (c * _smooth(lambda x: (1 - 2 * _rest(x)) / x, x)).sum(axis=0)
    whole = past / decay
    seeds, openings = np.array([first, 0 * first]), np.array([opening, 0 * opening, 0 * opening])
    return Filter(decay, past, present, whole, present - whole.sum(axis=0), seeds, openings)


def _cubic(c: Array, x: Array) -> Filter:
    """The plain sum, with its error at s = t put right from Q and two of its derivatives."""
    decay, (rest, slope, bend) = np.exp(-x), (_smooth(f, x) for f in (_rest, _slope, _bend))
    p = _EXTRA_DECAYS
    gain = 1 / (1 - p)
    wanted = np.array([(c * slope).sum(axis=0), (c * bend).sum(axis=0)])
    extra = np.tensordot(np.linalg.inv([-(gain**2), 2 * gain**3 - gain**2]), wanted, 1)
    present = (c * rest).sum(axis=0) - np.tensordot(gain, extra, 1)

    def joined(own: Array, more: Array) -> Array:
        return np.concatenate([own, np.broadcast_to(more.T, (*own.shape[:0:-1], 2)).T])

    def at_start(x: Array) -> Array:
        return (12 * _slope(x) + 1) / x

    def at_half(x: Array) -> Array:
        return (1.75 - 3 * _rest(x) - np.exp(-x) / 4) / x - 0.75 * at_start(x)

    openings = at_start, at_half, lambda x: (x / 2 + np.expm1(-x / 2)) / x**2
    whole = joined(np.where(x < 40, c, 0), extra / p[:, None, None])
    return Filter(
        decay=joined(decay, p),
        past=joined(c * decay, extra),
        present=present,
        whole=whole,
        last=present - whole.sum(axis=0),
        seeds=np.array([joined(1 - rest, gain), joined(-slope, -p * gain**2)]),
        opening=np.array([(c * _smooth(f, x)).sum(axis=0) for f in openings]),
    )


def _tail(x: Array) -> Array:
    """Σ_{m>0} exp(−m x)."""
    return -np.exp(-x) / np.expm1(-x)


def _rest(x: Array) -> Array:
    """∫_0^∞ exp(−m x) dm, less that sum."""
    return 1 / x - _tail(x)


def _slope(x: Array) -> Array:
    return _tail(x) * (1 + _tail(x)) - 1 / x**2


def _bend(x: Array) -> Array:
    return 2 / x**3 - _tail(x) * (1 + _tail(x)) * (1 + 2 * _tail(x))


def _smooth(f: Callable[[Array], Array], x: Array) -> Array:
    """f(x), for a formula that cancels near x = 0: there, by the Taylor series from a circle."""
    circle = 2.5 * np.exp(2j * np.pi * np.arange(48) / 48)
    series = (np.fft.fft(f(circle)).real / 48)[:28]
    near = np.abs(x) < 1
    small = np.polynomial.polynomial.polyval(np.where(near, x, 0) / 2.5, series)
    with np.errstate(over="ignore"):
        return np.where(near, small, f(np.where(near, 1, x)))
