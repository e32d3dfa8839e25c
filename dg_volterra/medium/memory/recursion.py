"""A sum of exponentials, by one memory variable for each term."""

import abc
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, override

from mpi4py import MPI

import numpy as np

from ...base.arrays import Array
from ...base.parallel import everywhere
from ...base.record import Record
from ...space.space import Space
from ..coefficient import Coefficient
from .history import History, Stored
from .relax import Relaxation
from .weights import RecursionWeights

_LARGEST_MAGNIFICATION = 2e3
"""How much of the lagged sum's rounding error may reach eⁿ, when a term is recovered from it."""


@dataclass(eq=False)
class RecursionState(Record):
    """The state of a `RecursiveHistory`.

    Attributes:
        variables: The lagged sum, then the terms' own variables, as `Relaxation` lays them out.
        initial_strain: Q⁰, if the rule has an initial transient.
    """

    variables: Array
    initial_strain: Array | None = None


class Recurrence(NamedTuple):
    """A rule's weights, for variables of which the first is the lagged sum.

    In place of the last term's variable a recursion keeps L = Σ_j lagged_j v_j, so that a product
    which does not commit reads one field. With the last term's decay written as δ,

        L ← δ L + Σ_j lagged_j (decay_j − δ) v_j + (Σ_j lagged_j) Q,

    in which the last v_j drops out. `docs/theory/weights.md` has this change of variables.

    Attributes:
        decay: For each variable, as in `struct term`. For L it is the weight of Q.
        weight: For each variable, that of its old value in the new L.
        final: For each variable, its weight in eⁿ.
        initial: The weight in each variable of Q⁰, and then that of Q's change in a step.
    """

    decay: Array
    weight: Array
    final: list[Array]
    initial: list[list[Array]]


def recurrence(comm: MPI.Comm, weights: RecursionWeights, one_rate: bool = False) -> Recurrence:
    """Make the change of variables. Collective.

    With `one_rate`, the components have the same decays, and L is the sum over them too.
    """
    decay, lagged, final = np.broadcast_arrays(weights.decay, weights.lagged, weights.final)
    last_final, last_lagged = final[-1], lagged[-1]
    if one_rate:  # Their ratio depends on the decay alone, so any component that acts gives it.
        acting = np.abs(last_lagged).argmax(axis=0, keepdims=True)
        ratio_of = (np.take_along_axis(a, acting, axis=0) for a in (last_final, last_lagged))
        last_final, last_lagged = ratio_of
    recoverable = np.abs(final[-1]) <= _LARGEST_MAGNIFICATION * np.abs(lagged[-1])
    final_of_sum = np.zeros_like(last_final)
    if everywhere(comm, recoverable.all()):
        kept = slice(-1)
        sum_decay = decay[-1]
        np.divide(last_final, last_lagged, out=final_of_sum, where=last_lagged != 0)
    else:  # A very stiff last term would be lost in L, so L is one more field.
        kept = slice(None)
        sum_decay = np.zeros_like(decay[-1])
    return Recurrence(
        decay=np.array([lagged.sum(axis=0), *decay[kept]]),
        weight=np.array([sum_decay, *(lagged * (decay - sum_decay))[kept]]),
        final=[final_of_sum, *(final - final_of_sum * lagged)[kept]],
        initial=[
            [(lagged * by_term).sum(axis=0), *by_term[kept]] for by_term in weights.initial_weights
        ],
    )


