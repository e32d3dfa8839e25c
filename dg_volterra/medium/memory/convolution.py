"""The full history of a kernel in t − s, whose weights depend on the lag alone."""

from dataclasses import dataclass
from typing import override

import numpy as np

from ...base.arrays import Array, aligned_zeros, chunks
from ...base.record import Record
from ...model.kernels import Kernel
from ..coefficient import Coefficient
from .history import History, Stored
from .rules import MemoryRule
from .weights import RecursionWeights

_INITIAL_ROWS = 2
"""The rows before the steps' own samples: Q at t = 0, and its change in a step."""


@dataclass(frozen=True)
class LagWeights:
    """The weights in one sum. Each array ends in the axes (components or 1, cells or 1).

    Attributes:
        by_lag: That of a step's sample, by the number of samples that have come after it.
        initial: By the number of steps taken, those of Q at t = 0 and of its change in a step.
        newest: One more weight, of the newest Q. In a step's memory term that Q is the step's
            unknown, and in eⁿ it is the last sample.
    """

    by_lag: Array
    initial: Array
    newest: Array


@dataclass(frozen=True)
class ConvolutionWeights:
    """The weights in a step's memory term, in eⁿ, and in `History.startup_stress`."""

    step: LagWeights
    final: LagWeights
    startup: Array


def unrolled(weights: RecursionWeights, steps: int) -> ConvolutionWeights:
    """The weights that a recursion gives to each sample."""
    lags = np.arange(steps + 1)[:, None, None]

    def lag_weights(by_term: Array, newest: Array) -> LagWeights:
        by_lag = np.zeros((steps + 1, *by_term.shape[1:]))
        initial = np.zeros((steps + 1, _INITIAL_ROWS, *by_term.shape[1:]))
        for term, weight in enumerate(by_term):
            decayed = weight * weights.decay[term] ** lags
            by_lag += decayed
            initial += decayed[:, None] * weights.initial_weights[:, term]
        return LagWeights(by_lag, initial, newest)

    final = lag_weights(weights.final, weights.final_strain)
    if weights.initial_transient is not None:
        for part in chunks(steps + 1, weights.final.size):
            final.initial[part, 0] += weights.initial_transient(lags[part, None])
    step = lag_weights(weights.lagged, weights.instantaneous)
    return ConvolutionWeights(step, final, weights.startup)


def integrated(kernel: Kernel, rule: MemoryRule, scale: Array) -> ConvolutionWeights:
    """The weights of order 2 for any K: it is integrated exactly against a piecewise-linear Q."""
    times = np.arange(rule.grid.horizon("a Kernel") + 1) * rule.grid.dt
    integral, moment = kernel.moments(times)
    # For each interval of lags, the weights of the samples at its newer and at its older end.
    newer = np.append(integral / 2 + moment, 0)
    older = np.append(integral / 2 - moment, 0)
    zero = np.zeros(len(times))

    def one_lag_later(weights: Array) -> Array:
        return np.insert(weights[: len(times) - 1], 0, 0)

    def lag_weights(by_lag: Array, initial: Array, newest: float) -> LagWeights:
        both_initial = np.c_[initial, zero][..., None, None]
        return LagWeights(by_lag[:, None, None] * scale, both_initial * scale, newest * scale)

    # A stored sample is the older end of one interval, and the newer end of the next.
    in_step = older + np.append(newer[1:], 0)
    if rule.staggered:
        step = lag_weights(in_step, zero, newer[0])
        in_final = np.append(integral + moment, 0) - one_lag_later(moment)
        final = lag_weights(in_final, -one_lag_later(moment), 0)
    else:
        step = lag_weights(in_step, older, newer[0])
        final = lag_weights(newer + one_lag_later(older), one_lag_later(older), 0)
    startup = np.array([2 * moment.sum(), 0, 0])[:, None, None] * scale
    return ConvolutionWeights(step, final, startup)


@dataclass(eq=False)
class ConvolutionState(Record):
    """As rows: Q at t = 0, its change in a step, and room for the Q of every step."""

    samples: Array


class Convolution(History[ConvolutionState]):
    """Keeps every sample, and sums them by BLAS."""

    name = "full"

    def __init__(self, modulus: Coefficient, weights: ConvolutionWeights, components: int) -> None:
        self._modulus = modulus
        self._weights = weights
        self._space = modulus.space
        self._components = components
        self.first_room = _INITIAL_ROWS + len(weights.step.by_lag) - 1
        self._instantaneous = modulus.scaled(weights.step.newest)
        self.symmetric = self._instantaneous.is_symmetric()

    @override
    def new_state(self) -> ConvolutionState:
        size = self._components * self._space.size
        return ConvolutionState(aligned_zeros(self.first_room, size, dtype=self._space.dtype))

    @override
    def field_count(self, state: ConvolutionState, step: int) -> int:
        return _INITIAL_ROWS + step

    @override
    def start(self, state: ConvolutionState, q: Array) -> None:
        state.samples[0] = q

    @override
    def start_rate(self, state: ConvolutionState, change: Array) -> None:
        state.samples[1] = change

    @override
    def startup_stress(self, q: Array, change: Array | None) -> Array:
        weights = self._weights.startup[:1] if change is None else self._weights.startup[1:]
        return self._modulus(self._space.weigh(weights, [q, change]))

    @override
    def instantaneous_modulus(self, step: int) -> Coefficient:
        return self._instantaneous

    @override
    def lagged_stress(self, state: ConvolutionState, step: int) -> Array:
        return self._modulus(self._sum(state, step, self._weights.step))

    @override
    def commit(self, state: ConvolutionState, step: int, q: Array) -> None:
        state.samples[_INITIAL_ROWS + step] = q

    @override
    def memory_term(self, state: ConvolutionState, step: int, q: Array | None) -> Array:
        weights = self._weights.final
        last = state.samples[_INITIAL_ROWS + step - 1]
        total = self._sum(state, step, weights) + self._space.weigh([weights.newest], [last])
        return self._modulus(total)

    def _sum(self, state: ConvolutionState, step: int, weights: LagWeights) -> Array:
        """The weighted sum of the stored rows."""
        by_row = np.concatenate([weights.initial[step], weights.by_lag[:step][::-1]])
        rows = state.samples[: len(by_row)]
        if by_row[0].size == 1:
            return by_row.ravel().astype(rows.dtype) @ rows
        components = self._components
        out = self._space.zeros(components)
        by_cell = np.moveaxis(by_row, 2, 0)
        for group in self._space.groups:
            packed = group.pack(group.own(by_cell))
            samples = group.view(rows, components)
            np.einsum("bjcl,jbcdl->bcdl", packed, samples, out=group.view(out, components))
        return out

    @override
    def stored(self, state: ConvolutionState, step: int) -> Stored:
        return {"samples": state.samples[: _INITIAL_ROWS + step]}

    @override
    def restore(self, state: ConvolutionState, stored: dict[str, Array]) -> None:
        state.samples[: len(stored["samples"])] = stored["samples"]
