"""A sum of exponentials, by one memory variable for each term."""

from typing import override

import numpy as np

from ...base.arrays import Array
from ...base.parallel import everywhere
from ...space.coefficient import Coefficient
from ...space.matrix_free import MatrixFree
from ...space.operator import Operator
from ...space.relaxation import Relaxation
from .filters import Filter
from .history import History


class Recursion(History):
    """The history of modulus · Σ exponentials. Its cost does not grow with the steps.

    In place of the last term's variable it keeps the whole sum, so that a product which only
    reads the past reads one field. That term is then the sum less the others.
    """

    name = "recursion"

    def __init__(self, modulus: Coefficient, weights: Filter, components: int) -> None:
        self._modulus, self._weights, self._space = modulus, weights, modulus.space
        self._present = modulus.scaled(weights.present)
        self.symmetric = self._present.is_symmetric()
        self._initial: Array | None = None
        self._past: Array | None = None

        decay, past, whole = np.broadcast_arrays(weights.decay, weights.past, weights.whole)
        # A very stiff last term is lost in the sum's rounding, so then the sum is one more field.
        if everywhere(self._space.comm, (np.abs(whole[-1]) <= 2e3 * np.abs(past[-1])).all()):
            others, last = slice(-1), decay[-1]
            share = np.divide(whole[-1], past[-1], out=np.zeros_like(last), where=past[-1] != 0)
        else:
            others, last, share = slice(None), np.zeros_like(decay[0]), np.zeros_like(decay[0])
        self._whole = [share, *(whole - share * past)[others]]
        self._seeds = [[(past * seed).sum(axis=0), *seed[others]] for seed in weights.seeds]
        self._relaxation = Relaxation(
            self._space,
            components,
            np.array([past.sum(axis=0), *decay[others]]),
            np.array([last, *(past * (decay - last))[others]]),
            1 + weights.present,
        )

    @property
    @override
    def fields(self) -> int:
        return len(self._relaxation.fields) + (self._weights.layer is not None)

    @override
    def fused(self, operator: Operator) -> MatrixFree | None:
        if isinstance(operator, MatrixFree) and operator.material is self._modulus:
            return operator.with_relaxation(self._relaxation, self._pushed)
        return None

    @override
    def start(self, q: Array) -> None:
        self._initial = None if self._weights.layer is None else q.copy()
        self._seed(self._seeds[0], q)

    @override
    def start_rate(self, change: Array) -> None:
        self._seed(self._seeds[1], change)

    def _seed(self, weights: list[Array], q: Array) -> None:
        for field, weight in zip(self._relaxation.fields, weights, strict=True):
            if weight.any():
                self._space.weigh([weight, np.ones((1, 1))], [q, field], out=field)

    @override
    def opening(self, q: Array, change: Array | None) -> Array:
        weights = self._weights.opening[:1] if change is None else self._weights.opening[1:]
        total = self._space.weigh(weights, [q, change])
        return self._modulus(total, out=total)

    @override
    def present(self, step: int | None = None) -> Coefficient:
        return self._present

    @override
    def past(self) -> Array:
        if self._past is None:
            self._past = self._modulus(self._relaxation.fields[0])
        return self._past

    @override
    def push(self, q: Array) -> None:
        self._relaxation.push(q)
        self._pushed()

    def _pushed(self) -> None:
        self.count, self._past = self.count + 1, None

    @override
    def whole(self, q: Array | None) -> Array:
        weights = self._weights
        own, field = (
            (weights.last, q)
            if weights.layer is None
            else (weights.layer(self.count), self._initial)
        )
        total = self._space.weigh([*self._whole, own], [*self._relaxation.fields, field])
        return self._modulus(total, out=total)

    @override
    def state(self) -> dict[str, Array]:
        initial = {} if self._initial is None else {"initial_fields": self._initial[None]}
        return {"fields": self._relaxation.fields} | initial

    @override
    def restore(self, count: int, state: dict[str, Array]) -> None:
        self.count, self._past, self._relaxation.fields[:] = count, None, state["fields"]
        self._initial = None if self._weights.layer is None else state["initial_fields"][0].copy()
