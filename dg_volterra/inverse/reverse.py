"""The transposes of the steppers, which run from the last step to the first.

The equation of a step that finds Uⁿ has the multiplier αⁿ⁻¹. Reversing that step finds αⁿ⁻¹ from
the later ones. `docs/theory/gradients.md` derives them.
"""

import abc
from typing import Any, cast, override

from ..base.arrays import Array
from ..dynamics import Dynamics, State
from ..native.updates import Update, carry_out
from ..shot.load import Forcing, Load
from ..shot.signal import WeightedTimes
from ..stepping.midpoint import Midpoint
from ..stepping.second_difference import SecondDifference
from ..stepping.stepper import Stepper
from .residuals import Residuals, alternating_sums


class Reverse(abc.ABC):
    """One shot's adjoint run. Everything here is collective.

    Attributes:
        dynamics: The transposed right side. Its products have the adjoint strains.
        state: Its u is the newest α.
        looks_ahead: Whether a record may read the predictor of the step after the last. That step
            is then reversed too.
    """

    state: State
    looks_ahead: bool

    def __init__(self, stepper: Stepper[Any], residuals: Residuals) -> None:
        """The stepper is one of the forward run's kind, on the transposed right side."""
        self.dynamics: Dynamics = stepper.dynamics
        self._residuals = residuals

    @abc.abstractmethod
    def step(self, n: int) -> None:
        """Reverse the step that found Uⁿ."""

    @abc.abstractmethod
    def on_force(self, n: int) -> tuple[Array, WeightedTimes]:
        """After that, the derivative by its k² F, and the times of which F is a sum."""

    def excess(self) -> Array | None:
        """After that, α* − α, if the step has a corrector."""
        return None


class ReverseCentral(Reverse):
    """For Verlet's method, and for Numerov's. The multipliers obey the same damped difference.

    Attributes:
        older: For Numerov's, α* of the step before the newest α's. It is 12 times the multiplier of
            the corrector's equation.
    """

    looks_ahead = True

    def __init__(self, stepper: SecondDifference, residuals: Residuals) -> None:
        super().__init__(stepper, residuals)
        self._damping = stepper.damping
        self._corrects = stepper.method.order == 4
        self._difference, self._a = stepper.zeros(), stepper.zeros()
        self.state = State(0, stepper.zeros(), self.dynamics.new_internal_variables())
        self._weight, self._star, self.older = (stepper.zeros() for _ in range(3))

    @override
    def step(self, n: int) -> None:
        residuals, state, damping = self._residuals, self.state, self._damping
        alpha, d, a, weight = state.u, self._difference, self._a, self._weight
        on_strain = residuals.on_strain
        if on_strain is not None:
            on_strain = on_strain[n] if n < len(on_strain) else 0 * on_strain[0]

        if self._corrects:
            self._predict(n, residuals.forcing(residuals.on_u[n], on_strain))
        else:
            carry_out(Update(weight, (1, alpha)))
        forcing = residuals.forcing(residuals.on_u[n] + residuals.on_predicted[n], on_strain)
        right = self.dynamics.right_side(state, forcing)
        damping.keep(state.internal.damping, d)
        updates = [Update(d, (1, d), (1, a)), Update(alpha, (1, alpha), (1, d))]
        self.dynamics.accelerate(right, weight, a, updates, commit_to=state)
        damping.damp(state.internal.damping, alpha, d)
        damping.prepare(state.internal.damping, alpha, d, advance=True)
        state.step += 1

    def _predict(self, n: int, forcing: Forcing) -> None:
        """Find the new α*, and the weight αⁿ + (α*ⁿ⁺¹ − 2 α*ⁿ + α*ⁿ⁻¹)/12 of the step's force."""
        state, weight, star, new = self.state, self._weight, self._star, self.older
        carry_out(Update(weight, (1, state.u), (1 / 12, self.older), (-2 / 12, star)))
        predict = Update(new, (1, state.u), (1, self._difference), (1, new))
        self.dynamics.accelerate(self.dynamics.right_side(state, forcing), weight, new, [predict])
        self._damping.damp(state.internal.damping, new)
        if n == 1:  # The first step has no corrector.
            new.fill(0)
        carry_out(Update(weight, (1, weight), (1 / 12, new)))
        self._star, self.older = new, star

    @override
    def on_force(self, n: int) -> tuple[Array, WeightedTimes]:
        return self._weight, [(1, n * self.dynamics.dt)]

    @override
    def excess(self) -> Array | None:
        if not self._corrects:
            return None
        carry_out(Update(self._a, (1, self._star), (-1, self.state.u)))
        return self._a


class _HalfSteps:
    """Stands for a `Load`, with a forcing that is set before each step."""

    forcing = Forcing()

    def summed(self, _: WeightedTimes) -> Forcing:
        return self.forcing

    def dirichlet(self, _: WeightedTimes) -> None:
        return None


class ReverseMidpoint(Reverse):
    """The paper's scheme is its own transpose. The residual is the mean of two steps' loads."""

    looks_ahead = False

    def __init__(self, stepper: Midpoint, residuals: Residuals) -> None:
        super().__init__(stepper, residuals)
        self._stepper = stepper
        self._load = _HalfSteps()
        self._on_u = 2 * alternating_sums(residuals.on_u)
        self._on_strain = None
        if residuals.on_strain is not None:
            self._on_strain = 2 * alternating_sums(residuals.on_strain)
        self._own_state = stepper.start(stepper.zeros(), stepper.zeros(), cast(Load, self._load))
        self.state = self._own_state

    @override
    def step(self, n: int) -> None:
        on_strain = None if self._on_strain is None else self._on_strain[n]
        self._load.forcing = self._residuals.forcing(self._on_u[n], on_strain)
        if n == 1:
            self._before_last = State(self.state.step, self.state.u, self.state.internal.copy())
        self._stepper.step(self._own_state, cast(Load, self._load))

    @override
    def on_force(self, n: int) -> tuple[Array, WeightedTimes]:
        k = self.dynamics.dt
        return self._stepper.u_half, [(1 / 2, (n - 1) * k), (1 / 2, n * k)]

    def last_product(self) -> Array:
        """In the end, the transposed K of the first half step's weight, as a new field."""
        right = self.dynamics.right_side(self._before_last, Forcing())
        out = self._stepper.zeros()
        right.operator.apply(self._stepper.u_half, right.known, out=out)
        return out
