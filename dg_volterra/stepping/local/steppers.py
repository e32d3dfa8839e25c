"""The explicit steppers, with each acceleration filtered by the levels.

That is all the change, unless a level reaches the boundary. Where u is prescribed, the filter must
know its acceleration. Where it is absorbed, it must know the difference of U that is damped.
"""

from dataclasses import dataclass
from typing import Any, override

from ...base.arrays import Array
from ...dynamics import Dynamics, RightSide
from ...native.updates import Update
from ...shot.load import Load
from ..numerov import Numerov
from ..second_difference import SecondDifference, SecondDifferenceState
from ..stepper import Method, Stepper
from ..verlet import Verlet
from .absorbing import Absorption
from .levels import Levels


def local_stepper(method: Method, dynamics: Dynamics, levels: Levels) -> Stepper[Any]:
    """The method's stepper on these levels. Collective."""
    levels.fit(dynamics.dt, dynamics.damping)
    dynamics.filter = levels.filter
    dynamics.filters_damped_cells = levels.changes_damped_cells
    plain, absorbing = _KINDS[method.order]
    stepper = (plain if levels.absorption is None else absorbing)(method, dynamics, None)
    stepper.levels = levels
    return stepper


class _Local(SecondDifference):
    """Gives the filter the acceleration on the prescribed boundary, k² g''."""

    levels: Levels

    @override
    def start(self, u: Array, v: Array, load: Load) -> SecondDifferenceState:
        self._set_boundary(load, 0)
        return super().start(u, v, load)  # type: ignore[safe-super]

    @override
    def step(self, state: SecondDifferenceState, load: Load) -> None:
        self._set_boundary(load, state.step + 1)
        super().step(state, load)  # type: ignore[safe-super]

    def _set_boundary(self, load: Load, step: float) -> None:
        """From the cubic through g at the last four steps, or at the first four."""
        if not self.levels.is_driven:
            return
        first = max(0, step - 3)
        x = step - first
        weights = 2 - x, 3 * x - 5, 4 - 3 * x, x - 1
        values = load.dirichlet([(w, (first + j) * self.dt) for j, w in enumerate(weights)])
        if values is not None:
            self.levels.set_boundary(values)


class LocalVerlet(_Local, Verlet):
    """Central differences."""


class LocalNumerov(_Local, Numerov):
    """Numerov's method."""

    @override
    def _accelerate_at_half_step(
        self, u: Array, kv: Array, a: Array, load: Load, out: Array
    ) -> None:
        self._set_boundary(load, 1 / 2)
        super()._accelerate_at_half_step(u, kv, a, load, out)


class _Absorbing(_Local):
    @property
    def absorption(self) -> Absorption:
        """The levels'."""
        assert self.levels.absorption is not None
        return self.levels.absorption

    def set_difference(self, *terms: tuple[float, Array]) -> None:
        """Tell the filter D, as a sum of factors times fields."""
        at = self.absorption.index
        self.absorption.set_difference(sum(factor * field.take(at) for factor, field in terms))


class AbsorbingVerlet(_Absorbing, Verlet):
    """Central differences, where a level reaches an absorbing boundary."""

    @override
    def start(self, u: Array, v: Array, load: Load) -> SecondDifferenceState:
        self.set_difference((self.dt, v))
        return super().start(u, v, load)

    @override
    def step(self, state: SecondDifferenceState, load: Load) -> None:
        self.set_difference((1, state.predicted), (-1, state.u))
        super().step(state, load)


@dataclass(eq=False)
class AbsorbingState(SecondDifferenceState):
    """The state of `AbsorbingNumerov`.

    Attributes:
        damped_differences: The D that went with aⁿ, and that with aⁿ⁻¹, at the levels' damped
            unknowns. Each includes the third difference of the forward rule.
    """

    damped_differences: list[Array]


class AbsorbingNumerov(_Absorbing, LocalNumerov):
    """Numerov's method. a* goes with 2 Dⁿ − Dⁿ⁻¹, so that the damping drops out of the defect."""

    @override
    def start(self, u: Array, v: Array, load: Load) -> SecondDifferenceState:
        self.set_difference((self.dt, v))
        differences = [self.zeros(), self.zeros()]
        differences[0][self.absorption.index] = self.dt * v[self.absorption.index]
        return AbsorbingState(**super().start(u, v, load).members(), damped_differences=differences)

    @override
    def correct(self, state: SecondDifferenceState, right: RightSide) -> None:
        assert isinstance(state, AbsorbingState)
        last, before_last = state.damped_differences
        self.set_difference((2, last), (-1, before_last))
        super().correct(state, right)

    @override
    def _predict(self, state: SecondDifferenceState, right: RightSide, *more: Update) -> None:
        assert isinstance(state, AbsorbingState)
        absorption, beta = self.absorption, self.dynamics.damping.rule.beta
        difference = (1 - beta) * state.difference.take(absorption.index)
        if beta:
            earlier, earliest = state.internal.damping.earlier.take(absorption.rows, axis=1)
            difference += beta * (2 * earlier - earliest)
        state.damped_differences.reverse()
        state.damped_differences[0][absorption.index] = difference
        absorption.set_difference(difference)
        super()._predict(state, right, *more)


_KINDS: dict[int, tuple[type[_Local], type[_Local]]] = {
    2: (LocalVerlet, AbsorbingVerlet),
    4: (LocalNumerov, AbsorbingNumerov),
}
