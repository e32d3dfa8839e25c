"""The explicit method of order 2: Uⁿ⁺¹ = 2 Uⁿ − Uⁿ⁻¹ + aⁿ, with a as in `second_difference.py`."""

from typing import override

from ..base.arrays import Array
from ..medium.memory import LinearRule
from ..native.updates import Update, carry_out
from ..shot.load import Load
from .second_difference import SecondDifference, SecondDifferenceState


class Verlet(SecondDifference):
    """Central differences, with one product a step. Its U* is Uⁿ⁺¹ itself."""

    RULE = LinearRule
    LIMIT = 4.0

    @override
    def start(self, u: Array, v: Array, load: Load) -> SecondDifferenceState:
        """By Taylor's formula, to second order; see `docs/theory/start.md`."""
        d, a = v, self.zeros()
        state = self.new_state(u, d, [a])
        forcing = load.at(0)
        self.dynamics.accelerate(self.dynamics.initial_right_side(u, forcing), u, a)
        first_change = state.predicted
        carry_out(Update(d, (self.dt, v), (-1 / 2, a)), Update(first_change, (1, d), (1, a)))
        self.damping.apply_damped_inverse(first_change)
        state.predicted += u
        self.dynamics.start(state, forcing.dirichlet)
        return state

    @override
    def step(self, state: SecondDifferenceState, load: Load) -> None:
        right = self.dynamics.right_side(state, load.at((state.step + 1) * self.dt))
        old_u, new_u = state.u, state.predicted
        d, (a,) = state.difference, state.accelerations
        predicted = old_u  # It takes over that array, once D has been found.
        updates = [
            Update(d, (1, new_u), (-1, old_u)),
            Update(predicted, (1, new_u), (1, d), (1, a)),
        ]
        damping = self.damping.predicting(state.internal.damping, new_u, d, predicted)
        self.dynamics.accelerate(right, new_u, a, updates, commit_to=state, rider=damping)
        state.u, state.predicted = new_u, predicted
        self.end_step(state)

    @override
    def undamped_velocity(self, state: SecondDifferenceState) -> list[tuple[float, Array]]:
        return [(1 / self.dt, state.difference), (1 / 2 / self.dt, state.accelerations[0])]
