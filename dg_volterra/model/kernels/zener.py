"""The fractional Zener (Cole-Cole) kernel."""

import copy
import functools
import math
from collections.abc import Iterator
from typing import Any, Self

import numpy as np

from ...base.arrays import Array
from .fitting.positive import REACH, fit_each, log_rule, shorten, slope_in_alpha
from .fitting.target import Target, check_times
from .parameters import ALPHA, TAU, Cellwise, Derivative, G, Varies, equals
from .relaxation import RelaxationKernel, no_terms


class FractionalZener(RelaxationKernel):
    """The fractional Zener, or Cole-Cole, kernel: K(t) = −g d/dt E_alpha(−(t/tau)^alpha).

    E_alpha is the Mittag-Leffler function. The Laplace transform of K is g / (1 + (tau z)^alpha).
    The modulus relaxes from A to (1 − g) A, over more decades of time the smaller alpha is.

    Each argument is a number, a `fem.Function`, a UFL expression or a dict of these by region,
    and takes one value in each cell.

    Args:
        g: The share of the unrelaxed modulus that relaxes, in [0, 1].
        tau: The relaxation time, positive.
        alpha: The exponent, in (0, 1]. At 1 the kernel is a single exponential.

    Examples:
        >>> import dg_volterra as dgv
        >>> polymer = dgv.FractionalZener(g=0.5, tau=1, alpha=0.5)
        >>> polymer.relaxation([0, 1, 1e8]).round(3).tolist()
        [1.0, 0.714, 0.5]
    """

    _first_decade = 0.0
    """Where tau varies, one fit serves from 10 to the power of this plus any whole number on."""

    def __init__(self, g: Any, tau: Any, alpha: Any) -> None:
        self.g = G.accept(g)
        self.tau = TAU.accept(tau)
        self.alpha = ALPHA.accept(alpha)

    @property
    def needs_horizon(self) -> bool:
        """True, unless the kernel is lossless or a single exponential."""
        return not (equals(self.g, 0) or equals(self.alpha, 1))

    def exponentials(
        self, dt: float, T: float | None, tolerance: float, cellwise: Cellwise
    ) -> tuple[Array, Array]:
        """A positive sum, fitted once for each distinct alpha and each decade of tau."""
        if equals(self.g, 0):
            return no_terms()
        g = G.on_cells(self.g, cellwise)
        tau = TAU.on_cells(self.tau, cellwise)
        weights, times = self._unit_terms(dt, T, tolerance, cellwise)
        return weights * g, times * tau

    def derivatives(
        self, dt: float, T: float | None, tolerance: float, cellwise: Cellwise, varies: Varies
    ) -> Iterator[Derivative]:
        """The terms are in proportion to g and tau. For alpha, it takes differences of fits."""
        if equals(self.g, 0):
            return
        weights, times = self._unit_terms(dt, T, tolerance, cellwise)
        if varies(self.g):
            yield Derivative(self.g, g=weights)
        if varies(self.tau):
            yield Derivative(self.tau, tau=times)
        if varies(self.alpha):
            weights, times = self._unit_terms(dt, T, tolerance, cellwise, differentiated=True)
            g, tau = G.on_cells(self.g, cellwise), TAU.on_cells(self.tau, cellwise)
            yield Derivative(self.alpha, weights * g, times * tau)

    def for_gradients(self) -> Self:
        """The fit changes where tau passes into another decade, so those start at no round tau."""
        other = copy.copy(self)
        other._first_decade = 0.437
        return other

    def _unit_terms(
        self,
        dt: float,
        T: float | None,
        tolerance: float,
        cellwise: Cellwise,
        differentiated: bool = False,
    ) -> Array:
        """The weights over g and the times over tau, or their derivatives by alpha."""
        if not self.needs_horizon:
            return np.ones((2, 1, 1))
        tau = TAU.on_cells(self.tau, cellwise)
        start, T = self._window(dt, T, tolerance)
        # One fit serves every tau from `least` to `spread` times that. Where tau varies, this is
        # a whole decade and not this rank's range, so that no term depends on the partition.
        if isinstance(self.tau, float):
            least, spread = tau, 1
        else:
            decade = np.floor(np.log10(tau) - self._first_decade) + self._first_decade
            least, spread = 10**decade, 10

        def fit(alpha: float, least: float) -> Array:
            in_window = functools.partial(_fit, start / (spread * least), T / least, tolerance)
            return slope_in_alpha(in_window, alpha) if differentiated else in_window(alpha, None)

        return fit_each(fit, "FractionalZener", ALPHA.on_cells(self.alpha, cellwise), least)

    def _uniform(self) -> tuple[float, float, float]:
        return G.uniform(self.g), TAU.uniform(self.tau), ALPHA.uniform(self.alpha)

    def _integral(self, t: Array) -> Array:
        g, tau, alpha = self._uniform()
        return g * _inverse_laplace(alpha, t / tau, 1)

    def _transform(self, omega: Array) -> Array:
        g, tau, alpha = self._uniform()
        return g / (1 + (tau * omega) ** alpha * np.exp(0.5j * np.pi * alpha))

    def _band(self) -> tuple[float, float]:
        _, tau, alpha = self._uniform()
        corner = 1 / (2 * np.pi * tau)
        width = 10 ** min(2 / alpha, 8)
        return corner / width, corner * width


