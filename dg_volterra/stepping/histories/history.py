"""What a stepper asks of a history."""

import abc
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import override

import numpy as np

from ...base.arrays import Array
from ...space.coefficient import Coefficient
from ...space.matrix_free import MatrixFree
from ...space.operator import Operator


@dataclass(frozen=True)
class Grid:
    """The times at which a stepper samples Q, and so the rule for the memory integral.

    Attributes:
        dt: The step.
        steps: Their number, if it is known.
        order: 2 or 4.
        staggered: Whether the samples are the paper's Q^{j+1/2}. If not they are Q^j.
    """

    dt: float
    steps: int | None
    order: int
    staggered: bool

    def horizon(self, what: str) -> int:
        """The number of steps, which `what` needs."""
        if self.steps is None:
            raise ValueError(f"{what} must know the final time: give the Solver T=")
        return self.steps


class History(abc.ABC):
    """Supplies the memory term of a step, `past() + present()(Q)`, and then takes in that Q.

    On a staggered grid the term is (eⁿ + eⁿ⁺¹)/2, and otherwise eⁿ⁺¹. All of it is collective.

    Attributes:
        name: How it keeps the past.
        varies: Whether `present` changes from step to step.
        symmetric: Whether `present` is always symmetric.
        count: How many samples it has taken in since `start`.
    """

    name: str
    varies = False
    symmetric = True
    count = 0

    @property
    @abc.abstractmethod
    def fields(self) -> int:
        """How many fields of Q's size it holds."""

    @abc.abstractmethod
    def start(self, q: Array) -> None:
        """Take in Q at t = 0."""

    def start_rate(self, change: Array) -> None:  # noqa: B027
        """For order 4, then take in its rate of change times the step."""

    def fused(self, operator: Operator) -> MatrixFree | None:
        """An operator that adds the memory term, and pushes, in its own sweep; if there is one."""
        return None

    @abc.abstractmethod
    def opening(self, q: Array, change: Array | None) -> Array:
        """The memory term that starts a grid which is not staggered.

        It is for t = 0, or with `change` for half a step later. Both make up for what the grid
        misses of any fast relaxation of the initial strain.
        """

    @abc.abstractmethod
    def present(self, step: int | None = None) -> Coefficient:
        """What multiplies the new Q in a step, counted from 0; by default in the next one."""

    def reach(self) -> Array:
        """For each step, a bound on the norm of `present`; or one bound for all."""
        return np.array([self.present().norm()])

    @abc.abstractmethod
    def past(self) -> Array:
        """The share of the earlier samples. The caller must not change it."""

    @abc.abstractmethod
    def push(self, q: Array) -> None:
        """Take in the step's Q."""

    @abc.abstractmethod
    def whole(self, q: Array | None) -> Array:
        """eⁿ, after n > 0 steps. On a grid that is not staggered it needs the last Q."""

    @abc.abstractmethod
    def state(self) -> dict[str, Array]:
        """What a restart needs. An entry whose name ends in "fields" holds fields, as rows."""

    @abc.abstractmethod
    def restore(self, count: int, state: dict[str, Array]) -> None:
        """Take up a `state` that was saved after `count` steps."""


class Several(History):
    """The sum of histories."""

    def __init__(self, parts: list[History]) -> None:
        self._parts = parts
        self.name = " + ".join(sorted({part.name for part in parts}))
        self.varies = any(part.varies for part in parts)
        self.symmetric = all(part.symmetric for part in parts)

    @property
    @override
    def fields(self) -> int:
        return sum(part.fields for part in self._parts)

    @override
    def start(self, q: Array) -> None:
        for part in self._parts:
            part.start(q)

    @override
    def start_rate(self, change: Array) -> None:
        for part in self._parts:
            part.start_rate(change)

    @override
    def opening(self, q: Array, change: Array | None) -> Array:
        return reduce(add, (part.opening(q, change) for part in self._parts))

    @override
    def present(self, step: int | None = None) -> Coefficient:
        return reduce(add, (part.present(step) for part in self._parts))

    @override
    def reach(self) -> Array:
        return reduce(add, (part.reach() for part in self._parts))

    @override
    def past(self) -> Array:
        return reduce(add, (part.past() for part in self._parts))

    @override
    def push(self, q: Array) -> None:
        for part in self._parts:
            part.push(q)

    @override
    def whole(self, q: Array | None) -> Array:
        return reduce(add, (part.whole(q) for part in self._parts))

    @override
    def state(self) -> dict[str, Array]:
        return {
            f"{i}.{key}": v for i, part in enumerate(self._parts) for key, v in part.state().items()
        }

    @override
    def restore(self, count: int, state: dict[str, Array]) -> None:
        for i, part in enumerate(self._parts):
            part.restore(
                count, {k.split(".", 1)[1]: v for k, v in state.items() if k.startswith(f"{i}.")}
            )
