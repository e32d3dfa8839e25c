"""A sum of decaying exponentials."""

import abc
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ...base.arrays import Array
from .parameters import TAU, Cellwise, Derivative, G, Parameter, Varies, equals, is_sequence
from .relaxation import RelaxationKernel, no_terms

type _Series = list[Any] | dict[Any, list[Any]]
"""One parameter's value for each term, or such a list for each region."""


class ExponentialSum(RelaxationKernel):
    """A kernel that is exactly Σ g_i/tau_i exp(−t/tau_i), so that its curves have closed forms."""

    @property
    @abc.abstractmethod
    def g(self) -> Array:
        """The weights, one per term."""

    @property
    @abc.abstractmethod
    def tau(self) -> Array:
        """The relaxation times, one per term."""

    def _integral(self, t: Array) -> Array:
        return -np.expm1(-t[:, None] / self.tau) @ self.g

    def _transform(self, omega: Array) -> Array:
        return 1 / (1 + 1j * omega[:, None] * self.tau) @ self.g


class Prony(ExponentialSum):
    """A Prony series, or generalised Maxwell model: K(t) = Σ g_i/tau_i exp(−t/tau_i).

    Its Laplace transform is Σ g_i/(1 + tau_i z). Under a strain that is held, the modulus relaxes
    from A to (1 − Σg) A. A single term is the standard linear solid.

    Each argument is one scalar parameter, a sequence of them with one per term, or a dict of
    either by region. A scalar parameter is a number, a `fem.Function` or a UFL expression, and
    takes one value in each cell. A region with fewer terms than another is padded with g = 0.

    Args:
        g: The share of the unrelaxed modulus that each term relaxes: g >= 0 and Σg <= 1.
        tau: The relaxation times, positive.

    Examples:
        >>> import dg_volterra as dgv
        >>> rubber = dgv.Prony(g=[0.3, 0.2], tau=[0.01, 1])
        >>> rubber.relaxation([0, 0.1, 100]).round(3).tolist()
        [1.0, 0.681, 0.5]
        >>> mount = dgv.Prony(g={"rubber": [0.3, 0.2], "steel": 0}, tau=[0.01, 1])
    """

    def __init__(self, g: Any, tau: Any) -> None:
        self._given_g = _series(G, g)
        self._given_tau = _series(TAU, tau)
        length = _common_length(self._given_g, self._given_tau)
        self._g = _by_term(self._given_g, length, padding=0.0)
        self._tau = _by_term(self._given_tau, length, padding=1.0)
        _check_given_sums(self._g)

    @property
    def g(self) -> Array:
        """The weights, one per term, if they are the same everywhere."""
        return np.array([G.uniform(term) for term in self._g])

    @property
    def tau(self) -> Array:
        """The relaxation times, one per term, if they are the same everywhere."""
        return np.array([TAU.uniform(term) for term in self._tau])

    def __repr__(self) -> str:
        return f"Prony(g={self._given_g!r}, tau={self._given_tau!r})"

    def exponentials(
        self, dt: float, T: float | None, tolerance: float, cellwise: Cellwise
    ) -> tuple[Array, Array]:
        """The terms themselves, less those whose g is given as 0 everywhere."""
        if not (active := self._active):
            return no_terms()
        g = np.stack(np.broadcast_arrays(*(G.on_cells(self._g[i], cellwise) for i in active)))
        tau = np.stack(np.broadcast_arrays(*(TAU.on_cells(self._tau[i], cellwise) for i in active)))
        _check_sum(g.sum(axis=0).max(initial=0), " in a cell")
        return g, tau

    def derivatives(
        self, dt: float, T: float | None, tolerance: float, cellwise: Cellwise, varies: Varies
    ) -> Iterator[Derivative]:
        """Each parameter is one term's own weight or time."""
        one = np.ones((1, 1))
        for place, i in enumerate(self._active):
            term = slice(place, place + 1)
            if varies(self._g[i]):
                yield Derivative(self._g[i], g=one, terms=term)
            if varies(self._tau[i]):
                yield Derivative(self._tau[i], tau=one, terms=term)

    @property
    def _active(self) -> list[int]:
        return [i for i, term in enumerate(self._g) if not equals(term, 0)]

    def _title(self) -> str:
        terms = "1 term" if len(self._g) == 1 else f"{len(self._g)} terms"
        return f"Prony series of {terms}, Σg = {self.g.sum():.4g}"

    def _band(self) -> tuple[float, float]:
        corners = 1 / (2 * np.pi * self.tau) if self._tau else np.ones(1)
        return corners.min() / 100, corners.max() * 100


def _check_given_sums(weights: list[Any]) -> None:
    """Check the sum of the weights that are numbers, in each region. Fields are checked later."""
    everywhere = sum(term for term in weights if isinstance(term, float))
    _check_sum(everywhere, "")
    by_region = [term for term in weights if isinstance(term, dict)]
    for key in sorted({key for term in by_region for key in term}, key=repr):
        own = sum(term[key] for term in by_region if isinstance(term.get(key), float))
        _check_sum(everywhere + own, f" in region {key!r}")


def _check_sum(total: float, where: str) -> None:
    # Weights that were normalised to a sum of 1 may exceed it by rounding.
    if total > 1 + 1e-14:
        raise ValueError(
            f"the sum of g must be at most 1, got {total}{where}; "
            "g is relative to the unrelaxed modulus"
        )


def _series(parameter: Parameter, value: Any) -> _Series:
    """What the user gave for a parameter, checked."""

    def listed(terms: Any, where: str) -> list[Any]:
        terms = terms if is_sequence(terms) else [terms]
        return [parameter.accept(term, where) for term in terms]

    if isinstance(value, Mapping) and value:
        return {key: listed(part, f" in region {key!r}") for key, part in value.items()}
    return listed(value, "")


def _lengths(series: _Series) -> set[int]:
    """The numbers of terms that the regions have."""
    if isinstance(series, dict):
        return {len(part) for part in series.values()}
    return {len(series)}


def _common_length(g: _Series, tau: _Series) -> int:
    """The number of terms, once it is checked that every weight has its time."""

    def check(weights: int, times: int, where: str = "") -> None:
        if weights != times:
            raise ValueError(
                f"g and tau must have the same length, got {weights} and {times}{where}"
            )

    if isinstance(g, dict) and isinstance(tau, dict) and g.keys() == tau.keys():
        for key in g:
            if g[key] != [0.0]:  # A lossless region's times do not matter.
                check(len(g[key]), len(tau[key]), f" in region {key!r}")
    else:
        for length in sorted(_lengths(tau)):
            check(max(_lengths(g)), length)
    return max(_lengths(g) | _lengths(tau))


def _by_term(series: _Series, length: int, padding: float) -> list[Any]:
    """One scalar parameter for each term: a dict of lists becomes a list of dicts."""
    if isinstance(series, list):
        return series
    return [
        {key: part[i] if i < len(part) else padding for key, part in series.items()}
        for i in range(length)
    ]
