"""A Prony series for a measured modulus, by non-negative least squares with times that move.

The model is M = w_0 + Σ w_i φ(tau_i), with φ = exp(−t/tau) or iω tau / (1 + iω tau). For given
times the weights solve a linear problem, so only the times are searched (variable projection).
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ....base.arrays import Array
from ....base.lazy import scipy

MAX_TERMS = 100

_EXACT = 1e-10
"""A misfit that only rounding explains."""


class ModulusFit(NamedTuple):
    """The logarithms of the times, the weights (w_0, w_1, ...), and the weighted errors."""

    log_tau: Array
    weights: Array
    residual: Array

    @property
    def terms(self) -> int:
        """The number of terms, without the long-term modulus w_0."""
        return len(self.log_tau)

    @property
    def misfit(self) -> float:
        """The root mean square of the relative errors."""
        return float(np.linalg.norm(self.residual))


def fit_modulus(
    x: Array, modulus: Array, scale: Array, terms: int | None, tolerance: float | None
) -> ModulusFit:
    """The first fit within the tolerance or, without one, the best that the data support.

    The fit has no terms if the data do not relax, and misses a tolerance that is out of reach.

    Args:
        x: Times in seconds or, for a complex modulus, frequencies in hertz, in any order. A time
            may be infinite.
        modulus: The relaxation modulus, or storage + i loss.
        scale: What each error is divided by. Its imaginary part is for the loss. If it is real,
            it serves for both parts.
        terms: The most terms to use.
        tolerance: The misfit to reach.
    """
    size = float(abs(modulus).max())
    search = _VariableProjection(x, modulus / size, scale / size)
    if tolerance is not None:
        goal = tolerance
    elif terms is not None:
        goal = _EXACT
    else:
        relaxed_share = np.ptp(abs(modulus)) / size
        goal = max(2e-3 * relaxed_share, _EXACT)

    fits = []
    for fit in search.growing_fits():
        if terms is not None and fit.terms > terms:
            break
        fits.append(fit)
        if fit.terms and fit.misfit <= goal:
            break
    best = min(fits, key=_schwarz_criterion) if tolerance is None else fits[-1]
    if best.terms:
        best = search.optimise_times(best.log_tau, _EXACT)
    return best._replace(weights=best.weights * size)


def _schwarz_criterion(fit: ModulusFit) -> float:
    """Smaller is better. A time is picked from many, so it counts as two parameters."""
    values = len(fit.residual)
    parameters = 3 * fit.terms
    return 2 * values * np.log(fit.misfit + 1e-12) + parameters * np.log(values)


class _VariableProjection:
    """Fits to one curve, whose largest modulus is 1."""

    def __init__(self, x: Array, modulus: Array, scale: Array) -> None:
        self._harmonic = np.iscomplexobj(modulus)
        if self._harmonic:
            self._x = 2 * np.pi * x[:, None]
            log_times = -np.log(self._x[self._x > 0])
        else:
            self._x = x[:, None]
            log_times = np.log(x[(x > 0) & (x < np.inf)])
        # The data say little about times far outside their own.
        self._bounds = log_times.min() - np.log(3), log_times.max() + np.log(10)

        # With these weights, the norm of the residual is the root mean square of the errors.
        data = self._real_rows(modulus)
        if np.iscomplexobj(scale):
            divisors = self._real_rows(scale) * np.sqrt(len(data))
        else:
            divisors = np.resize(scale, len(data)) * np.sqrt(len(x))
        self._weight = 1 / divisors[:, None]
        self._data = data * self._weight[:, 0]
        self._constant = self._real_rows(np.ones_like(self._x)) * self._weight

    def growing_fits(self) -> Iterator[ModulusFit]:
        """Ever better fits, from no terms on, each with at most one term more than the last."""
        low, high = self._bounds
        grid = np.linspace(low, high, min(int(2 * (high - low)) + 2, 400))
        candidates, _ = self._shapes(grid)
        floor = 1e-8 * np.linalg.norm(candidates, axis=0) + 1e-300
        fit = self._solve(np.zeros(0))
        yield fit
        for _ in range(MAX_TERMS):
            # Add the time whose shape, less what the present terms can mimic, explains the most.
            new_parts = self._orthogonal_part(fit, candidates)
            gain = -fit.residual @ new_parts / (np.linalg.norm(new_parts, axis=0) + floor)
            better = self.optimise_times(np.append(fit.log_tau, grid[gain.argmax()]), 1e-3)
            if better.misfit >= 0.999 * fit.misfit:
                return
            fit = better
            yield fit

    def optimise_times(self, start: Array, tolerance: float) -> ModulusFit:
        """Move the times to a local optimum, and drop the terms left without weight."""
        # The residual and the Jacobian are asked for at the same times, one after the other.
        solve = lru_cache(1)(lambda log_tau: self._solve(np.array(log_tau)))

        def jacobian(log_tau: Array) -> Array:
            fit = solve(tuple(log_tau))
            _, slopes = self._shapes(log_tau)
            return self._orthogonal_part(fit, slopes * fit.weights[1:])

        optimum = scipy.optimize.least_squares(
            lambda log_tau: solve(tuple(log_tau)).residual,
            start,
            jacobian,
            self._bounds,
            ftol=tolerance,
            xtol=1e-12,
            gtol=1e-15,  # Terms without weight have no gradient, and so no step.
            max_nfev=40,
        ).x
        has_weight = solve(tuple(optimum)).weights[1:] > 0
        return self._solve(np.sort(optimum[has_weight]))

    def _solve(self, log_tau: Array) -> ModulusFit:
        """The best non-negative weights for the given times."""
        matrix = self._matrix(log_tau)
        weights, _ = scipy.optimize.nnls(matrix, self._data, maxiter=50 * matrix.shape[1])
        return ModulusFit(log_tau, weights, matrix @ weights - self._data)

    def _orthogonal_part(self, fit: ModulusFit, columns: Array) -> Array:
        """The part of some columns that is orthogonal to the terms of a fit."""
        basis = np.linalg.qr(self._matrix(fit.log_tau)[:, fit.weights > 0]).Q
        return columns - basis @ (basis.T @ columns)

    def _matrix(self, log_tau: Array) -> Array:
        shapes, _ = self._shapes(log_tau)
        return np.hstack([self._constant, shapes])

    def _shapes(self, log_tau: Array) -> tuple[Array, Array]:
        """The weighted φ and dφ / d log tau, a column for each time."""
        if self._harmonic:
            z = 1j * self._x * np.exp(log_tau)
            shape = z / (1 + z)
            slope = shape / (1 + z)
        else:
            # Without the cap, exp(−z) would reach denormal numbers, which are slow.
            z = np.minimum(self._x / np.exp(log_tau), 200)
            shape = np.exp(-z)
            slope = shape * z
        return self._real_rows(shape) * self._weight, self._real_rows(slope) * self._weight

    def _real_rows(self, values: Array) -> Array:
        """For a complex modulus, the rows of storage and then those of loss."""
        return np.concatenate([values.real, values.imag]) if self._harmonic else values
