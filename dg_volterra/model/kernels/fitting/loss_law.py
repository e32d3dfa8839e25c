"""Prony series for a Q that goes as a power of the frequency, with one set of times for every Q.

The *loss* is 1/Q at the law's own frequency. A series with the weights Y has the complex modulus

    m(f) = 1 + loss · Σ Y_j (r_j(f) − Re r_j(f_c)),    r_j(f) = 2πi f tau_j / (1 + 2πi f tau_j),

relative to its real part at the band's centre f_c. In that form Y changes little with the loss.
`docs/theory/attenuation.md` derives what is here.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ....base import checks
from ....base.arrays import Array
from ....base.lazy import scipy
from .elliptic import quarter_period, sc_and_dn

TOLERANCE = 0.01
"""The relative error of Q in the band, unless the user chooses another."""

MAX_TERMS = 64

_FINEST = 1e-10
"""Terms beyond those that reach this error are left out, since rounding would place them."""

_SPARE_TERMS = 6
"""How many more terms are tried for a low Q than a high one needs."""

_STIFFEST = 2
"""By default, the fastest term adds at most this times the modulus. Where Q falls like 1/f to a
low value, a better fit would need more, and would shorten an explicit step severalfold."""

_ITERATIONS = 12

_WELL_CONDITIONED = 1e5
"""Up to this condition number a pencil does without the QZ method, and so without SciPy."""


def checked_terms(terms: object) -> int | None:
    """The number of terms that a user has asked for, if any."""
    if terms is None:
        return None
    if (count := checks.count("terms", terms)) > MAX_TERMS:
        raise ValueError(f"terms must be at most {MAX_TERMS}, got {terms}")
    return count


@dataclass(frozen=True)
class LossLaw:
    """1/Q(f) = loss · (f / frequency)^(−exponent), over a band in hertz.

    Attributes:
        frequency: Where 1/Q is the loss.
        band: The lowest and highest frequency.
        exponent: In [−1, 1].
        of_absorption: Whether it is the absorption that goes as f^(1 − exponent) instead. The
            two differ by the dispersion of the speed.
    """

    frequency: float
    band: tuple[float, float]
    exponent: float = 0.0
    of_absorption: bool = False

    def shape(self, f: Array) -> Array:
        """The power of f."""
        return (f / self.frequency) ** -self.exponent

    @property
    def peak(self) -> float:
        """The greatest 1/Q in the band, over the loss."""
        return float(self.shape(np.array(self.band)).max())

    def candidates(self, terms: int | None, tolerance: float, loss: float) -> Iterator["Series"]:
        """The series of so many terms; or else those that may meet the tolerance, short first.

        Their times suit this loss best.
        """
        if terms is not None:
            yield _series(self, terms, loss)
            return
        enough = math.ceil(math.log(tolerance / 4) / math.log(_gain_of_a_term(self.band)))
        for count in range(1, min(max(enough, 1) + _SPARE_TERMS, MAX_TERMS) + 1):
            series = _series(self, count, loss)
            if count > 1 and loss * series.weights(loss)[0] > _STIFFEST:
                return
            yield series


class Series:
    """Relaxation times for a law, and the weights that go with them for any loss.

    Attributes:
        law: The law.
        tau: The times, rising.
    """

    def __init__(self, law: LossLaw, tau: Array) -> None:
        self.law = law
        self.tau = tau
        self._f = _spread(law.band, 8 * len(tau) + 8)
        self._fits: dict[float, Array] = {}

    @cached_property
    def at_centre(self) -> Array:
        """Re r_j(f_c)."""
        low, high = self.law.band
        return self._responses(math.sqrt(low * high)).real

    def changes(self, f: Array | float) -> Array:
        """r_j(f) − Re r_j(f_c), with j on a last axis."""
        return self._responses(f) - self.at_centre

    def _responses(self, f: Array | float) -> Array:
        z = 2j * np.pi * np.multiply.outer(f, self.tau)
        return z / (1 + z)

    def weights(self, loss: float) -> Array:
        """The Y >= 0 that fits the law best for this loss, which may be 0."""
        if loss not in self._fits:
            self._fits[loss] = self._fit(max(loss, _FINEST**2))
        return self._fits[loss]

    def _fit(self, loss: float) -> Array:
        """Im m = Re m / Q is linear in the weights. Each pass takes its scale from the last."""
        responses = self._responses(np.r_[self._f, self.law.frequency])
        in_band = responses[:-1]
        m = np.ones(len(responses), complex)  # Here it is relative to the relaxed modulus.
        for _ in range(_ITERATIONS):
            tangent = self._tangent(loss, self._f, m[:-1], m[-1])[:, None]
            storage = m[:-1].real
            rows = (in_band.imag / tangent - in_band.real) * loss / storage[:, None]
            y = _nonnegative_solution(rows, 1 / storage)
            m = 1 + loss * responses @ y
        return y / (1 + loss * self.at_centre @ y)

    def _tangent(self, loss: float, f: Array, m: Array, at_frequency: complex) -> Array:
        """The 1/Q that the law asks for, given the modulus at f and at the law's frequency."""
        if not self.law.of_absorption:
            return loss * self.law.shape(f)
        # With 1/Q = tan(delta), the absorption is 2π f tan(delta/2) over the phase speed.
        speed = (at_frequency**-0.5).real / (m**-0.5).real
        half = np.tan(np.arctan(loss) / 2) * self.law.shape(f) * speed
        return np.tan(2 * np.arctan(np.minimum(half, 0.9)))

    def misfit(self, loss: float, weights: Array) -> float:
        """The largest relative error of Q in the band; inf unless the series is passive."""
        loss = max(loss, _FINEST**2)
        if (weights < 0).any() or not weights.any() or loss * self.at_centre @ weights >= 1:
            return math.inf
        f = np.r_[self.law.band, _spread(self.law.band, 4 * len(self._f))]
        m = 1 + loss * self.changes(np.r_[f, self.law.frequency]) @ weights
        wanted = self._tangent(loss, f, m[:-1], m[-1])
        return float(np.abs(wanted * m[:-1].real / m[:-1].imag - 1).max())


