"""Short positive sums of exponentials for kernels with a known relaxation spectrum."""

from collections.abc import Callable

import numpy as np

from ....base.arrays import Array, unique_rows
from ..parameters import slope
from .reduction import Reduction
from .target import MARGIN, Target

REACH = 36.0
"""How far the spectrum is resolved beyond a fit's window, in log tau: exp(−36) is rounding."""

MAX_FITS = 256
"""The most separate fits that one kernel may ask of a rank."""


def log_rule(low: float, high: float, breaks: Array) -> tuple[Array, Array]:
    """Gauss nodes and weights in log tau, on panels that also end at the `breaks`."""
    edges = np.linspace(low, high, int((high - low) / 1.5) + 2)
    edges = np.union1d(edges, breaks[(low < breaks) & (breaks < high)])
    x, w = np.polynomial.legendre.leggauss(14)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + x)).ravel(), (half * w).ravel()


def shorten(
    g: Array, tau: Array, target: Target, tolerance: float, name: str, length: int | None = None
) -> Array:
    """The shortest reduction of a long positive sum that meets the target, as rows g and tau.

    With a `length`, it is the reduction of that length, which is smooth in the long sum.
    """
    bound = MARGIN * tolerance
    best = float(np.abs(target.values).max())  # The error of a sum of no terms.
    if length == 0 or (length is None and best <= bound):
        return np.zeros((2, 0))
    reduction = Reduction(g, tau, target.t[0], target.t[-1], tolerance)
    for weights, times in reduction.positive_sums(length):
        error = target.error(weights, times)
        if length or error <= bound:
            return np.array([weights, times])[:, np.argsort(times)]
        best = min(best, error)
    raise ValueError(
        f"{name} cannot be fitted to tolerance {tolerance:g}: the best sum of exponentials errs "
        f"by {best:.1e}; raise the tolerance"
    )


def slope_in_alpha(fit: Callable[[float, int | None], Array], alpha: float) -> Array:
    """The derivative of `fit(alpha, length)`, at the length that it has for this alpha.

    At alpha = 1 the spectrum collapses to one term, and the result is NaN.
    """
    terms = fit(alpha, None)
    if alpha == 1:
        return np.full(terms.shape, np.nan)
    step = 2e-3 * min(alpha, 1 - alpha)
    return terms * slope(lambda change: np.log(fit(alpha + change, terms.shape[1])), step)


def fit_each(fit: Callable[..., Array], name: str, *keys: Array) -> Array:
    """`fit(*key)` for each distinct key among the cells. Shorter fits are padded with g = 0.

    Args:
        fit: From one number of each key to the rows g and tau.
        name: The kernel's, for a message.
        *keys: Parameters, each with a value for each cell or one for all.

    Returns:
        g and tau, in an array of shape (2, terms, cells or 1).
    """
    distinct, place = unique_rows(np.column_stack(np.broadcast_arrays(*keys)))
    if len(distinct) > MAX_FITS:
        raise ValueError(
            f"{name} needs a fit for each distinct alpha, here {len(distinct)} fits, and the "
            f"limit is {MAX_FITS}; round alpha to fewer values"
        )
    fits = [fit(*key) for key in distinct.tolist()]
    longest = max((terms.shape[1] for terms in fits), default=0)
    table = np.zeros((2, longest, len(fits)))
    table[1] = 1  # The padding's tau.
    for i, terms in enumerate(fits):
        table[:, : terms.shape[1], i] = terms
    return table if len(fits) == 1 else table[:, :, place]