class RecursiveHistory(History[RecursionState]):
    """A history of exponentials, whose cost does not grow with the steps.

    Attributes:
        relaxation: The weights, for the compiled routines.
    """

    name = "recursion"
    relaxation: Relaxation
    _weights: RecursionWeights
    _recurrence: Recurrence
    _instantaneous: Coefficient
    _space: Space

    @abc.abstractmethod
    def fused_modulus(self, A: Coefficient) -> Coefficient | None:
        """The modulus of an operator that runs `relaxation` in its sweep, if one can."""

    @abc.abstractmethod
    def _stress(self, weights: Sequence[Array] | Array, fields: Sequence[Array | None]) -> Array:
        """That of a weighted sum of strains, as a new field."""

    @abc.abstractmethod
    def _add(self, state: RecursionState, weights: list[Array], q: Array) -> None:
        """Add q to each variable, with its weight."""

    @override
    def new_state(self) -> RecursionState:
        return RecursionState(self.relaxation.new_variables())

    @override
    def field_count(self, state: RecursionState, step: int) -> int:
        return self.relaxation.rows + (state.initial_strain is not None)

    @override
    def start(self, state: RecursionState, q: Array) -> None:
        if self._weights.initial_transient is not None:
            state.initial_strain = q.copy()
        self._add(state, self._recurrence.initial[0], q)

    @override
    def start_rate(self, state: RecursionState, change: Array) -> None:
        self._add(state, self._recurrence.initial[1], change)

    @override
    def startup_stress(self, q: Array, change: Array | None) -> Array:
        weights = self._weights.startup[:1] if change is None else self._weights.startup[1:]
        return self._stress(weights, [q, change])

    @override
    def instantaneous_modulus(self, step: int) -> Coefficient:
        return self._instantaneous

    def _final_strains(
        self, state: RecursionState, step: int, q: Array | None
    ) -> tuple[list[Array], list[Array | None]]:
        """The weights and the fields in eⁿ, beside the variables."""
        weights, fields = [self._weights.final_strain], [q]
        if self._weights.initial_transient is not None:
            weights.append(self._weights.initial_transient(step))
            fields.append(state.initial_strain)
        return weights, fields

    @override
    def stored(self, state: RecursionState, step: int) -> Stored:
        stored: Stored = {"variables": self.relaxation.stored(state.variables)}
        if state.initial_strain is not None:
            stored["initial_strain"] = state.initial_strain[None]
        return stored

    @override
    def restore(self, state: RecursionState, stored: dict[str, Array]) -> None:
        self.relaxation.restore(state.variables, stored["variables"])
        if state.initial_strain is not None:
            state.initial_strain[None] = stored["initial_strain"]


class Recursion(RecursiveHistory):
    """The history of modulus · Σ exponentials, with weights for each cell and component.

    Attributes:
        modulus: What the exponentials multiply.
    """

    def __init__(self, modulus: Coefficient, weights: RecursionWeights, components: int) -> None:
        self.modulus = modulus
        self._weights = weights
        self._space = modulus.space
        self._instantaneous = modulus.scaled(weights.instantaneous)
        self.symmetric = self._instantaneous.is_symmetric()
        self._recurrence = steps = recurrence(self._space.comm, weights)
        own_weight = 1 + weights.instantaneous
        narrow = _narrow_variables(self._space, steps)
        self.relaxation = Relaxation(
            self._space, components, steps.decay, steps.weight, own_weight, narrow=narrow
        )
        self.first_room = self.relaxation.rows

    @override
    def fused_modulus(self, A: Coefficient) -> Coefficient | None:
        return A if self.modulus is A else None

    @override
    def _stress(self, weights: Sequence[Array] | Array, fields: Sequence[Array | None]) -> Array:
        total = self._space.weigh(weights, fields)
        return self.modulus(total, out=total)

    @override
    def _add(self, state: RecursionState, weights: list[Array], q: Array) -> None:
        if q.any():  # Most shots start from rest.
            self.relaxation.add(state.variables, weights, q)

    @override
    def lagged_stress(self, state: RecursionState, step: int) -> Array:
        return self.modulus(self.relaxation.fields(state.variables)[0])

    @override
    def commit(self, state: RecursionState, step: int, q: Array) -> None:
        self.relaxation.commit(state.variables, q)

    @override
    def memory_term(self, state: RecursionState, step: int, q: Array | None) -> Array:
        total = self.relaxation.weighted_sum(state.variables, self._recurrence.final)
        weights, fields = self._final_strains(state, step, q)
        self._space.weigh([np.ones((1, 1)), *weights], [total, *fields], out=total)
        return self.modulus(total, out=total)


def _narrow_variables(space: Space, steps: Recurrence) -> list[int]:
    """Those that act on Q's first component alone, as a P wave's do in a solid. Collective."""
    if steps.weight.shape[1] == 1:
        return []
    acts = (steps.weight != 0) | (np.array(steps.final) != 0)
    is_wide = acts[:, 1:].any(axis=(1, 2)) & (space.size > 0)
    is_wide[0] = True  # The lagged sum.
    space.comm.Allreduce(MPI.IN_PLACE, is_wide, MPI.LOR)
    return np.flatnonzero(~is_wide).tolist()
