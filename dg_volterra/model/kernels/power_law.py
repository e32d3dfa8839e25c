"""A kernel that is a power of time."""

import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...base.arrays import Array
from ...base.lazy import scipy
from .fitting.positive import REACH, fit_each, log_rule, shorten, slope_in_alpha
from .fitting.target import Target, check_times
from .parameters import ALPHA, Cellwise, Derivative, Parameter, Varies, equals
from .relaxation import RelaxationKernel, no_terms

C = Parameter("c", "be finite and not negative", lambda c: (c >= 0) & (c < np.inf))


class PowerLaw(RelaxationKernel):
    """A weakly singular kernel: K(t) = c t^(alpha−1) / Γ(alpha).

    Its Laplace transform is c z^(−alpha), so the memory term is a fractional integral of the
    strain. It relaxes without bound, so a run must end while c T^alpha < Γ(1 + alpha).

    Each argument is a number, a `fem.Function`, a UFL expression or a dict of these by region,
    and takes one value in each cell.

    Args:
        c: The strength, in units of time^(−alpha). 0 is lossless.
        alpha: The exponent, in (0, 1].

    Examples:
        >>> import dg_volterra as dgv
        >>> kernel = dgv.PowerLaw(c=0.1, alpha=0.5)
        >>> kernel.relaxation([0, 1, 4]).round(3).tolist()
        [1.0, 0.887, 0.774]
    """

    def __init__(self, c: Any, alpha: Any) -> None:
        self.c = C.accept(c)
        self.alpha = ALPHA.accept(alpha)

    @property
    def needs_horizon(self) -> bool:
        """True, unless the kernel is lossless."""
        return not equals(self.c, 0)

    def exponentials(
        self, dt: float, T: float | None, tolerance: float, cellwise: Cellwise
    ) -> tuple[Array, Array]:
        """A positive sum, fitted once for each distinct alpha."""
        if not self.needs_horizon:
            return no_terms()
        start, T = self._window(dt, T, tolerance)
        c = C.on_cells(self.c, cellwise)
        alpha = ALPHA.on_cells(self.alpha, cellwise)
        relaxed = c * T**alpha / scipy.special.gamma(1 + alpha)  # ∫_0^T K
        if (relaxed >= 1).any():
            limit = (T * np.maximum(relaxed, 1) ** (-1 / alpha)).min()
            raise ValueError(
                "PowerLaw holds only while c T^alpha < Γ(1 + alpha), and its modulus relaxes to "
                f"zero at t = {limit:.6g}; got T = {T:g}. Shorten the run, lower c, or use "
                "FractionalZener"
            )
        g, tau = fit_each(lambda a: _fit(start / T, tolerance, a, None), "PowerLaw", alpha)
        return g * relaxed, tau * T

    def derivatives(
        self, dt: float, T: float | None, tolerance: float, cellwise: Cellwise, varies: Varies
    ) -> Iterator[Derivative]:
        """The weights are in proportion to c. For alpha, it takes differences of fits."""
        if not self.needs_horizon:
            return
        start, T = self._window(dt, T, tolerance)
        alpha = ALPHA.on_cells(self.alpha, cellwise)
        fit = functools.partial(_fit, start / T, tolerance)
        g, _ = fit_each(lambda a: fit(a, None), "PowerLaw", alpha)
        scale = T**alpha / scipy.special.gamma(1 + alpha)
        if varies(self.c):
            yield Derivative(self.c, g=g * scale)
        if varies(self.alpha):
            of_g, of_tau = fit_each(lambda a: slope_in_alpha(fit, a), "PowerLaw", alpha)
            of_log_scale = math.log(T) - scipy.special.digamma(1 + alpha)
            relaxed = C.on_cells(self.c, cellwise) * scale
            yield Derivative(self.alpha, (of_g + g * of_log_scale) * relaxed, of_tau * T)

    def _uniform(self) -> tuple[float, float]:
        return C.uniform(self.c), ALPHA.uniform(self.alpha)

    def _integral(self, t: Array) -> Array:
        c, alpha = self._uniform()
        return c * t**alpha / math.gamma(1 + alpha)

    def _transform(self, omega: Array) -> Array:
        c, alpha = self._uniform()
        if c == 0:
            return np.zeros(omega.shape, dtype=complex)
        if (omega == 0).any():
            raise ValueError("omega must not be 0: PowerLaw relaxes without bound")
        return c * omega**-alpha * np.exp(-0.5j * np.pi * alpha)

    def _band(self) -> tuple[float, float]:
        c, alpha = self._uniform()
        # Six decades, from the time at which the modulus has relaxed to zero. For a small alpha
        # that time overflows, so its logarithm is clipped.
        log_limit = (math.lgamma(1 + alpha) - math.log(c)) / alpha if c else 0.0
        low = math.exp(-np.clip(log_limit, -50, 50)) / (2 * math.pi)
        return low, 1e6 * low


@functools.lru_cache(maxsize=1024)
def _fit(start: float, tolerance: float, alpha: float, length: int | None) -> Array:
    """The rows g and tau of a sum whose running integral is t^alpha on [start, 1]."""
    if alpha == 1:
        return np.full((2, 1), 1e17)  # K = 1, as one term that is too slow to decay.
    # The relaxation spectrum is height · tau^alpha d(log tau).
    height = math.gamma(1 + alpha) * math.sin(math.pi * min(alpha, 1 - alpha)) / math.pi
    low, high = math.log(start) - REACH, REACH
    log_tau, weights = log_rule(low, high, np.zeros(0))
    # One term at each end stands for the spectrum beyond it: the fast one has the same Σg as its
    # tail, and the slow one the same K(0).
    log_tau = np.r_[low, log_tau, high]
    weights = np.r_[1 / alpha, weights, 1 / (1 - alpha)]
    g = height * weights * np.exp(alpha * log_tau)
    t = check_times(start, 1)
    target = Target(t, integral=t**alpha, mean=t**alpha / (1 + alpha))
    return shorten(g, np.exp(log_tau), target, tolerance, "PowerLaw", length)
