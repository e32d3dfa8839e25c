"""What the right side asks of a history, and the sum of several."""

import abc
from collections.abc import Iterable, Iterator
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from ...base.arrays import REAL, Array
from ...base.record import Record
from ...space.space import Space
from ..coefficient import Coefficient

_NUMBERS_PER_STEP = 6

type Stored = dict[str, Array | list[Array]]
"""A state's parts by name. Fields come as the rows of an array, or in a list that is not empty."""


class History[S: Record](abc.ABC):
    """A way to keep the past of Q for one part of the kernel.

    The memory term of a step is `lagged_stress + instantaneous_modulus · Q`, for the step's own Q.
    Afterwards `commit` takes that Q in. A history holds only weights: all that changes in a run
    is in its state, of type S. `step` is always the number of steps that the state has taken.
    Everything is collective.

    Attributes:
        name: How it keeps the past.
        varies: Whether the instantaneous modulus changes from step to step.
        symmetric: Whether that modulus is always symmetric.
        first_room: For how many fields of Q's size a new state has room.
    """

    name: str
    first_room: int
    varies = False
    symmetric = True

    @abc.abstractmethod
    def new_state(self) -> S:
        """A state with no past."""

    @abc.abstractmethod
    def field_count(self, state: S, step: int) -> int:
        """How many fields of Q's size the state holds."""

    @abc.abstractmethod
    def start(self, state: S, q: Array) -> None:
        """Take in Q at t = 0."""

    def start_rate(self, state: S, change: Array) -> None:  # noqa: B027
        """For order 4, then take in Q's rate of change at t = 0, times the step."""

    @abc.abstractmethod
    def startup_stress(self, q: Array, change: Array | None) -> Array:
        """The memory term with which a method starts, if its rule is not staggered.

        It is for t = 0, or for half a step later if Q's `change` in a step is given. It includes
        the relaxation of the initial strain `q` that is too fast for the steps to see.
        """

    @abc.abstractmethod
    def instantaneous_modulus(self, step: int) -> Coefficient:
        """What multiplies the step's own Q in its memory term."""

    def norm_bound(self) -> Array:
        """For each step, a bound on the norm of the instantaneous modulus; or one for all."""
        return np.array([self.instantaneous_modulus(0).norm()])

    @abc.abstractmethod
    def lagged_stress(self, state: S, step: int) -> Array:
        """The earlier samples' part of the step's memory term. The caller must not change it."""

    @abc.abstractmethod
    def commit(self, state: S, step: int, q: Array) -> None:
        """Take in the step's Q."""

    @abc.abstractmethod
    def memory_term(self, state: S, step: int, q: Array | None) -> Array:
        """eⁿ for n = step > 0, as a new field. A rule that is not staggered needs Qⁿ for it."""

    @abc.abstractmethod
    def stored(self, state: S, step: int) -> Stored:
        """What a checkpoint keeps of the state."""

    @abc.abstractmethod
    def restore(self, state: S, stored: dict[str, Array]) -> None:
        """Put that back into a state that has been started."""


class Memory:
    """The whole memory integral, as a sum of histories. It is false if there are none.

    Its methods are those of `History`, on a list with a state for each.
    """

    def __init__(self, histories: list[History[Any]]) -> None:
        self.histories = histories
        self.name = " + ".join(sorted({history.name for history in histories}))
        self.varies = any(history.varies for history in histories)
        self.symmetric = all(history.symmetric for history in histories)

    def __bool__(self) -> bool:
        return bool(self.histories)

    def paired(self, states: list[Record]) -> Iterator[tuple[History[Any], Record]]:
        """Each history with its state."""
        return zip(self.histories, states, strict=True)

    def new_states(self) -> list[Record]:
        """States with no past."""
        return [history.new_state() for history in self.histories]

    def field_count(self, states: list[Record], step: int) -> int:
        """How many fields of Q's size the states hold."""
        return sum(history.field_count(state, step) for history, state in self.paired(states))

    def start(self, states: list[Record], q: Array) -> None:
        """Take in Q at t = 0."""
        for history, state in self.paired(states):
            history.start(state, q)

    def start_rate(self, states: list[Record], change: Array) -> None:
        """For order 4, then take in Q's rate of change at t = 0, times the step."""
        for history, state in self.paired(states):
            history.start_rate(state, change)

    def startup_stress(self, q: Array, change: Array | None) -> Array:
        """The memory term with which a method starts, if its rule is not staggered."""
        return _sum(history.startup_stress(q, change) for history in self.histories)

    def instantaneous_modulus(self, step: int) -> Coefficient:
        """What multiplies the step's own Q in its memory term."""
        return _sum(history.instantaneous_modulus(step) for history in self.histories)

    def norm_bound(self) -> Array:
        """For each step, a bound on the norm of that modulus; or one for all."""
        return _sum(history.norm_bound() for history in self.histories)

    def lagged_stress(self, states: list[Record], step: int) -> Array:
        """The earlier samples' part of the step's memory term. The caller must not change it."""
        return _sum(history.lagged_stress(state, step) for history, state in self.paired(states))

    def commit(self, states: list[Record], step: int, q: Array) -> None:
        """Take in the step's Q."""
        for history, state in self.paired(states):
            history.commit(state, step, q)

    def memory_term(self, states: list[Record], step: int, q: Array | None) -> Array:
        """eⁿ for n = step > 0, as a new field."""
        return _sum(history.memory_term(state, step, q) for history, state in self.paired(states))


def _sum[T](terms: Iterable[T]) -> T:
    return reduce(add, terms)


def require_room(space: Space, count: int, components: int) -> None:
    """Refuse a history of `count` fields that cannot fit in memory. Collective."""
    space.machines.require(
        space.dtype.itemsize * count * components * space.size,
        f"the history, of {count:,.12g} fields,",
        "use history='auto' with a kernel that is named, exponential or smooth, or take fewer "
        "steps, or use more machines",
    )


def require_room_for_terms(space: Space, terms: int, components: int) -> None:
    """Likewise for a recursion, which has a field for each term."""
    space.machines.require(
        space.dtype.itemsize * terms * components * space.size,
        f"the history, with a field for each of the kernel's {terms:,} exponentials,",
        "take fewer terms or a looser tolerance, or use more machines",
    )


def require_room_for_steps(space: Space, steps: int) -> None:
    """Likewise for the times, weights and bounds with which a general kernel is checked."""
    space.machines.require(
        REAL.itemsize * _NUMBERS_PER_STEP * steps,
        f"checking B at each of {steps:,.6g} steps",
        "take a shorter T or fewer steps, or give B as a named kernel",
    )
