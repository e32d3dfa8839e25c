"""The polynomials Ψ of the local steps; see `docs/theory/local-steps.md#the-polynomials`.

Each has Ψ(0) = 1, and keeps y Ψ(y) below 1 for y up to its `reach`. Here y is an eigenvalue over
the largest that the next longer step allows.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ...base.arrays import Array
from ...base.lazy import scipy

_FLOOR = 0.1
"""y Ψ stays above this once it has risen, so that no fast mode comes to look like a slow one."""

_OUT_OF_REACH = 200
"""A degree that no plan asks for, and that would take long to find."""


class Polynomial(NamedTuple):
    """Ψ(y) = Σ_j coefficients[j] T_j(1 − 2 y / reach), in Chebyshev's polynomials T_j."""

    reach: float
    coefficients: tuple[float, ...]

    def scaled(self, factor: float) -> "Polynomial":
        """The same, of y / factor."""
        return Polynomial(self.reach * factor, self.coefficients)


class Family(NamedTuple):
    """Polynomials of every degree.

    Attributes:
        of_degree: Gives them.
        efficiency: About the root of the reach over the degree plus 1. Leapfrog steps have 1.
        least_degree: That of the first.
    """

    of_degree: Callable[[int], Polynomial]
    efficiency: float
    least_degree: int

    def degree_for(self, reach: Array | float) -> Array:
        """About the least degree that has this reach."""
        return np.maximum(self.least_degree, np.ceil(np.sqrt(reach) / self.efficiency) - 1)

    def reaching(self, reach: float) -> Polynomial:
        """The first that has it."""
        degree = max(self.least_degree, int(self.degree_for(reach)) - 1)
        if degree > _OUT_OF_REACH:
            raise RuntimeError(
                "local steps have misjudged some cells; mend the thinnest, or take global steps"
            )
        while self.of_degree(degree).reach < reach:
            degree += 1
        return self.of_degree(degree)


def _damped_chebyshev(degree: int, shift: float) -> Polynomial:
    """The Ψ for which (shift + y) Ψ swings between the floor and 1."""
    steps = degree + 1
    mean, swing = (1 + _FLOOR) / 2, (1 - _FLOOR) / 2
    # (shift + y) Ψ is mean − swing T(z), for a z that falls linearly from `start` at y = 0 to −1.
    root = math.cosh(math.acosh(mean / swing) / steps)
    start = math.cos(math.acos(max(-1, (mean - shift) / swing)) / steps)
    reach = shift * (start + 1) / (root - start)

    nodes = chebyshev.chebpts1(steps)
    y = reach * (1 - nodes) / 2
    z = start - (start + 1) * y / reach
    values = (mean - swing * np.cos(steps * np.arccos(z))) / (shift + y)
    return Polynomial(reach, tuple(chebyshev.chebfit(nodes, values, degree).tolist()))


@cache
def _of_order_2(degree: int) -> Polynomial:
    return _damped_chebyshev(degree, shift=0.3)


@cache
def _beside_damping(degree: int) -> Polynomial:
    return _damped_chebyshev(degree, shift=1)


@cache
def _of_order_4(degree: int) -> Polynomial:
    """Of those with Ψ'(0) = 0, the one that reaches farthest. A linear programme finds it."""
    angles = np.linspace(0, np.pi, 16 * degree + 32)[1:]
    psi = chebyshev.chebvander(np.cos(angles), degree)
    # The unknowns are the coefficients and the peak of x Ψ, where x is about y.
    guess = (0.55 * (degree + 1)) ** 2
    x = guess * (1 - np.cos(angles)) / 2
    has_risen = x > 1
    no_peak = np.zeros(len(x))
    rows_and_bounds = [
        (np.c_[x[:, None] * psi, no_peak - 1], 0),  # x Ψ <= peak
        (np.c_[-x[:, None] * psi, no_peak + _FLOOR][has_risen], 0),  # x Ψ >= floor · peak
        (np.c_[psi, no_peak][~has_risen], 1),  # Ψ <= 1
    ]
    at_zero = [np.ones(degree + 1), (np.arange(degree + 1) / degree) ** 2]  # Ψ(0), and Ψ'(0).
    found = scipy.optimize.linprog(
        c=np.r_[np.zeros(degree + 1), 1],
        A_ub=np.vstack([rows for rows, _ in rows_and_bounds]),
        b_ub=np.concatenate([np.full(len(rows), bound) for rows, bound in rows_and_bounds]),
        A_eq=np.c_[at_zero, [0, 0]],
        b_eq=[1, 0],
        bounds=(None, None),
    )
    *coefficients, peak = found.x.tolist()
    return Polynomial(guess / peak, tuple(coefficients))


OF_ORDER = {2: Family(_of_order_2, 0.93, 1), 4: Family(_of_order_4, 0.555, 2)}
"""Those with Ψ = 1 + O(y^(order/2)), which keep a method's order."""

BESIDE_DAMPING = Family(_beside_damping, 0.55, 1)
"""Those with (1 + y) Ψ <= 1, which an absorbing boundary needs. They are of order 2."""
