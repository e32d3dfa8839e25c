"""What the methods on the second difference of U share. With a = k² M⁻¹ (F − K(U)):

    U* = 2 Uⁿ − Uⁿ⁻¹ + aⁿ,    Uⁿ⁺¹ = U* + φ (a* − 2 aⁿ + aⁿ⁻¹)

φ = 0 gives central differences, φ = 1/12 Numerov's method with the predictor U*, and a rational
function of the stiffness that starts at 1/12 gives the implicit method of order 4. They carry the
difference Dⁿ = Uⁿ − Uⁿ⁻¹ in place of Uⁿ⁻¹, which keeps the digits of the velocity.
`docs/theory/second-difference.md` derives them, with their limits.
"""

import abc
from dataclasses import dataclass
from typing import override

from ..base.arrays import Array
from ..dynamics import Dynamics, State
from ..dynamics.damping import CentralDamping
from ..native.updates import Update, carry_out
from .stepper import Method, Stepper
from .systems import System


@dataclass(eq=False)
class SecondDifferenceState(State):
    """The state of a `SecondDifference` stepper.

    Attributes:
        difference: Dⁿ.
        predicted: The next step's U*, with its damping.
        accelerations: aⁿ, and for order 4 also aⁿ⁻¹ and aⁿ⁻².
    """

    difference: Array
    predicted: Array
    accelerations: list[Array]


class SecondDifference(Stepper[SecondDifferenceState]):
    """The damping, and the velocity, in which that needs care."""

    TAKES_DAMPING = True

    def __init__(self, method: Method, dynamics: Dynamics, system: System | None) -> None:
        super().__init__(method, dynamics, system)
        self.damping = CentralDamping(dynamics.damping, dynamics.disc)
        dynamics.damping_rides = system is None

    def new_state(
        self, u: Array, difference: Array, accelerations: list[Array]
    ) -> SecondDifferenceState:
        """A state at t = 0, which is still to be started."""
        return SecondDifferenceState(
            step=0,
            u=u,
            internal=self.dynamics.new_internal_variables(),
            difference=difference,
            predicted=self.zeros(),
            accelerations=accelerations,
        )

    def end_step(self, state: SecondDifferenceState) -> None:
        """Count the step."""
        state.step += 1

    @override
    def resume(self, state: SecondDifferenceState) -> None:
        self.damping.prepare(state.internal.damping, state.u, state.difference, advance=False)

    @override
    def velocity(self, state: SecondDifferenceState) -> Array:
        v = self.zeros()
        carry_out(Update(v, *self.velocity_terms(state, damped=False)))
        at = self.damping.index
        v[at] = sum(factor * field[at] for factor, field in self.velocity_terms(state, damped=True))
        return v

    @override
    def velocity_terms(
        self, state: SecondDifferenceState, damped: bool
    ) -> list[tuple[float, Array]]:
        if not (damped and state.step):
            return self.undamped_velocity(state)
        # The a's leave out the damping, so the damped cells take (U* − Uⁿ⁻¹)/2k.
        factor = 1 / (2 * self.dt)
        return [(factor, state.predicted), (-factor, state.u), (factor, state.difference)]

    @abc.abstractmethod
    def undamped_velocity(self, state: SecondDifferenceState) -> list[tuple[float, Array]]:
        """The `velocity_terms` where nothing damps."""
