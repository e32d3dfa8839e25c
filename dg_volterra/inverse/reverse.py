"""The transposes of the steppers, which run from the last step to the first.

The equation of a step that finds Uⁿ has the multiplier αⁿ⁻¹. Reversing that step finds αⁿ⁻¹ from
the later ones. `docs/theory/gradients.md` derives them.
"""

import abc
from typing import Any, cast, override

from ..base.arrays import Array
from ..dynamics import Dynamics, RightSide, State
from ..native.updates import Update
from ..shot.load import Forcing, Load
from ..shot.signal import WeightedTimes
from ..stepping.midpoint import Midpoint
from ..stepping.numerov import Numerov
from ..stepping.second_difference import SecondDifference
from ..stepping.stepper import Stepper
from .residuals import Residuals, alternating_sums


class Reverse(abc.ABC):
    """One shot's adjoint run. Everything here is collective.

    Attributes:
        dynamics: The transposed right side. Its products have the adjoint strains.
        state: Its u is the newest α.
        star: The newest α*, if a step has a corrector. It is 12 times that one's multiplier.
        looks_ahead: Whether a record may read the predictor of the step after the last. That step
            is then reversed too.
    """

    state: State
    star: Array | None = None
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


class ReverseCentral(Reverse):
    """For the methods on the second difference. The multipliers obey the same damped difference."""

    looks_ahead = True
    _weight: Array

    def __init__(self, stepper: SecondDifference, residuals: Residuals) -> None:
        super().__init__(stepper, residuals)
        self._damping = stepper.damping
        self._difference, self._weight = stepper.zeros(), stepper.zeros()
        self.state = State(0, stepper.zeros(), self.dynamics.new_internal_variables())

    def _right_side(self, n: int, with_predictor: bool) -> RightSide:
        """That which the derivative by Uⁿ drives, with or without that by its predictor."""
        residuals = self._residuals
        on_u = residuals.on_u[n] + with_predictor * residuals.on_predicted[n]
        on_strain = None if residuals.on_strain is None else residuals.on_strain[n]
        return self.dynamics.right_side(self.state, residuals.forcing(on_u, on_strain))

    @override
    def on_force(self, n: int) -> tuple[Array, WeightedTimes]:
        return self._weight, [(1, n * self.dynamics.dt)]


class ReverseVerlet(ReverseCentral):
    """The same step as Verlet's."""

    def __init__(self, stepper: SecondDifference, residuals: Residuals) -> None:
        super().__init__(stepper, residuals)
        self._a = stepper.zeros()

    @override
    def step(self, n: int) -> None:
        state, d, a = self.state, self._difference, self._a
        alpha, older = state.u, self._weight
        new = older  # It takes over that array, once the difference has been found.
        updates = [Update(d, (1, alpha), (-1, older)), Update(new, (1, alpha), (1, d), (1, a))]
        damping = self._damping.predicting(state.internal.damping, alpha, d, new)
        right = self._right_side(n, with_predictor=True)
        self.dynamics.accelerate(right, alpha, a, updates, commit_to=state, rider=damping)
        state.u, self._weight = new, alpha
        state.step += 1


class ReverseNumerov(ReverseCentral):
    """Two products, each for a damped step: the first to α*, and the second to α.

    Attributes:
        older: The α* that was found before the newest.
    """

    star: Array

    def __init__(self, stepper: SecondDifference, residuals: Residuals) -> None:
        super().__init__(stepper, residuals)
        self.star, self.older, self._first_weight = (stepper.zeros() for _ in range(3))

    @override
    def step(self, n: int) -> None:
        state, d, weight = self.state, self._difference, self._weight
        alpha, star, new_star, first_weight = state.u, self.star, self.older, self._first_weight
        has_corrector = n > 1

        self.dynamics.accelerate(
            self._right_side(n, with_predictor=False),
            first_weight,
            new_star,
            [Update(new_star, (1, alpha), (1, d), (1, new_star))],
            rider=self._damping.predicting(state.internal.damping, alpha, d, new_star),
            then=[Update(weight, (1, first_weight), (has_corrector / 12, new_star))],
        )
        if not has_corrector:
            new_star.fill(0)

        a = first_weight  # That array is free until the sweep's last update.
        self.dynamics.accelerate(
            self._right_side(n, with_predictor=True),
            weight,
            a,
            [Update(d, (1, d), (1, a)), Update(alpha, (1, alpha), (1, d))],
            commit_to=state,
            rider=self._damping.correcting(state.internal.damping, alpha, d),
            then=[Update(first_weight, (1, alpha), (1 / 12, star), (-2 / 12, new_star))],
        )
        self.star, self.older = new_star, star
        state.step += 1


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


def reverse_of(stepper: Stepper[Any], residuals: Residuals) -> Reverse:
    """The adjoint run of a stepper that is on the transposed right side."""
    if isinstance(stepper, Midpoint):
        return ReverseMidpoint(stepper, residuals)
    assert isinstance(stepper, SecondDifference)
    return (ReverseNumerov if isinstance(stepper, Numerov) else ReverseVerlet)(stepper, residuals)
