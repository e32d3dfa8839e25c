"""Non-negative least squares for a modulus, with relaxation times that move.

The model is M = w_0 + Σ w_i φ(tau_i), with φ = exp(−t/tau) or iω tau / (1 + iω tau). For given
times the weights solve a linear problem, so only the times are searched (variable projection).
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy

from ...base.arrays import Array
from .curve import Curve

MAX_TERMS = 100


class Spectrum(NamedTuple):
    """Logarithms of times, their weights after the long-term modulus, and the residual."""

    log_tau: Array
    weights: Array
    residual: Array

    @property
    def misfit(self) -> float:
        """The root mean square of the relative errors."""
        return float(np.linalg.norm(self.residual))


class Fitter:
    """Fits to one curve. Errors are relative to its magnitude or, with `each`, to each part."""

    def __init__(self, curve: Curve, each: bool) -> None:
        self._harmonic = curve.harmonic
        self._x = curve.x[:, None] * (2 * np.pi if curve.harmonic else 1)
        self.size = float(abs(curve.modulus).max())
        data = self._parts(curve.modulus / self.size)
        scale = data if each else np.resize(abs(curve.modulus) / self.size, len(data))
        self._weight = 1 / (scale * np.sqrt(len(data if each else curve.x)))[:, None]
        self._data = data * self._weight[:, 0]
        self._constant = self._parts(np.ones_like(self._x)) * self._weight
        # The data say little about times far outside their own.
        seen = np.log(self._x[self._x > 0]) * (-1 if curve.harmonic else 1)
        self._bounds = seen.min() - np.log(3), seen.max() + np.log(10)

    def spectra(self) -> Iterator[Spectrum]:
        """Ever better fits, from no terms on, each with at most one term more than the last."""
        low, high = self._bounds
        grid = np.linspace(low, high, min(int(2 * (high - low)) + 2, 400))
        candidates = self._shapes(grid)[0]
        fit = self._solve(np.zeros(0))
        yield fit
        for _ in range(MAX_TERMS):
            # The time whose shape, less what the present terms can mimic, explains the most.
            fresh = self._beyond(fit, candidates)
            floor = 1e-8 * np.linalg.norm(candidates, axis=0) + 1e-300
            gain = -fit.residual @ fresh / (np.linalg.norm(fresh, axis=0) + floor)
            better = self.polish(np.append(fit.log_tau, grid[gain.argmax()]), 1e-3)
            if better.misfit >= 0.999 * fit.misfit:
                return
            yield (fit := better)

    def polish(self, log_tau: Array, tolerance: float) -> Spectrum:
        """Move the times to a local optimum, and drop the terms left without weight."""
        solve = lru_cache(1)(lambda key: self._solve(np.array(key)))

        def jacobian(log_tau: Array) -> Array:
            fit = solve(tuple(log_tau))
            return self._beyond(fit, self._shapes(log_tau)[1] * fit.weights[1:])

        best = scipy.optimize.least_squares(
            lambda log_tau: solve(tuple(log_tau)).residual,
            log_tau,
            jacobian,
            self._bounds,
            ftol=tolerance,
            xtol=1e-12,
            gtol=1e-15,  # Terms without weight have no gradient, and so no step.
            max_nfev=40,
        ).x
        return self._solve(np.sort(best[solve(tuple(best)).weights[1:] > 0]))

    def _solve(self, log_tau: Array) -> Spectrum:
        matrix = np.hstack([self._constant, self._shapes(log_tau)[0]])
        weights = scipy.optimize.nnls(matrix, self._data, maxiter=50 * matrix.shape[1])[0]
        return Spectrum(log_tau, weights, matrix @ weights - self._data)

    def _beyond(self, fit: Spectrum, columns: Array) -> Array:
        """The part of some columns that is orthogonal to the terms of a fit."""
        matrix = np.hstack([self._constant, self._shapes(fit.log_tau)[0]])
        basis = np.linalg.qr(matrix[:, fit.weights > 0])[0]
        return columns - basis @ (basis.T @ columns)

    def _shapes(self, log_tau: Array) -> tuple[Array, Array]:
        """The weighted φ and dφ / d log tau, a column for each time."""
        if self._harmonic:
            z = 1j * self._x * np.exp(log_tau)
            shape = z / (1 + z)
            slope = shape / (1 + z)
        else:
            z = self._x / np.exp(log_tau)
            shape = np.exp(-np.minimum(z, 200))  # Denormal numbers would slow everything down.
            slope = shape * np.minimum(z, 200)
        return self._parts(shape) * self._weight, self._parts(slope) * self._weight

    def _parts(self, values: Array) -> Array:
        return np.concatenate([values.real, values.imag]) if self._harmonic else values
