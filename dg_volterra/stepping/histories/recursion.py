"""A sum of exponentials, by one memory variable for each term."""

import numpy as np

from ...base.arrays import Array
from ...space.coefficient import Coefficient
from ...space.relaxation import Table, Variables
from .filters import Filter
from .history import History


class Recursion(History):
    """The history of modulus · Σ exponentials. Its cost does not grow with the steps.

    Attributes:
        modulus: What the sum of the variables is multiplied by.
    """

    name = "recursion"

    def __init__(self, modulus: Coefficient, weights: Filter, components: int) -> None:
        self.modulus, self._weights, self._space = modulus, weights, modulus.space
        self._components, self._present = components, modulus.scaled(weights.present)
        self.symmetric = self._present.is_symmetric()
        self.variables = Variables(self._space, len(weights.decay), components)
        self._initial: Array | None = None
        self._past: Array | None = None
        # Where it can, the table holds the modulus too, which saves a sweep.
        number = modulus.cell_numbers()
        self._folded = number is not None
        past = weights.past if number is None else weights.past * number
        self._before = Table(self._space, weights.decay, past, np.zeros((1, 1)))
        self._after = Table(self._space, weights.decay, past * weights.decay, past.sum(axis=0))

    @property
    def fields(self) -> int:
        return len(self.variables.fields) + (self._weights.layer is not None)

    def fused(self) -> Table:
        """The table for an operator that sums, and pushes, on its way from Q to Z."""
        return Table(
            self._space, self._weights.decay, self._weights.past, 1 + self._weights.present
        )

    def start(self, q: Array, change: Array | None) -> None:
        self._initial = None if self._weights.layer is None else q.copy()
        for field, own, rate in zip(self.variables.fields, *self._weights.seeds, strict=True):
            if own.any() or rate.any():
                self._space.weigh([own, rate], [q, change], out=field)

    def opening(self, q: Array, change: Array | None) -> Array:
        weights = self._weights.opening[:1] if change is None else self._weights.opening[1:]
        total = self._space.weigh(weights, [q, change])
        return self.modulus(total, out=total)

    def present(self, step: int | None = None) -> Coefficient:
        return self._present

    def past(self) -> Array:
        if self._past is None:
            self._past = self._space.zeros(self._components)
            self._sweep(self._before, None, self._past)
        return self._past

    def push(self, q: Array) -> None:
        self._sweep(self._after, q, self.past())
        self.count += 1

    def _sweep(self, table: Table, q: Array | None, out: Array) -> None:
        self.variables.sweep(table, q, out, push=q is not None)
        if not self._folded:
            self.modulus(out, out=out)

    def whole(self, q: Array | None) -> Array:
        weights, out = self._weights, self._space.zeros(self._components)
        own, field = (
            (weights.last, q)
            if weights.layer is None
            else (weights.layer(self.count), self._initial)
        )
        self.variables.sweep(
            Table(self._space, weights.decay, weights.whole, own), field, out, push=False
        )
        return self.modulus(out, out=out)

    def state(self) -> dict[str, Array]:
        initial = {} if self._initial is None else {"initial_fields": self._initial[None]}
        return {"fields": self.variables.fields} | initial

    def restore(self, count: int, state: dict[str, Array]) -> None:
        self.count, self._past, self.variables.fields[:] = count, None, state["fields"]
        self._initial = None if self._weights.layer is None else state["initial_fields"][0].copy()