def _inverse_laplace(alpha: float, t: Array, power: int) -> Array:
    """For g = tau = 1, the running integral (power 1) or its mean (power 2), to about 1e-14.

    This is the midpoint rule on Talbot's contour, with Weideman's parameters. It makes no use of
    the spectrum, so that it checks the fit independently.
    """
    n = 28
    theta = np.arange(1, n, 2) * np.pi / n
    cot = 1 / np.tan(0.6407 * theta)
    # The upper half of the contour, scaled by t, and its derivative by theta over n.
    z = n * (0.5017 * theta * cot - 0.6122 + 0.2645j * theta)
    slope = 0.5017 * (cot - 0.6407 * theta * (1 + cot**2)) + 0.2645j
    scaled = t[:, None] ** alpha
    return 2 * (scaled / (scaled + z**alpha) @ (np.exp(z) * slope / z**power)).imag


@functools.lru_cache(maxsize=1024)
def _fit(start: float, end: float, tolerance: float, alpha: float, length: int | None) -> Array:
    """The rows g and tau of a sum that fits the kernel with g = tau = 1 on [start, end]."""
    if alpha == 1:
        return np.ones((2, 1))
    # As alpha nears 1 the relaxation spectrum becomes a peak of this width at log tau = 0, so
    # the quadrature's panels are graded towards it.
    width = math.pi * (1 - alpha)
    graded = width * 2.0 ** np.arange(-1, 2 - math.log2(width))
    low, high = math.log(start) - REACH, math.log(end) + REACH
    log_tau, weights = log_rule(low, high, np.r_[-graded, 0, graded])
    # The spectrum is sin(π alpha) / (2π (cosh(alpha log tau) + cos(π alpha))), written here so
    # that nothing cancels.
    sine = math.sin(math.pi * min(alpha, 1 - alpha))
    one_plus_cosine = 2 * math.sin(width / 2) ** 2
    density = sine / (2 * math.pi * (2 * np.sinh(alpha * log_tau / 2) ** 2 + one_plus_cosine))
    # One term stands for all of the spectrum below `low`.
    fast_tail = math.atan2(sine, math.expm1(-alpha * low) + one_plus_cosine) / (math.pi * alpha)
    g = np.r_[fast_tail, weights * density]
    tau = np.exp(np.r_[low, log_tau])
    t = check_times(start, end)
    target = Target(t, integral=_inverse_laplace(alpha, t, 1), mean=_inverse_laplace(alpha, t, 2))
    return shorten(g, tau, target, tolerance, "FractionalZener", length)
