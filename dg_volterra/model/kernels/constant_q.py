"""A Prony series whose Q is as nearly constant over a band as its length allows.

For a series of n terms, 1/Q(ω) = Im M / Re M is an odd rational function of ω of type
(2n − 1, 2n). Among these, the nearest to a constant on a band is Zolotarev's approximation Z of the
sign function. So the best series in the maximum norm has 1/Q(ω) = Z(ω)/Q, and its misfit does not
depend on Q. That fixes the phase of the modulus M, from which its zeros and poles follow by one
symmetric eigenvalue problem. Frequencies here are in units of the band's highest.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...base import checks
from ...base.arrays import Array, chunks
from .fitting.elliptic import quarter_period, sc_and_dn
from .quality import QUALITY, QualityKernel
from .relaxation import frequency_band

MAX_TERMS = 64


class ConstantQ(QualityKernel):
    """The Prony series whose quality factor is nearest to a constant over a band.

    K(t) = Σ g_i/tau_i exp(−t/tau_i), with the positive g and tau that make the largest value of
    |Q(ω)/Q − 1| in the band least. Here Q(ω) = Re M / Im M, for the complex modulus M.

    Args:
        Q: The quality factor; inf is lossless. A number, a `fem.Function`, a UFL expression or a
            dict of these by region. It takes one value in each cell.
        band: The lowest and highest frequency, in hertz.
        terms: The number of terms, at most 64.
        tolerance: In place of `terms`, the largest relative error of Q to allow; the default is
            0.01. Given both, the terms must meet it.

    Attributes:
        terms: The number of terms.
        misfit: The largest relative error of Q in the band, the same for every Q.

    Examples:
        >>> import dg_volterra as dgv
        >>> rock = dgv.ConstantQ(Q=20, band=(1, 100), terms=3)
        >>> round(rock.misfit, 4)
        0.0286
        >>> A = rock.unrelaxed_modulus(speed=3000, frequency=10, rho=2500)
    """

    def __init__(
        self,
        Q: Any,
        band: tuple[float, float],
        terms: int | None = None,
        tolerance: float | None = None,
    ) -> None:
        self.Q = QUALITY.accept(Q)
        self.band = frequency_band(band)
        self._zolotarev = _shortest(self.band, terms, tolerance)
        self.terms = len(self._zolotarev.poles)
        self.misfit = self._zolotarev.misfit

    def __repr__(self) -> str:
        return f"ConstantQ(Q={self.Q!r}, band={self.band!r}, terms={self.terms})"

    def _distinct_series(self, Q: Array) -> tuple[Array, Array]:
        g = np.empty((self.terms, len(Q)))
        rates = np.empty_like(g)
        for part in chunks(len(Q), 4 * self.terms**2):
            g.T[part], rates.T[part] = _weights_and_rates(self._zolotarev, Q[part])
        return g, 1 / (2 * np.pi * self.band[1] * rates)


class _Zolotarev(NamedTuple):
    """Z(ω) = Σ residues_k ω/(ω² + poles_k²), and the largest |1/Z − 1| in its band."""

    poles: Array
    residues: Array
    misfit: float


def _shortest(band: tuple[float, float], terms: int | None, tolerance: float | None) -> _Zolotarev:
    """The Z with the given number of terms, or with the fewest that meet the tolerance."""
    if terms is None:
        counts = list(range(1, MAX_TERMS + 1))
        bound = 0.01
    else:
        counts = [checks.count("terms", terms)]
        bound = math.inf
    if counts[-1] > MAX_TERMS:
        raise ValueError(f"terms must be at most {MAX_TERMS}, got {terms}")
    if tolerance is not None:
        bound = checks.positive("tolerance", tolerance)
    low, high = band
    for count in counts:
        best = _zolotarev(count, low / high)
        if best.misfit <= bound:
            return best
    also = "" if terms is None else ", or leave out terms"
    raise ValueError(
        f"{count} terms hold Q to {best.misfit:.2g} over {low:g} to {high:g} Hz, which "
        f"misses the tolerance {bound:g}; raise the tolerance or narrow the band{also}"
    )


def _zolotarev(n: int, low: float) -> _Zolotarev:
    """The Z of n terms whose reciprocal is nearest to 1 on [low, 1]."""
    # Its poles and zeros interlace on the imaginary axis, at values of Jacobi's elliptic
    # functions. These are accurate up to half the quarter period, and symmetry gives the rest.
    sc, dn = sc_and_dn(np.arange(n + 1) * quarter_period(low) / (2 * n), low)
    lower = low * sc[1:]
    points = np.r_[lower, low / lower[-2::-1]]
    poles, zeros = points[::2], points[1::2]
    others = np.broadcast_to(poles, (n, n))[~np.eye(n, dtype=bool)].reshape(n, n - 1)
    residues = ((zeros**2 - poles[:, None] ** 2) / (others**2 - poles[:, None] ** 2)).prod(axis=1)
    # Scale Z so that 1/Z swings evenly about 1, between its extremes at these frequencies.
    extremes = np.r_[low / dn, dn][:, None]
    Q = 1 / (extremes / (extremes**2 + poles**2) @ residues)
    middle = (Q.max() + Q.min()) / 2
    return _Zolotarev(poles, residues * middle, misfit=float(Q.max() / middle - 1))


def _weights_and_rates(Z: _Zolotarev, Q: Array) -> tuple[Array, Array]:
    """g and 1/tau, with a row for each Q and the fastest term first.

    M(z) = Π (z + a_k)/(z + b_k) has the phase of 1 + iZ/Q if a_k and −b_k are the roots x of
    Σ u_j/(d_j − x) = 1, where d holds Z's poles with both signs and u its residues over 2Q.
    The rates are the b_k, and the weights come from the partial fractions of M.
    """
    n = len(Z.poles)
    d = np.r_[-Z.poles[::-1], Z.poles]
    u = np.r_[Z.residues[::-1], Z.residues] / (2 * Q[:, None])
    offsets = _secular_offsets(d, u)
    b_above_pole = offsets[:, n - 1 :: -1]
    a_below_pole = offsets[:, n:]
    b = Z.poles + b_above_pole
    gap = b_above_pole + a_below_pole  # b − a, without cancellation.
    g = gap / b * (1 - gap[:, None, :] / _differences(b)).prod(axis=2)
    return g[:, ::-1], b[:, ::-1]


def _secular_offsets(d: Array, u: Array) -> Array:
    """d_k − x_k for the roots x of the secular equation Σ u_j/(d_j − x) = 1, for each row of u."""
    # The roots are the eigenvalues of diag(d) − √u √uᵀ.
    root = np.sqrt(u)
    offsets = d - np.linalg.eigvalsh(np.diag(d) - root[:, :, None] * root[:, None, :])
    # That difference loses digits for a high Q or a wide band. Newton's method restores them, on
    # the equation offset_k · (1 − Σ_{j≠k} u_j/(d_j − x_k)) = u_k.
    apart = _differences(d)
    for _ in range(3):
        distance = apart + offsets[:, :, None]
        others = u[:, None, :] / distance
        bracket = 1 - others.sum(axis=2)
        slope = bracket + offsets * (others / distance).sum(axis=2)
        offsets = offsets - (offsets * bracket - u) / slope
    return np.where(u > 0, offsets, 0)


def _differences(x: Array) -> Array:
    """x_j − x_k at [..., k, j]. The diagonal is inf, so that a quotient leaves out j = k."""
    return x[..., None, :] - x[..., :, None] + np.diag(np.full(x.shape[-1], np.inf))
