"""The weights with which each rule sums exponentials by recursion.

A term is c/k · exp(−x (t − s)/k), for a step k. Its variable takes in each sample by
v ← decay · v + Q. `docs/theory/weights.md` derives every formula here.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...base.arrays import Array

_EXTRA_DECAYS = np.array([0.4, 0.2])
"""Order 4 gets Q's first two derivatives from two more variables. Smaller decays would be more
accurate, but these keep the explicit step's limit for any Σg <= 1 and any x."""

_STIFFEST = 7
"""The linear rule's decay is at least exp(−this), since its memory term divides by the decay."""


@dataclass(frozen=True)
class Exponentials:
    """The terms of a kernel. Both arrays have the shape (terms, components or 1, cells or 1).

    Attributes:
        c: The step times the value at t = s.
        x: The step over the relaxation time.
        paper_sum: For each term, whether the midpoint rule takes it by the paper's own sum.
    """

    c: Array
    x: Array
    paper_sum: Array


@dataclass(frozen=True)
class RecursionWeights:
    """A rule's weights. Each array ends in the axes (components or 1, cells or 1).

    The memory term of a step is Σ lagged · v + instantaneous · Q, before the variables v take in
    the step's Q. After they have, eⁿ = Σ final · v + final_strain · Q.

    Attributes:
        decay: For each term.
        lagged: For each term.
        instantaneous: For all terms together.
        final: For each term.
        final_strain: For all terms together.
        initial_weights: The variables at t = 0: first the weight in each of Q⁰, then that of
            Q's change in a step.
        startup: Three weights for `History.startup_stress`: that of Q⁰ at t = 0, and then at half
            a step those of Q⁰ and of Q's change in a step.
        initial_transient: From n to a weight of Q⁰ that adds to eⁿ, if the rule has one. It takes
            many n at once, in an array of shape (count, 1, 1, 1).
    """

    decay: Array
    lagged: Array
    instantaneous: Array
    final: Array
    final_strain: Array
    initial_weights: Array
    startup: Array
    initial_transient: Callable[[int | Array], Array] | None = None


@np.errstate(under="ignore")
def midpoint_weights(terms: Exponentials) -> RecursionWeights:
    """The paper's sum, or the trapezoidal rule on each term's own ODE, which suits every x."""
    c, x = np.broadcast_arrays(terms.c, terms.x)
    paper_sum = terms.paper_sum[:, None, None]
    # Each formula gets a harmless x where the other one holds.
    x_sum = np.where(paper_sum, x, 0)
    x_ode = np.where(paper_sum, 1, x)
    decay = np.where(paper_sum, np.exp(-x_sum), (2 - x_ode) / (2 + x_ode))
    final = c * np.where(paper_sum, np.exp(-x_sum / 2), 2 / (2 + x_ode))
    # A step takes the mean of eⁿ and eⁿ⁺¹.
    mean_decay = np.where(paper_sum, (1 + decay) / 2, 2 / (2 + x_ode))
    relaxed = np.where(paper_sum, 0, c / x_ode)

    def initial_transient(n: int | Array) -> Array:
        # The ODE's rule relaxes the initial strain as decayⁿ, which oscillates if x > 2. This puts
        # the true exp(−n x) in its place.
        return (relaxed * _trapezoidal_error(x_ode, n)).sum(axis=-3)

    return RecursionWeights(
        decay=decay,
        lagged=final * mean_decay,
        instantaneous=final.sum(axis=0) / 2,
        final=final,
        final_strain=np.zeros((1, 1)),
        initial_weights=np.zeros((2, len(c), 1, 1)),
        startup=np.zeros((3, 1, 1)),
        initial_transient=None if paper_sum.all() else initial_transient,
    )


@np.errstate(under="ignore")
def _trapezoidal_error(x: Array, n: int | Array) -> Array:
    """((2 − x)/(2 + x))ⁿ − exp(−n x), with a rounding error that vanishes with x.

    The result is divided by x, and a kernel with a constant part has a term with x below 1e-16.
    """
    exact = np.exp(-n * x)
    small = np.minimum(x, 1)
    log_ratio = small - 2 * np.arctanh(small / 2)  # Of one step's factor to the exact one.
    sign = np.where(x > 2, -1.0, 1.0)  # A complex step in x needs the power of a positive number.
    power = sign**n * (sign * (2 - x) / (2 + x)) ** n
    return np.where(x < 1, exact * np.expm1(n * log_ratio), power - exact)


