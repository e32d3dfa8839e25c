"""The methods of order 4, in the notation of `second_difference.py`. Numerov's formula is

    Uⁿ⁺¹ − 2 Uⁿ + Uⁿ⁻¹ = (aⁿ⁺¹ + 10 aⁿ + aⁿ⁻¹)/12,

in which a*, of the predictor U*, stands for aⁿ⁺¹. `docs/theory/start.md` derives the first step.
"""

import abc
import math
from typing import ClassVar, override

import numpy as np

from ..base.arrays import Array, release_heap
from ..base.parallel import everywhere
from ..dynamics import RightSide, State, known_of
from ..medium.damping_rule import CENTRED, FORWARD, DampingRule
from ..medium.medium import Medium
from ..medium.memory import CubicRule
from ..mesh import geometry
from ..native.updates import Update, carry_out
from ..shot.load import Load, first_change_of
from ..space.space import Group
from .second_difference import SecondDifference, SecondDifferenceState

_THINNEST = 2.2
"""A cell is thin if its diameter times |J⁻¹| passes this times the dimension: about 4 to 1."""


def damping_meets_memory(medium: Medium) -> bool:
    """Whether `DAMPED_LIMIT` holds with the centred rule. A PML's stretching counts as a memory.

    Both weaken the correction φ, without which the modes that alternate in sign would grow.
    """
    disc = medium.disc
    return bool(disc.pml) or (disc.boundary.absorbs and medium.given.has_memory)


def _share_of_thin_cells(medium: Medium, threshold: float) -> float:
    """About the largest eigenvalue of a PML's thin cells, over the mesh's. Collective.

    The layer hardly damps their fast modes, and past `DAMPED_LIMIT` those can grow slowly. Cells
    above the `threshold` take local steps.
    """
    disc, space = medium.disc, medium.space
    if not disc.pml:
        return 0

    def inverse_widths(group: Group) -> Array:
        det, adjugate = group.metric(geometry.centre(space.mesh))
        return np.linalg.norm(adjugate[:, 0], axis=(1, 2)) / det[:, 0]

    thinness = geometry.diameters(space.mesh) * space.by_cell(inverse_widths)
    is_thin = disc.pml.cells & (thinness > _THINNEST * space.dim)
    if everywhere(space.comm, not is_thin.any()):
        return 0
    eigenvalues = medium.cell_eigenvalues
    of_thin, of_all = (
        space.comm.allreduce(values.max(initial=0), max)
        for values in (eigenvalues[is_thin], eigenvalues)
    )
    return min(1, of_thin / min(of_all, threshold))


