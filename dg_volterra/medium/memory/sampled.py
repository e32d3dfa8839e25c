"""The history of a general kernel: past samples, all of them or a skeleton."""

from dataclasses import dataclass
from typing import override

import numpy as np

from ...base.arrays import Array, aligned_zeros, chunks
from ...base.record import Record
from ..coefficient import Coefficient
from .compression import BLOCK, Compression
from .history import History, Stored, require_room
from .rules import MemoryRule
from .sampled_kernel import SampledKernel

_UNSETTLED = 2
"""The newest samples, whose weights in the rule may yet change. No compression touches them."""

_END_CORRECTIONS = 4
"""No rule corrects the weights of so many samples before the end of its sum."""


@dataclass(eq=False)
class SampledState(Record):
    """The state of a `Sampled` history. The arrays have room for more rows than are in use.

    Attributes:
        samples: The fields, as rows.
        numbers: For each row, the number of the sample at whose time the kernel is taken.
        masses: For each row, how many steps it stands for.
        memory_term: eⁿ.
        size: The rows in use.
        settled: The first rows, which have been through a compression and hold their weights.
        next_sum: The rows' part of eⁿ⁺¹, once it has been summed.
    """

    samples: Array
    numbers: Array
    masses: Array
    memory_term: Array
    size: int = 0
    settled: int = 0
    next_sum: Array | None = None


