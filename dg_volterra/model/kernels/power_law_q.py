"""A Prony series whose Q, or whose absorption, goes as a power of the frequency."""

import math
from typing import Any, Self

import numpy as np
import ufl

from ...base import checks
from ...base.arrays import Array
from ...symbolic.scalars import is_zero
from ..data import region_by_region
from .fitting.loss_law import TOLERANCE, LossLaw, Series, checked_terms
from .parameters import Parameter
from .quality import QUALITY, QualityKernel
from .relaxation import frequency_band

_NEPERS_PER_METRE = 100 * math.log(10) / 20
"""One decibel a centimetre."""

_LOWEST_IN_A_FIELD = 16
"""A field's values are not known when the terms are chosen. They serve down to this Q."""

_SPACING = 1 / 512
"""Weights are fitted at the multiples of this in the band's greatest 1/Q, and interpolated."""


class PowerLawQ(QualityKernel):
    """The Prony series whose quality factor follows Q · (f / frequency)^exponent over a band.

    Its weights are positive, and its times are the same in every cell.

    Args:
        Q: The quality factor at `frequency`; inf is lossless. A number, a `fem.Function`, a UFL
            expression or a dict of these by region. It takes one value in each cell.
        exponent: A number from −1 to 1.
        frequency: Where Q is meant, in hertz.
        band: The lowest and highest frequency, in hertz.
        terms: The most terms to take, up to 64.
        tolerance: In place of `terms`, the largest relative error of Q to allow; the default is
            0.01. Given both, the terms must meet it.
        of_absorption: Whether the absorption is to go as f^(1 − exponent) instead, which differs
            by the dispersion of the speed. `from_absorption` sets it.

    Attributes:
        terms: The number of terms.
        misfit: The largest relative error of Q in the band. For a field, that is wherever Q stays
            above 16 in the band; a cell that misses the tolerance is refused when a run starts.

    Examples:
        >>> import dg_volterra as dgv
        >>> crust = dgv.PowerLawQ(Q=180, exponent=0.45, frequency=1, band=(0.5, 20))
        >>> liver = dgv.PowerLawQ.from_absorption(0.5, y=1.1, speed=1580, frequency=1e6)
        >>> round(liver.Q)
        345
        >>> A = liver.unrelaxed_modulus(speed=1580, frequency=1e6, rho=1060)
    """

    def __init__(
        self,
        Q: Any,
        exponent: float,
        frequency: float,
        band: tuple[float, float],
        terms: int | None = None,
        tolerance: float | None = None,
        *,
        of_absorption: bool = False,
    ) -> None:
        self.Q = QUALITY.accept(Q)
        self.exponent = checks.within("exponent", exponent, -1, 1)
        self.frequency = checks.positive("frequency", frequency)
        self.band = frequency_band(band)
        self._law = LossLaw(self.frequency, self.band, self.exponent, of_absorption)
        self._bound = TOLERANCE if terms is None else math.inf
        if tolerance is not None:
            self._bound = checks.positive("tolerance", tolerance)
        self._fitted, self.misfit = self._shortest(checked_terms(terms))
        self.terms = len(self._fitted.tau)

    @classmethod
    def from_absorption(
        cls,
        alpha: Any,
        y: float,
        speed: Any,
        frequency: float,
        band: tuple[float, float] | None = None,
        terms: int | None = None,
        tolerance: float | None = None,
    ) -> Self:
        """The kernel with which a plane wave loses alpha · (f / 1 MHz)^y decibels a centimetre.

        The mesh must be in metres, and time in seconds.

        Args:
            alpha: The absorption in dB/(cm MHz^y), in any form that Q takes.
            y: The power, from 0 to 2: about 1 to 1.5 in tissue, and 2 in water.
            speed: The phase speed at `frequency`, in m/s, in the same forms. Give the same to
                `unrelaxed_modulus`.
            frequency: Where the speed is meant, in hertz.
            band: By default, from a quarter of `frequency` to four times it.
            terms: The most terms to take.
            tolerance: The largest relative error of the absorption to allow.
        """
        exponent = 1 - checks.within("y", y, 0, 2)
        frequency = checks.positive("frequency", frequency)
        speed = Parameter("speed", "be positive and finite", _is_speed).accept(speed)
        Q = quality_of_absorption("alpha", alpha, y, speed, frequency)
        band = band_of_a_pulse(frequency) if band is None else band
        return cls(Q, exponent, frequency, band, terms, tolerance, of_absorption=True)

    def _shortest(self, terms: int | None) -> tuple[Series, float]:
        """The first series that meets the tolerance for the given values of Q, and its misfit."""
        given = list(self.Q.values()) if isinstance(self.Q, dict) else [self.Q]
        losses = [1 / Q for Q in given if isinstance(Q, float) and math.isfinite(Q)]
        if not all(isinstance(Q, float) for Q in given):
            losses += [0.0, 1 / (_LOWEST_IN_A_FIELD * self._law.peak)]
        ends = np.array([min(losses, default=0.0), max(losses, default=0.0)])
        best = math.inf
        for series in self._law.candidates(terms, self._bound, float(ends.mean())):
            misfit = max(map(series.misfit, ends, _weights(series, ends)))
            if misfit < self._bound:
                return series, misfit
            best = min(best, misfit)
        raise self._refusal(ends[1], best)

    def _distinct_series(self, Q: Array) -> tuple[Array, Array]:
        series, losses = self._fitted, 1 / Q
        weights = _weights(series, losses)
        if len(Q):
            # The misfit grows away from the loss for which the times were chosen.
            for i in (losses.argmax(), np.where(losses > 0, losses, np.inf).argmin()):
                if losses[i] and not (misfit := series.misfit(losses[i], weights[i])) < self._bound:
                    raise self._refusal(losses[i], misfit)
        strengths = losses * weights.T
        unrelaxed = 1 + (1 - series.at_centre) @ strengths
        return strengths / unrelaxed, np.repeat(series.tau[:, None], len(Q), axis=1)

    def _slopes(self, Q: Array) -> tuple[Array, None]:
        """A wide difference would reach across the kinks in the interpolated weights."""
        series, losses = self._fitted, 1 / Q
        nudge = 1e-6 * _SPACING / series.law.peak
        above, below = losses + nudge, np.maximum(losses - nudge, 0)
        weights = _weights(series, losses).T
        of_weights = (_weights(series, above) - _weights(series, below)).T / (above - below)
        strengths, of_strengths = losses * weights, weights + losses * of_weights
        unrelaxed = 1 + (1 - series.at_centre) @ strengths
        of_unrelaxed = (1 - series.at_centre) @ of_strengths
        return (of_strengths - strengths * of_unrelaxed / unrelaxed) / unrelaxed, None

    def _refusal(self, loss: float, misfit: float) -> ValueError:
        low, high = self.band
        Q = 1 / loss if loss else math.inf
        law = f"Q = {Q:.4g} (f / {self.frequency:g} Hz)^{self.exponent:g}"
        if math.isinf(misfit):
            return ValueError(f"no series has {law} over {low:g} to {high:g} Hz; narrow the band")
        return ValueError(
            f"the series holds {law} to {misfit:.2g} over {low:g} to {high:g} Hz, which misses "
            f"the tolerance {self._bound:g}; narrow the band, or give terms and no tolerance"
        )