class FourthOrder(SecondDifference):
    """What the explicit and the implicit method share: all but the correction φ.

    At t = 0 the state's difference is k V⁰, and its accelerations are a⁰ and a at half a step.

    Attributes:
        DAMPED_LIMIT: The largest k² λ with the centred rule for the damping, where
            `damping_meets_memory`. It is measured, not proved.
    """

    RULE = CubicRule
    DAMPED_LIMIT: ClassVar[float]

    @override
    def start(self, u: Array, v: Array, load: Load) -> SecondDifferenceState:
        # The run's memory peaks here, so the state's arrays are made as late as they can be.
        dynamics, k = self.dynamics, self.dt
        kv = v
        kv *= k
        a, a_half = self.zeros(), self.zeros()
        dynamics.accelerate(dynamics.initial_right_side(u, load.at(0)), u, a)
        self._accelerate_at_half_step(u, kv, a, load, out=a_half)

        internal = dynamics.new_internal_variables()
        dynamics.start(State(0, u, internal), load.dirichlet([(1, 0)]))
        if dynamics.memory:
            boundary_change = load.dirichlet(first_change_of(k))
            strain_change = dynamics.elastic_strain(kv, boundary_change)
            dynamics.memory.start_rate(internal.memory, strain_change)
            del strain_change
            if u.nbytes > 1 << 20:  # A small run has nothing to give back.
                release_heap()
        return SecondDifferenceState(
            0, u, internal, kv, predicted=self.zeros(), accelerations=[a, a_half, self.zeros()]
        )

    def at_half_step(self, u: Array, kv: Array, a: Array) -> Array:
        """U at t = k/2 by Taylor's formula, from U⁰, k V⁰ and a⁰."""
        u_half = self.zeros()
        carry_out(Update(u_half, (1, u), (1 / 2, kv), (1 / 8, a)))
        damped = self.damping.index
        if len(damped):  # There, from the mean of U⁰ and the damped U¹ of order 2.
            change = kv + a / 2
            self.damping.apply_damped_inverse(change)
            u_half[damped] = u[damped] + change[damped] / 2
        return u_half

    def _accelerate_at_half_step(
        self, u: Array, kv: Array, a: Array, load: Load, out: Array
    ) -> None:
        dynamics, k = self.dynamics, self.dt
        u_half = self.at_half_step(u, kv, a)
        stress = None
        if dynamics.memory:
            boundary_change = load.dirichlet([(-2, 0), (2, k / 2)])
            strain_change = dynamics.elastic_strain(2 * (u_half - u), boundary_change)
            strain = dynamics.elastic_strain(u, load.dirichlet([(1, 0)]))
            stress = dynamics.memory.startup_stress(strain, strain_change)
            del strain, strain_change
        right = RightSide(dynamics.operator, known_of(load.at(k / 2), stress))
        dynamics.accelerate(right, u_half, out)

    @override
    def step(self, state: SecondDifferenceState, load: Load) -> None:
        if state.step == 0:
            self._first_step(state, load)
            return
        right = self.dynamics.right_side(state, load.at((state.step + 1) * self.dt))
        self.correct(state, right)
        self._predict(state, right)

    def _first_step(self, state: SecondDifferenceState, load: Load) -> None:
        """U¹ − U⁰ = k V⁰ + a⁰/6 + a^{1/2}/3, which is Simpson's rule on Taylor's remainder."""
        a, a_half, a_next = state.accelerations
        change = state.predicted  # That array is free until `_predict`.
        carry_out(Update(change, (1, state.difference), (1 / 6, a), (1 / 3, a_half)))
        self.damping.apply_damped_inverse(change)
        self.stabilise_first_change(state, change, load)

        right = self.dynamics.right_side(state, load.at(self.dt))
        self.damping.keep(state.internal.damping, state.difference, is_first=True)
        carry_out(Update(state.difference, (1, change)), Update(state.u, (1, state.u), (1, change)))
        # The velocity needs a at t = −k. The parabola through the three known a's gives it.
        self._predict(state, right, Update(a_half, (6, a), (-8, a_half), (3, a_next)))

    def _predict(self, state: SecondDifferenceState, right: RightSide, *more: Update) -> None:
        """With U at Uⁿ⁺¹: find aⁿ⁺¹, commit Qⁿ⁺¹, and find the next step's U*."""
        a, a_before, a_next = state.accelerations  # aⁿ⁺¹ takes over the oldest one's array.
        u, d, u_star = state.u, state.difference, state.predicted
        updates = [Update(u_star, (1, u), (1, d), (1, a_next)), *more]
        damping = self.damping.predicting(state.internal.damping, u, d, u_star)
        self.dynamics.accelerate(right, u, a_next, updates, commit_to=state, rider=damping)
        state.accelerations = [a_next, a, a_before]
        self.end_step(state)

    @abc.abstractmethod
    def correct(self, state: SecondDifferenceState, right: RightSide) -> None:
        """From U*, move the state's U and D on to Uⁿ⁺¹ and Dⁿ⁺¹."""

    def stabilise_first_change(
        self, state: SecondDifferenceState, change: Array, load: Load
    ) -> None:
        """Make U¹ − U⁰ safe to take. Within an explicit limit it is so already."""

    @override
    def undamped_velocity(self, state: SecondDifferenceState) -> list[tuple[float, Array]]:
        """k Vⁿ = Dⁿ + (7 aⁿ + 6 aⁿ⁻¹ − aⁿ⁻²)/24."""
        k = self.dt
        terms = [(1 / k, state.difference)]
        if state.step:
            a, a_before, a_earliest = state.accelerations
            terms += [(7 / 24 / k, a), (6 / 24 / k, a_before), (-1 / 24 / k, a_earliest)]
        return terms

    @override
    def untouched(self, state: SecondDifferenceState) -> list[Array]:
        return state.accelerations[1:] if state.step > 1 else []


class Numerov(FourthOrder):
    """The explicit method, with two products a step.

    It takes the damping by the forward rule. Only a run from an older checkpoint has the centred
    one, and with it `DAMPED_LIMIT`.

    Attributes:
        ABSORBING_LIMIT: The largest k² λ with both `Absorbing` and memory. It is measured. Only a
            strong memory needs it, that relaxes in about a step.
    """

    LIMIT = 12.0
    ABSORBING_LIMIT = 10.0
    DAMPED_LIMIT = 6.0

    @classmethod
    @override
    def damping_rule(cls, medium: Medium, share: float) -> DampingRule:
        if not medium.defaults.forward_damping:
            return CENTRED
        # With the trapezoidal rule, what a PML reflects depends less on the step.
        is_long = cls.bound(medium) * share**2 > 1.001 * cls.DAMPED_LIMIT
        return FORWARD if is_long else FORWARD._replace(theta=CENTRED.theta)

    @classmethod
    @override
    def bound(cls, medium: Medium, threshold: float = math.inf) -> float:
        if not medium.defaults.forward_damping and damping_meets_memory(medium):
            return cls.DAMPED_LIMIT
        bound = cls.LIMIT
        if medium.disc.boundary.absorbs and medium.given.has_memory:
            bound = cls.ABSORBING_LIMIT
        return cls.DAMPED_LIMIT / max(
            _share_of_thin_cells(medium, threshold), cls.DAMPED_LIMIT / bound
        )

    @override
    def correct(self, state: SecondDifferenceState, right: RightSide) -> None:
        u, d, u_star = state.u, state.difference, state.predicted
        a, a_before, _ = state.accelerations
        a_star = u_star  # U* is not needed again, and sharing its array saves memory traffic.
        numerov = [
            Update(d, (1, d), (1 / 12, a_star), (10 / 12, a), (1 / 12, a_before)),
            Update(u, (1, u), (1, d)),
        ]
        damping = self.damping.correcting(state.internal.damping, u, d)
        self.dynamics.accelerate(right, u_star, a_star, numerov, rider=damping)
