"""The memory term at the receivers' sites, by the run's own rule.

It mirrors `medium/memory/choice.py`, on a space of a few points. Arrays have the shape (times,
sites, components).
"""

import abc
from collections.abc import Callable, Iterator, Sequence
from typing import Any, override

import numpy as np

from ..base.arrays import Array
from ..base.parallel import together
from ..dynamics import Dynamics
from ..medium.coefficient import Coefficient
from ..medium.memory import MemoryRule
from ..medium.memory.compression import Compression
from ..medium.memory.exponentials import of_written_kernel
from ..medium.memory.history import History
from ..medium.memory.sampled import Sampled
from ..medium.memory.sampled_kernel import SampledKernel
from ..medium.memory.stacked import StackedSeries, fitted
from ..medium.memory.unfitted import Unfitted
from ..medium.memory.weights import Exponentials
from ..model.kernels import Kernel
from ..model.relaxing import Relaxing, by_modulus
from ..symbolic.scalars import Expr
from .sites import SiteSpace


class Part(abc.ABC):
    """A part of the kernel, with the past that it has taken in. Everything is collective."""

    @abc.abstractmethod
    def start(self, q: Array, change: Array) -> None:
        """Forget the past. Take in Q at t = 0, and its rate of change there times the step."""

    @abc.abstractmethod
    def advance(self, step: int, samples: Array) -> Array:
        """Take in the rule's samples of Q from that step on, and return eⁿ after each."""


class _Recursion(Part):
    """modulus · Σ exponentials, by the formulas of `RecursionWeights`."""

    def __init__(self, modulus: Coefficient, terms: Exponentials, rule: MemoryRule) -> None:
        self._modulus = modulus
        self._weights = rule.recursion_weights(terms)

    @override
    def start(self, q: Array, change: Array) -> None:
        of_q, of_change = self._weights.initial_weights
        self._initial_strain = q.T
        self._variables = np.ascontiguousarray(of_q * q.T + of_change * change.T)

    @override
    def advance(self, step: int, samples: Array) -> Array:
        weights = self._weights
        strains = np.ascontiguousarray(samples.swapaxes(1, 2))
        decay = np.broadcast_to(weights.decay, self._variables.shape).copy()
        by_step = np.empty((len(strains), *decay.shape))
        for variables, q in zip(by_step, strains, strict=True):
            np.multiply(decay, self._variables, out=variables)
            variables += q
            self._variables = variables
        sums = weights.final_strain * strains + np.einsum(
            "j...,nj...->n...", weights.final, by_step
        )
        if weights.initial_transient is not None:
            steps = step + 1 + np.arange(len(strains)).reshape(-1, 1, 1, 1)
            sums += weights.initial_transient(steps) * self._initial_strain
        return times_modulus(self._modulus, sums.swapaxes(1, 2))


class _OwnHistory(Part):
    """A kernel that is no sum of exponentials, by one of the run's kinds of history."""

    def __init__(self, history: History[Any]) -> None:
        self._history = history

    @override
    def start(self, q: Array, change: Array) -> None:
        self._state = self._history.new_state()
        self._history.start(self._state, q.ravel())
        self._history.start_rate(self._state, change.ravel())

    @override
    def advance(self, step: int, samples: Array) -> Array:
        terms = np.empty(samples.shape)
        for n, (q, term) in enumerate(zip(samples, terms, strict=True), start=step):
            self._history.commit(self._state, n, q.ravel())
            term.flat = self._history.memory_term(self._state, n + 1, q.ravel())
        return terms


def times_modulus(modulus: Coefficient, strains: Array) -> Array:
    """The product at each time and site."""
    if not modulus.blocks:  # This rank has no site.
        return strains.copy()
    matrices = modulus.values[0][:, 0]
    if matrices.shape[-1] == 1:
        return matrices[:, 0] * strains
    return (strains.swapaxes(0, 1) @ matrices.swapaxes(1, 2)).swapaxes(0, 1)


def parts_of_kernel(
    dynamics: Dynamics, space: SiteSpace, entries: Callable[[Expr], Array], components: int
) -> list[Part]:
    """The parts of a run's kernel at the sites. Collective.

    Args:
        dynamics: The run's.
        space: The sites.
        entries: From A, B or a part of A, to the `scalars` that are to stand for it.
        components: Those of the strain on which these act.
    """
    choice = _Choice(dynamics, space, components)
    given = dynamics.medium.given
    parts: list[Part] = []
    for shares in by_modulus(given.kernels):
        relaxing = given.A if shares[0].modulus is None else shares[0].modulus
        parts += choice.named(shares, Coefficient.of(space, "A", entries(relaxing)))
    if given.B is not None:
        parts += choice.written(entries(given.B))
    return parts


class _Choice:
    """Follows the run's choice, which has already made every fit, check and warning."""

    def __init__(self, dynamics: Dynamics, space: SiteSpace, components: int) -> None:
        self._space = space
        self._components = components
        self._rule = dynamics.rule
        self._options = dynamics.options
        self._fits = fitted(dynamics.medium, dynamics.options)

    def named(self, shares: Sequence[Relaxing], modulus: Coefficient) -> Iterator[Part]:
        """The named kernels that relax one modulus."""
        sums = []
        for share in shares:
            if isinstance(share.kernel, Kernel) and self._fits[id(share)] is None:
                holds = share.holds_in(self._space.cells)
                yield self._unfitted(Unfitted(share.kernel, modulus, holds))
            else:
                sums.append(share)
        with together(self._space.comm):
            grid, tolerance = self._rule.grid, self._options.tolerance
            terms = StackedSeries(
                sums, self._space.cells, grid, tolerance, self._fits
            ).exponentials()
        if len(terms.c) and any(block.any() for block in modulus.blocks):  # Not so in water, say.
            yield _Recursion(modulus, terms, self._rule)

    def written(self, B: Array) -> list[Part]:
        """The kernel that is written in UFL."""
        sums = of_written_kernel(self._space, self._rule.grid.dt, B)
        if sums is None:
            return [self._general(SampledKernel.of(self._space, B))]
        return [_Recursion(modulus, terms, self._rule) for modulus, terms in sums]

    def _unfitted(self, unfitted: Unfitted) -> Part:
        if self._rule.order == 2:
            return _OwnHistory(unfitted.convolution(self._rule, self._components))
        return self._general(unfitted.as_general())

    def _general(self, kernel: SampledKernel) -> Part:
        compression = None
        if not self._options.full:
            compression = Compression.plan(kernel, self._rule, self._options.tolerance)
        return _OwnHistory(Sampled(kernel, self._rule, self._components, compression))