def _weights(series: Series, losses: Array) -> Array:
    """A row of weights for each loss, at a cost that hardly grows with their number."""
    spacing = _SPACING / series.law.peak
    below, beyond = np.divmod(losses / spacing, 1)
    nodes, place = np.unique([below, below + 1], return_inverse=True)
    fitted = np.reshape([series.weights(node * spacing) for node in nodes], (-1, len(series.tau)))
    lower, upper = fitted[place.reshape(2, -1)]
    return lower + beyond[:, None] * (upper - lower)


def band_of_a_pulse(frequency: float) -> tuple[float, float]:
    """The default band of an absorption: two octaves to either side."""
    return frequency / 4, frequency * 4


def quality_of_absorption(name: str, alpha: Any, y: float, speed: Any, frequency: float) -> Any:
    """Q at a frequency, from an absorption in dB/(cm MHz^y) and the phase speed there, in m/s."""
    absorption = Parameter(name, "be finite and not negative", lambda a: (a >= 0) & (a < np.inf))

    def quality(**given: Any) -> Any:
        if isinstance(given["speed"], int | float) and given["speed"] == 0:
            return math.inf  # A fluid's S wave.
        nepers = absorption.accept(given[name]) * _NEPERS_PER_METRE * (frequency / 1e6) ** y
        # The wavenumber's imaginary part over its real part is tan(delta/2), for 1/Q = tan(delta).
        ratio = nepers * given["speed"] / (2 * math.pi * frequency)
        if is_zero(ufl.as_ufl(ratio)):
            return math.inf
        if isinstance(ratio, float) and ratio >= 1:
            raise ValueError(
                f"{name} = {given[name]:g} dB/(cm MHz^{y:g}) leaves no wave at {frequency:g} Hz; "
                "the frequency must be in hertz, and the speed in m/s"
            )
        return (1 - ratio**2) / (2 * ratio)

    return region_by_region(quality, **{name: alpha, "speed": speed})


def _is_speed(speed: Array) -> Array:
    return (speed > 0) & (speed < np.inf)
