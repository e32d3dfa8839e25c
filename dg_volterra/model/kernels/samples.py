"""A kernel between and below its samples."""

import numpy as np
import numpy.typing as npt

from ...base import checks
from ...base.arrays import Array
from ...base.lazy import scipy


class Interpolant:
    """The interpolant that `Kernel` describes. It is zero beyond the last sample."""

    def __init__(self, times: npt.ArrayLike, values: npt.ArrayLike) -> None:
        t = checks.finite_numbers("times", times)
        K = checks.finite_numbers("values", values)
        if t.ndim != 1 or t.shape != K.shape or len(t) < 2:
            raise ValueError(
                "times and values must be flat, of one length, and hold at least 2 samples; "
                f"got shapes {t.shape} and {K.shape}"
            )
        if t[0] < 0 or (np.diff(t) <= 0).any():
            raise ValueError("times must not be negative, and must increase strictly")
        self.times = t
        self._logarithmic = t[0] > 0 and (K > 0).all()
        x, y = (np.log(t), np.log(K)) if self._logarithmic else (t, K)
        self._curve = _monotone_spline(x, y)
        self._slope = (y[1] - y[0]) / (x[1] - x[0])
        if self._logarithmic and self._slope <= -1 + 1e-9:
            raise ValueError(
                f"the first two samples fall like t^{self._slope:.3g}, which has no integral "
                "from 0; add samples at earlier times"
            )

    def __call__(self, t: Array) -> Array:
        """K at the times `t`."""
        inside = np.minimum(t, self.times[-1])
        x = np.log(np.maximum(inside, 1e-300)) if self._logarithmic else inside
        first = self._curve.x[0]
        # Below the first sample, the line through the first two takes over from the spline.
        y = self._curve(np.maximum(x, first)) + self._slope * np.minimum(x - first, 0)
        K = np.exp(y) if self._logarithmic else y
        # The last time may come back from a caller's arithmetic a little too large.
        return np.where(t <= self.times[-1] * (1 + 1e-14), K, 0.0)


def _monotone_spline(x: Array, y: Array) -> "scipy.interpolate.CubicHermiteSpline":
    """The cubic spline, with its slopes limited so that it stays between neighbouring samples."""
    secants = np.diff(y) / np.diff(x)
    left, right = np.r_[secants[0], secants], np.r_[secants, secants[-1]]
    # A slope has the sign of the secants beside it, and at most 3 times the size of either. At a
    # turning point it is 0.
    sign = np.where(np.sign(left) == np.sign(right), np.sign(left), 0)
    unlimited = scipy.interpolate.CubicSpline(x, y)(x, 1)
    sizes = np.clip(sign * unlimited, 0, 3 * np.minimum(np.abs(left), np.abs(right)))
    return scipy.interpolate.CubicHermiteSpline(x, y, sign * sizes)