@np.errstate(under="ignore")
def linear_weights(terms: Exponentials) -> RecursionWeights:
    """Exact for a piecewise-linear Q. Past `_STIFFEST`, exact for a linear one."""
    c, x = np.broadcast_arrays(terms.c, terms.x)
    decay = np.exp(-np.minimum(x, _STIFFEST))
    stiff = x > _STIFFEST
    x_stiff = np.maximum(x, _STIFFEST)

    # The exponential's mean over the last step, and its integral against the newest sample's hat.
    mean = near_zero_safe(lambda x: -np.expm1(-x) / x, x)
    mean = np.where(stiff, (1 - decay) / x_stiff, mean)
    newest = near_zero_safe(lambda x: (x + np.expm1(-x)) / x**2, x)
    newest = np.where(stiff, (1 - mean) / x_stiff, newest)
    # Q⁰ has only half a hat: this is its weight over that of a whole one.
    first = near_zero_safe(lambda x: (-np.expm1(-x) - x * np.exp(-x)) / np.expm1(-x) ** 2, x)
    first_stiff = (1 - decay - x_stiff * np.exp(-x_stiff)) / np.expm1(-_STIFFEST) ** 2
    first = np.where(stiff, first_stiff, first)

    lagged = c * mean**2
    instantaneous = (c * newest).sum(axis=0)
    final = lagged / decay
    at_start = (c * near_zero_safe(lambda x: (1 - 2 * remainder(x)) / x, x)).sum(axis=0)
    return RecursionWeights(
        decay=decay,
        lagged=lagged,
        instantaneous=instantaneous,
        final=final,
        final_strain=instantaneous - final.sum(axis=0),
        initial_weights=np.array([first, np.zeros_like(first)]),
        startup=np.array([at_start, np.zeros_like(at_start), np.zeros_like(at_start)]),
    )


@np.errstate(under="ignore")
def cubic_weights(terms: Exponentials) -> RecursionWeights:
    """The plain sum over the earlier samples, corrected at s = t from Q, Q' and Q''.

    Two extra variables, with fixed decays, supply the derivatives.
    """
    c, x = np.broadcast_arrays(terms.c, terms.x)
    decay = np.exp(-x)
    r0, r1, r2 = (near_zero_safe(f, x) for f in (remainder, d_remainder, d2_remainder))

    # An extra variable holds gain Q − gain² k Q' + (2 gain³ − gain²) k² Q''/2, to third order.
    gain = 1 / (1 - _EXTRA_DECAYS)
    supplied = np.array([-(gain**2), 2 * gain**3 - gain**2])
    wanted = np.array([(c * r1).sum(axis=0), (c * r2).sum(axis=0)])
    extra = np.tensordot(np.linalg.inv(supplied), wanted, 1)
    instantaneous = (c * r0).sum(axis=0) - np.tensordot(gain, extra, 1)

    def with_extra(own: Array, more: Array) -> Array:
        """The terms' own weights, followed by the two extra variables'."""
        if more.ndim == 1:  # The same in every cell.
            more = more[:, None, None]
        return np.concatenate([own, np.broadcast_to(more, (2, *own.shape[1:]))])

    def at_start(x: Array) -> Array:
        return (12 * d_remainder(x) + 1) / x

    def at_half(x: Array) -> Array:
        return (1.75 - 3 * remainder(x) - np.exp(-x) / 4) / x - 0.75 * at_start(x)

    def of_change_at_half(x: Array) -> Array:
        return (x / 2 + np.expm1(-x / 2)) / x**2

    # Past x = 40 a variable is the newest sample, to rounding, and `final_strain` stands for it.
    final = with_extra(np.where(x < 40, c, 0), extra / _EXTRA_DECAYS[:, None, None])
    startup = at_start, at_half, of_change_at_half
    return RecursionWeights(
        decay=with_extra(decay, _EXTRA_DECAYS),
        lagged=with_extra(c * decay, extra),
        instantaneous=instantaneous,
        final=final,
        final_strain=instantaneous - final.sum(axis=0),
        initial_weights=np.array(
            [with_extra(1 - r0, gain), with_extra(-r1, -_EXTRA_DECAYS * gain**2)]
        ),
        startup=np.array([(c * near_zero_safe(f, x)).sum(axis=0) for f in startup]),
    )


def _plain_sum(x: Array) -> Array:
    """Σ_{m>0} exp(−m x)."""
    return -np.exp(-x) / np.expm1(-x)


def remainder(x: Array) -> Array:
    """What that sum misses of ∫_0^∞ exp(−m x) dm."""
    return 1 / x - _plain_sum(x)


def d_remainder(x: Array) -> Array:
    """Its derivative."""
    total = _plain_sum(x)
    return total * (1 + total) - 1 / x**2


def d2_remainder(x: Array) -> Array:
    """Its second derivative."""
    total = _plain_sum(x)
    return 2 / x**3 - total * (1 + total) * (1 + 2 * total)


def near_zero_safe(f: Callable[[Array], Array], x: Array) -> Array:
    """f(x), for an analytic f whose formula cancels near x = 0.

    There it sums the Taylor series, whose coefficients are Cauchy's integrals on a circle.
    """
    radius, points, kept = 2.5, 48, 28
    circle = radius * np.exp(2j * np.pi * np.arange(points) / points)
    coefficients = (np.fft.fft(f(circle)).real / points)[:kept]
    near = np.abs(x) < 1
    series = np.polynomial.polynomial.polyval(np.where(near, x, 0) / radius, coefficients)
    with np.errstate(over="ignore"):
        return np.where(near, series, f(np.where(near, 1, x)))
