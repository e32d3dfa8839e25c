"""Shortening a sum of exponentials by balanced truncation over a band of rates.

The map y = (λ + a)/(1 + λ/b) takes the rates λ = 1/tau from (0, ∞) to (a, b), so that terms far
slower than 1/a, or far faster than 1/b, crowd together and merge. In y the sum is a symmetric
system whose Gramian is a Cauchy matrix. Projecting on the Gramian's leading eigenvectors is a
Gauss rule: positive weights stay positive, and the rates stay real and inside (a, b).
"""

from collections.abc import Iterator

import numpy as np

from ....base.arrays import Array
from ....base.lazy import scipy


class Reduction:
    """The shorter sums that approximate a long one between the times `start` and `end`."""

    def __init__(self, g: Array, tau: Array, start: float, end: float, tolerance: float) -> None:
        # Found by trial: this band gives the shortest sums, and the length is flat around it.
        digits = min(max(-np.log10(tolerance), 2), 14)
        a = digits / (8 * end)
        b = 8 * digits / start
        self._a, self._b = a, b
        self._tolerance = tolerance
        # (y − a)/(b − a) and (b − y)/(b − a), without cancellation.
        self._above = 1 / (1 + b * tau)
        self._below = b * tau / (1 + b * tau)
        self._y = a + (b - a) * self._above
        # The system is diag(y), with this vector as its input and, but for the signs, its output.
        self._root = np.sqrt(np.abs(g) * b * self._above)
        self._sign = np.sign(g)
        self._factor = _cauchy_factor(self._root, self._y)

    def positive_sums(self, shortest: int | None = None) -> Iterator[tuple[Array, Array]]:
        """For positive weights: g and tau of growing length. By default the first are too short."""
        if not self._factor.size:
            return
        basis, sizes, _ = np.linalg.svd(self._factor, full_matrices=False)
        triangle = np.linalg.qr(np.sqrt(self._y)[:, None] * basis, mode="r")
        # The squared sizes are the Hankel singular values: dropping one errs by about as much.
        shortest = shortest or max(1, int(np.count_nonzero(sizes**2 > 10 * self._tolerance)))
        for n in range(shortest, len(sizes) + 1):
            # Jacobi's SVD keeps the slow modes accurate beside rates many decades higher.
            rotation = scipy.linalg.lapack.dgejsv(triangle[:n, :n], joba=2)[2]
            modes = basis[:, :n] @ rotation
            above = self._above @ modes**2
            below = self._below @ modes**2
            g = (self._root @ modes) ** 2 / (self._b * above)
            tau = below / (self._b * above)
            yield g, tau

    def signed_times(self) -> Iterator[Array]:
        """For weights of either sign: the times of ever longer sums, without the complex ones."""
        sizes, vectors = np.linalg.eigh(self._factor.T * self._sign @ self._factor)
        rank = np.count_nonzero(np.abs(sizes) > 1e-16 * np.abs(sizes).max())
        order = np.argsort(-np.abs(sizes))[:rank]
        basis = self._factor @ vectors[:, order] / np.sqrt(np.abs(sizes[order]))
        system = np.sign(sizes[order])[:, None] * (basis.T * self._sign * self._y @ basis)
        for n in range(1, len(order) + 1):
            y = np.linalg.eigvals(system[:n, :n])
            y = y[y.imag == 0].real
            # A rate just outside (a, b) stands for a term that never decays, or does so at once.
            above = np.maximum(y - self._a, 1e-16 * self._a)
            below = np.maximum(1 - y / self._b, 1e-12)
            if y.size:
                yield np.unique(below / above)


def _cauchy_factor(root: Array, y: Array) -> Array:
    """L with L Lᵀ = root_i root_j / (y_i + y_j), by pivoted Cholesky.

    Each Schur complement is a Cauchy matrix again, so that no digits are lost in forming it.
    """
    columns = []
    floor = 1e-18 * (root**2 / y).max()
    while (root**2 / y).max() > floor:
        pivot = y[np.argmax(root**2 / y)]
        columns.append(root * np.sqrt(2 * pivot) / (y + pivot))
        root = root * (y - pivot) / (y + pivot)
    return np.array(columns).reshape(-1, len(y)).T
