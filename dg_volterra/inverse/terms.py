"""A material's law, as A and a list of exponentials that remember which data they come from."""

import abc
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import override

import numpy as np

from ..base.arrays import Array
from ..base.parallel import together
from ..dynamics import Dynamics
from ..medium.coefficient import Coefficient
from ..medium.memory import MemoryRule
from ..medium.memory.stacked import StackedSeries, fitted
from ..medium.memory.weights import Exponentials, RecursionWeights
from ..model.data import at_midpoints
from ..model.relaxing import by_modulus
from ..space.space import Space
from ..symbolic.exponentials import exponentials
from ..symbolic.scalars import ZERO, Expr, is_zero
from ..symbolic.separation import filled
from .correlation import Filters, Form
from .dependence import varies_in_cells
from .gradient import Gradient

COMPLEX_STEP = 1e-30
"""The imaginary part of an analytic f(x + i h) is h f'(x), to rounding, for so small an h."""


class Part(abc.ABC):
    """Exponentials c/k · exp(−x (t − s)/k) that multiply one modulus.

    Attributes:
        modulus: Its place among the law's `moduli`.
        c: Of shape (terms, cells or 1).
        moves: For each term, whether its x depends on a control.
        unit: The rule's weights for each term by itself, with c = 1. The terms are on the axis of
            the components. If any `moves`, x has taken a `COMPLEX_STEP`.
        filters: For each term, those of its variables: its own, and any that the rule adds.
    """

    def __init__(self, modulus: int, terms: Exponentials, moves: Array, rule: MemoryRule) -> None:
        self.modulus = modulus
        self.c = terms.c[:, 0]
        self.moves = moves
        x = terms.x[:, 0] + (1j * COMPLEX_STEP if moves.any() else 0)
        by_itself = Exponentials(np.ones((1, *x.shape)), x[None], terms.paper_sum[:1])
        self.unit = rule.recursion_weights(by_itself)
        self.filters: list[list[int]] = []

    @abc.abstractmethod
    def pull_back(self, on_c: Array, on_x: Array) -> None:
        """Add to the gradient, given the derivatives by c and x, of shape (terms, cells)."""


class _Named(Part):
    def __init__(
        self,
        modulus: int,
        series: StackedSeries,
        rule: MemoryRule,
        gradient: Gradient,
        cells: Array,
    ) -> None:
        self._series = series
        self._gradient = gradient
        self._cells = cells
        self._dt = rule.grid.dt
        self._derivatives = list(
            series.derivatives(lambda value: bool(gradient.controls_in(value)))
        )
        moves = np.zeros(len(series.g), bool)
        for derivative, rows, _ in self._derivatives:
            moves[rows] |= derivative.tau is not None
        super().__init__(modulus, series.exponentials(), moves, rule)

    @override
    def pull_back(self, on_c: Array, on_x: Array) -> None:
        g, tau = self._series.g, self._series.tau
        x = self._dt / tau  # And c = −g x.
        on_g, on_tau = -x * on_c, -x / tau * (on_x - g * on_c)
        for derivative, rows, places in self._derivatives:
            weights = np.zeros(len(places))
            for on_terms, slopes in ((on_g, derivative.g), (on_tau, derivative.tau)):
                if slopes is not None:
                    weights += (on_terms[rows, places] * slopes).sum(axis=0)
            self._gradient.add_at_midpoints(self._cells[places], derivative.parameter, weights)


class _Written(Part):
    def __init__(
        self, modulus: int, rate: Expr, dynamics: Dynamics, gradient: Gradient, cells: Array
    ) -> None:
        self._rate = rate
        self._gradient = gradient
        self._cells = cells
        self._dt = dt = dynamics.dt
        x = dt * at_midpoints(dynamics.disc.mesh, cells, "a rate of B", rate)
        term = Exponentials(np.full((1, 1, 1), dt), x[None, None], paper_sum=np.ones(1, bool))
        super().__init__(modulus, term, np.array([bool(gradient.controls_in(rate))]), dynamics.rule)

    @override
    def pull_back(self, on_c: Array, on_x: Array) -> None:
        if self.moves.any():
            self._gradient.add_at_midpoints(self._cells, self._rate, self._dt * on_x[0])