def _nonnegative_solution(rows: Array, values: Array) -> Array:
    """That of least squares. The bounds seldom act, and only then are SciPy's 40 MB loaded."""
    orthogonal, triangle = np.linalg.qr(rows)
    with suppress(np.linalg.LinAlgError):
        free = np.linalg.solve(triangle, values @ orthogonal)
        if (free > 0).all():
            return free
    return scipy.optimize.nnls(rows, values, maxiter=100 * rows.shape[1])[0]


@lru_cache(maxsize=256)
def _series(law: LossLaw, terms: int, loss: float) -> Series:
    """A series of at most so many terms. Those that a small loss does not use are left out."""
    gain = _gain_of_a_term(law.band)
    terms = min(terms, math.ceil(math.log(_FINEST) / math.log(gain)))
    # A term far outside the band fits a little better, but stiffens or softens the material much.
    # At this distance, it bends the law by about as much as the other terms miss it.
    reach = max(2, 0.5 * gain ** (-terms / 2))
    low, high = law.band
    corners = np.unique(_corners(law, terms).clip(low / reach, high * reach))
    tau = 1 / (2 * np.pi * corners[::-1])
    weights = Series(law, tau).weights(0.0)
    # Those times suit a loss of 0. As it grows, a term's pole and zero part evenly about them.
    shift = np.sqrt(1 + loss * weights * (corners[::-1] > low / 2))
    return Series(law, (tau / shift)[weights > 0])


def _corners(law: LossLaw, terms: int) -> Array:
    """The frequencies 1/(2π tau) of the series that meets a small loss at 2 · terms frequencies.

    There Σ c_j/(x + corner_j²) interpolates x^(−a), for x = f². The poles of such an interpolant
    are the eigenvalues of its Loewner pencil.
    """
    centre = math.sqrt(law.band[0] * law.band[1])
    x = (_spread(law.band, 2 * terms) / centre) ** 2
    a = min(max((1 + law.exponent) / 2, 1e-3), 1 - 1e-3)  # At 0 or 1 a pole would be inf or 0.
    left, right = x[::2, None], x[1::2]
    scale = (left * right) ** ((1 + 2 * a) / 4) / (left - right)
    loewner = scale * (left**-a - right**-a)
    shifted = scale * (left ** (1 - a) - right ** (1 - a))
    if np.linalg.cond(loewner) < _WELL_CONDITIONED:
        poles = np.linalg.eigvals(np.linalg.solve(loewner, shifted))
    else:
        poles = scipy.linalg.eigvals(shifted, loewner)
    return centre * np.sqrt(np.abs(poles))


def _spread(band: tuple[float, float], count: int) -> Array:
    """An even count of Zolotarev's points, which are to rational functions what Chebyshev's are."""
    low, high = band
    u = (np.arange(count // 2) + 0.5) * quarter_period(low / high) / count
    _, dn = sc_and_dn(u, low / high)
    return np.r_[low / dn, high * dn[::-1]]


def _gain_of_a_term(band: tuple[float, float]) -> float:
    """The best n terms miss a constant Q by about 4 times the n-th power of this."""
    ratio = band[0] / band[1]
    complement = math.sqrt((1 - ratio) * (1 + ratio))
    return math.exp(-2 * math.pi * quarter_period(complement) / quarter_period(ratio))