class Sampled(History[SampledState]):
    """Sums k w_j B(t, s_j) Q_j over the samples, with the rule's weights w_j."""

    varies = True

    def __init__(
        self,
        kernel: SampledKernel,
        rule: MemoryRule,
        components: int,
        compression: Compression | None,
    ) -> None:
        self._kernel = kernel
        self._rule = rule
        self._components = components
        self._compression = compression
        self.name = "full" if compression is None else "compressed"
        self.symmetric = kernel.symmetric
        self._dt = rule.grid.dt
        self._steps = rule.grid.horizon("the history of a general B")
        self.first_room = self._steps + 1
        if compression is not None:
            self.first_room = min(self.first_room, 2 * BLOCK)
        require_room(kernel.space, self.first_room, components)
        self._last_modulus: tuple[int, Coefficient] | None = None

    @override
    def new_state(self) -> SampledState:
        space, room = self._kernel.space, self.first_room
        return SampledState(
            samples=aligned_zeros(room, self._components * space.size, dtype=space.dtype),
            numbers=np.zeros(room, np.int64),
            masses=np.ones(room),
            memory_term=space.zeros(self._components),
        )

    @override
    def field_count(self, state: SampledState, step: int) -> int:
        return len(state.samples) if self._compression else state.size

    @override
    def start(self, state: SampledState, q: Array) -> None:
        if not self._rule.staggered:
            _append(state, 0, q)

    @override
    def startup_stress(self, q: Array, change: Array | None) -> Array:
        if change is None:
            return np.zeros_like(q)
        # The trapezoidal rule on the first half step.
        half = self._dt / 2
        samples = np.array([q, q + change / 2])
        weights = np.full(2, half / 2)
        return self._kernel.sum(half, np.array([0, half]), weights, samples, self._components)

    @override
    def instantaneous_modulus(self, step: int) -> Coefficient:
        if self._last_modulus is None or self._last_modulus[0] != step:
            t, s, weight = map(float, self._new_sample(np.array(step)))
            self._last_modulus = step, self._kernel.at(t, s, weight)
        return self._last_modulus[1]

    @override
    def norm_bound(self) -> Array:
        t, s, weight = self._new_sample(np.arange(self._steps))
        return weight * self._kernel.norm_bound(t, s)

    def _new_sample(self, step: Array) -> tuple[Array, Array, Array]:
        """t, s and the weight, in the step's memory term, of the sample that a step finds."""
        rule = self._rule
        number = rule.new_sample(step)
        weight = rule.sample_weights(step + 1, number) * self._dt * rule.end_weight
        return (step + 1) * self._dt, rule.sample_time(number), weight

    @override
    def lagged_stress(self, state: SampledState, step: int) -> Array:
        next_sum = self._next_sum(state, step)
        return (state.memory_term + next_sum) / 2 if self._rule.staggered else next_sum

    def _next_sum(self, state: SampledState, step: int) -> Array:
        if state.next_sum is None:
            n = step + 1
            numbers = state.numbers[: state.size]
            weights = self._rule.sample_weights(n, numbers)
            weights[: state.settled] = 1
            times = self._rule.sample_time(numbers)
            samples = state.samples[: state.size]
            state.next_sum = self._kernel.sum(
                n * self._dt, times, self._dt * weights, samples, self._components
            )
        return state.next_sum

    @override
    def commit(self, state: SampledState, step: int, q: Array) -> None:
        newest = self.instantaneous_modulus(step)(q) / self._rule.end_weight
        state.memory_term = self._next_sum(state, step) + newest
        state.next_sum = None
        _append(state, self._rule.new_sample(step), q)
        n = step + 1
        if self._compression is not None and state.size == len(state.samples) and n < self._steps:
            self._compress(self._compression, state, n)
            self._make_room(state, state.size + max(BLOCK, state.size // 2))

    @override
    def memory_term(self, state: SampledState, step: int, q: Array | None) -> Array:
        return state.memory_term.copy()

    def _compress(self, compression: Compression, state: SampledState, n: int) -> None:
        """After n steps, replace all rows but the newest by a skeleton of them."""
        samples, numbers, masses = state.samples, state.numbers, state.masses
        end = state.size - _UNSETTLED
        # The rows that are new since the last compression take on their lasting weights: those in
        # any sum that ends well after them.
        fresh = slice(state.settled, end)
        samples[fresh] *= self._rule.sample_weights(n + _END_CORRECTIONS, numbers[fresh])[:, None]

        times = self._rule.sample_time(numbers[:end])
        kept, dropped, shares = compression(n, times, masses[:end], end - state.settled)
        rank = len(kept)
        shared_out = np.zeros((rank, end))
        shared_out[np.arange(rank), kept] = 1
        shared_out[:, dropped] = shares
        for part in chunks(samples.shape[1], 1, 4096):
            samples[:rank, part] = shared_out @ samples[:end, part]
        masses[:rank] = np.minimum(np.abs(shared_out) @ masses[:end], n)
        numbers[:rank] = numbers[kept]

        state.settled = rank
        state.size = rank + _UNSETTLED
        for array in (samples, numbers, masses):
            array[rank : state.size] = array[end : end + _UNSETTLED]

    def _make_room(self, state: SampledState, room: int) -> None:
        if room <= len(state.samples):
            return
        require_room(self._kernel.space, room, self._components)
        samples = aligned_zeros(room, state.samples.shape[1], dtype=state.samples.dtype)
        samples[: state.size] = state.samples[: state.size]
        state.samples = samples
        state.numbers = np.resize(state.numbers, room)
        state.masses = np.resize(state.masses, room)

    @override
    def stored(self, state: SampledState, step: int) -> Stored:
        return {
            "samples": state.samples[: state.size],
            "memory_term": state.memory_term[None],
            "numbers": state.numbers[: state.size],
            "masses": state.masses[: state.settled],
            "room": np.array(len(state.samples)),
        }

    @override
    def restore(self, state: SampledState, stored: dict[str, Array]) -> None:
        self._make_room(state, int(stored["room"]))
        state.size = len(stored["numbers"])
        state.settled = len(stored["masses"])
        state.samples[: state.size] = stored["samples"]
        state.numbers[: state.size] = stored["numbers"]
        state.masses[:] = 1
        state.masses[: state.settled] = stored["masses"]
        state.memory_term[:] = stored["memory_term"][0]
        state.next_sum = None


def _append(state: SampledState, number: int, q: Array) -> None:
    state.samples[state.size] = q
    state.numbers[state.size] = number
    state.masses[state.size] = 1
    state.size += 1