class Terms:
    """The law in the cells of a space, which may be that of some sites. Making it is collective.

    A run merges terms, and drops the time of one whose weight is 0. A gradient needs both.

    Attributes:
        space: The space.
        moduli: A, and then those that the parts multiply, as `scalars`.
        program: Their entries, of shape (moduli, entries).
        form: What those entries are.
        parts: The exponentials.
        filters: The distinct decays of their variables.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        gradient: Gradient,
        space: Space,
        cells: Array,
        entries: Callable[[Expr], Array],
        components: int,
    ) -> None:
        """`cells` are the mesh's, for each of the space's. The rest are as a `Law` has them."""
        given = dynamics.medium.given
        self.space = space
        self.moduli = [entries(given.A)]
        self.parts: list[Part] = []
        fits = fitted(dynamics.medium, dynamics.options)
        with together(space.comm):
            for shares in by_modulus(given.kernels):
                modulus = 0
                if shares[0].modulus is not None:
                    modulus = self._added(entries(shares[0].modulus))
                grid, tolerance = dynamics.rule.grid, dynamics.options.tolerance
                series = StackedSeries(shares, cells, grid, tolerance, fits)
                if len(series.g):
                    self.parts.append(_Named(modulus, series, dynamics.rule, gradient, cells))
            if given.B is not None:
                for rate, amplitude in _by_rate(entries(given.B)).items():
                    modulus = self._added(amplitude)
                    self.parts.append(_Written(modulus, rate, dynamics, gradient, cells))
            self.program = gradient.pullback(_entries(self.moduli, components))
        self.form = Form(components, self.program.shape[1], varies_in_cells(self.program))
        self.filters = self._shared_filters()

    @cached_property
    def coefficients(self) -> list[Coefficient]:
        """The `moduli`, evaluated. Collective."""
        return [Coefficient.of(self.space, "A", modulus) for modulus in self.moduli]

    def by_filter(self, weight: Callable[[RecursionWeights], Array]) -> Array:
        """A weight of the rule's variables, summed over the terms: (moduli, filters, cells)."""
        total = np.zeros((len(self.moduli), len(self.filters.decays), len(self.space.degrees)))
        for part in self.parts:
            weights = weight(part.unit).real * part.c
            for term, variable, number in _variables(part):
                total[part.modulus, number] += weights[variable, term]
        return total

    def _added(self, modulus: Array) -> int:
        self.moduli.append(modulus)
        return len(self.moduli) - 1

    def _shared_filters(self) -> Filters:
        """Variables with the same decays share a filter. Those that need a slope come first."""
        numbers: dict[bytes, int] = {}
        decays: list[Array] = []

        def number_of(decay: Array) -> int:
            decay = decay[:1] if (decay == decay[:1]).all() else decay
            if numbers.setdefault(decay.tobytes(), len(decays)) == len(decays):
                decays.append(decay)
            return numbers[decay.tobytes()]

        for part in self.parts:
            for decay in part.unit.decay[0, part.moves].real:
                number_of(decay)
        slopes = len(decays)
        for part in self.parts:
            by_term = part.unit.decay.real.swapaxes(0, 1)
            part.filters = [list(map(number_of, variables)) for variables in by_term]
        return Filters(decays, slopes)


def _variables(part: Part) -> Iterator[tuple[int, int, int]]:
    """Each term's number, with each of its variables' numbers and filters."""
    for term, filters in enumerate(part.filters):
        for variable, number in enumerate(filters):
            yield term, variable, number


def _by_rate(B: Array) -> dict[Expr, Array]:
    """A written kernel as Σ amplitude · exp(−rate (t − s)): each rate with its amplitude."""
    amplitudes: dict[Expr, Array] = {}
    for component in np.ndindex(B.shape):
        for amplitude, _, rate in exponentials(B[component]) or ():
            amplitudes.setdefault(rate, filled(B.shape, ZERO))[component] += amplitude
    return amplitudes


def _entries(moduli: list[Array], components: int) -> Array:
    """For each modulus a row of entries, in the smallest `Form` that serves them all."""
    is_diagonal = np.eye(components, dtype=bool)
    matrices = [np.where(is_diagonal, m, filled((), ZERO)) if not m.shape else m for m in moduli]
    diagonals = np.array([np.diagonal(matrix) for matrix in matrices])
    if all(is_zero(entry) for matrix in matrices for entry in matrix[~is_diagonal]):
        for count in (1, 2):
            if all(len(set(diagonal[count - 1 :])) == 1 for diagonal in diagonals):
                return diagonals[:, :count]
    return np.array([matrix.ravel() for matrix in matrices])
