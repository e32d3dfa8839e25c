"""Exponentials whose weights vary inside a cell, as Σ_m modulus_m(x) · Σ exponentials.

A rate is the same throughout a cell, so its variable is a filter of the strain alone, and serves
every modulus. Only the lagged sum meets the moduli. It is kept as a stress, so a product that does
not commit reads neither them nor the other variables. `docs/theory/weights.md` has the formulas.
"""

from collections.abc import Sequence
from functools import cached_property, reduce
from operator import add
from typing import override

import numpy as np

from ...base.arrays import Array, aligned_zeros
from ..coefficient import Coefficient
from .recursion import RecursionState, RecursiveHistory, recurrence
from .relax import Relaxation
from .weights import RecursionWeights

MAX_MODULI = 8
"""Every modulus has a weight for every variable, so many are cheaper in recursions of their own."""

_ONE = np.ones((1, 1))


class PointwiseRecursion(RecursiveHistory):
    """The history of such a sum. Where a `Recursion`'s weights have components, its have moduli."""

    def __init__(
        self, moduli: list[Coefficient], weights: RecursionWeights, components: int
    ) -> None:
        self._moduli = moduli
        self._weights = weights
        self._components = components
        self._space = space = moduli[0].space
        self.first_room = len(weights.decay)
        shares = zip(moduli, weights.instantaneous, strict=True)
        self._instantaneous = reduce(add, (modulus.scaled(row[None]) for modulus, row in shares))
        self.symmetric = self._instantaneous.is_symmetric()
        self._recurrence = steps = recurrence(space.comm, weights, one_rate=True)
        self.relaxation = Relaxation(space, components, steps.decay, steps.weight, _ONE, moduli)

    @override
    def fused_modulus(self, A: Coefficient) -> Coefficient:
        return A + self._instantaneous

    @override
    def _stress(self, weights: Sequence[Array] | Array, fields: Sequence[Array | None]) -> Array:
        stress = self._space.zeros(self._components)
        if any(field is not None for field in fields):
            self._add_stress(weights, fields, stress)
        return stress

    def _add_stress(
        self, weights: Sequence[Array] | Array, fields: Sequence[Array | None], stress: Array
    ) -> None:
        for m, modulus in enumerate(self._moduli):
            own = [weight[[m]] if len(weight) > 1 else weight for weight in weights]
            modulus(self._space.weigh(own, fields), out=stress, add=True)

    @override
    def _add(self, state: RecursionState, weights: list[Array], q: Array) -> None:
        lagged_stress, *filtered = self.relaxation.fields(state.variables)
        self._add_stress(weights[:1], [q], lagged_stress)
        for field, weight in zip(filtered, weights[1:], strict=True):
            self._space.weigh([weight[:1], _ONE], [q, field], out=field)

    @override
    def lagged_stress(self, state: RecursionState, step: int) -> Array:
        return self.relaxation.fields(state.variables)[0]

    @override
    def commit(self, state: RecursionState, step: int, q: Array) -> None:
        self.relaxation.filter(state.variables, q, self._sums)
        lagged_stress = self.lagged_stress(state, step)
        for modulus, strain in zip(self._moduli, self._sums, strict=True):
            modulus(strain, out=lagged_stress, add=True)

    @cached_property
    def _sums(self) -> Array:
        return aligned_zeros(
            len(self._moduli), self._components * self._space.size, dtype=self._space.dtype
        )

    @override
    def memory_term(self, state: RecursionState, step: int, q: Array | None) -> Array:
        lagged_stress, *filtered = self.relaxation.fields(state.variables)
        of_lagged_stress, *of_filtered = self._recurrence.final
        weights, fields = self._final_strains(state, step, q)
        stress = self._stress([*of_filtered, *weights], [*filtered, *fields])
        return self._space.weigh([of_lagged_stress, _ONE], [lagged_stress, stress], out=stress)
