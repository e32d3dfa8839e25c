"""The transpose of the steppers' start, from U⁰ and V⁰ to the first step's equation.

`docs/theory/start.md` has the start itself. Here `on_x` is the derivative of the misfit by x.
"""

from typing import Any

import numpy as np

from ..base.arrays import Array
from ..dynamics import State
from ..model.problem import Problem
from ..shot.load import Load, first_change_of
from ..stepping.midpoint import MidpointState
from ..stepping.numerov import FourthOrder
from ..stepping.second_difference import SecondDifferenceState
from ..stepping.stepper import Stepper
from . import stencils
from .loads import add_initial_value
from .pairings import Pairings
from .residuals import Residuals, divergence
from .reverse import Reverse, ReverseMidpoint, ReverseNumerov
from .stencils import Multipliers


def stencils_of(stepper: Stepper[Any]) -> list[stencils.Stencil]:
    """Those of the mass, of the impedance, and of the damping's terms, in that order."""
    damping = stepper.dynamics.damping
    of_terms = stencils.of_damping(damping.rule, stepper.dynamics.rule.staggered)
    return [stencils.OF_MASS, stencils.of_impedance(damping.rule), *of_terms[: len(damping.terms)]]


class ReverseStart:
    """Making one reverses the start, and adds to the pairings. Everything here is collective."""

    def __init__(
        self,
        stepper: Stepper[Any],
        first: State,
        load: Load,
        reverse: Reverse,
        residuals: Residuals,
        pairings: Pairings,
    ) -> None:
        """`first` is the forward state at t = 0, and `reverse` has reversed the first step."""
        self._stepper = stepper
        self._dynamics = dynamics = stepper.dynamics
        self._load = load
        self._residuals = residuals
        self._pairings = pairings
        self._u, self._kv = first.u, stepper.dt * stepper.velocity(first)
        self._strain = dynamics.elastic_strain(first.u, load.dirichlet([(1, 0)]))

        self._on_u = residuals.field(residuals.on_u[0])
        self._on_kv = residuals.field(residuals.on_kv)
        # The derivatives by Q⁰ and by k Q'(0) are kept as stresses.
        on_strains = residuals.on_strain
        self._on_strain = residuals.stress(None if on_strains is None else on_strains[0])
        self._on_change = residuals.stress(residuals.on_first_change)

        for inertia in pairings.inertias:
            inertia.add_start(self._u, self._kv)
        if isinstance(first, MidpointState):
            assert isinstance(reverse, ReverseMidpoint)
            self._on_u -= stepper.dt**2 / 2 * reverse.last_product()
            return
        assert isinstance(first, SecondDifferenceState)
        weight = reverse.state.u / 2
        if isinstance(stepper, FourthOrder):
            assert isinstance(reverse, ReverseNumerov)
            weight = self._reverse_half_step(stepper, first, reverse)
        self._on_u += self._reverse_first_product(weight)
        if dynamics.memory and pairings.response is not None:
            self._reverse_memory(stepper.method.order)

    def add_initial_data(self, problem: Problem, multipliers: Multipliers) -> None:
        """Add the gradient through u0 and u1, given the last multipliers."""
        dynamics, damping = self._dynamics, self._dynamics.damping
        of_mass, of_impedance, *of_terms = map(multipliers.on_start, stencils_of(self._stepper))
        data = (problem.u0, 1), (problem.u1, dynamics.dt)
        totals = (self._on_u, self._on_strain), (self._on_kv, self._on_change)
        for i, ((expression, scale), (total, stress)) in enumerate(zip(data, totals, strict=True)):
            total = total + divergence(dynamics, stress) - dynamics.medium.mass(of_mass[i])
            for matrix, of_term in zip(damping.terms, of_terms, strict=True):
                total[damping.index] -= matrix @ of_term[i][damping.index]
            if damping.impedance is not None:  # It is in the first term, with that one's stencil.
                apart = of_impedance[i] - of_terms[0][i]
                total[damping.index] -= damping.impedance @ apart[damping.index]
            add_initial_value(self._pairings.gradient, dynamics.disc, expression, scale * total)

    def _reverse_half_step(
        self, stepper: FourthOrder, first: SecondDifferenceState, reverse: ReverseNumerov
    ) -> Array:
        """Reverse a at half a step, and the U that it is found from. Returns the weight of M a⁰."""
        dynamics, k, alpha = self._dynamics, stepper.dt, reverse.state.u
        a, a_half, _ = first.accelerations
        on_a, on_a_half = map(self._residuals.field, self._residuals.on_accelerations)
        u_half = stepper.at_half_step(self._u, self._kv, a)
        strain = dynamics.elastic_strain(u_half, self._load.dirichlet([(1, k / 2)]))
        startup = {1: self._strain, 2: 2 * (strain - self._strain)}
        weight = alpha / 3 + self._through_mass(on_a_half, a_half)
        on_half, adjoint = self._reverse_product(weight, k / 2, strain, startup)
        if dynamics.memory:
            zero = dynamics.zero_strain()
            on_change = -2 * k**2 * dynamics.memory.startup_stress(zero, adjoint)
            on_half += divergence(dynamics, on_change)
            self._on_strain -= on_change + k**2 * dynamics.memory.startup_stress(adjoint, zero)
        self._on_u += on_half

        # In the damped cells, 2 N (U^{1/2} − U⁰) = M (k V⁰ + a⁰/2), with this multiplier.
        damped = stepper.damping.index
        multiplier = stepper.zeros()
        multiplier[damped] = dynamics.medium.mass.inverse(on_half)[damped] / 2
        stepper.damping.apply_damped_inverse(multiplier)
        for inertia in self._pairings.inertias:
            inertia.pair_with_mass(-multiplier, self._kv)
            inertia.pair_with_N(2 * multiplier, u_half - self._u)
        # In the others, U^{1/2} − U⁰ = k V⁰/2 + a⁰/8.
        on_half[damped] = 0
        self._on_kv += dynamics.medium.mass(multiplier) + on_half / 2
        of_first_steps = alpha / 6 + reverse.older / 12
        return of_first_steps + multiplier / 2 + self._through_mass(on_a + on_half / 8, a)

    def _through_mass(self, on_a: Array, a: Array) -> Array:
        """The derivative by M a, from that by a."""
        weight = self._dynamics.medium.mass.inverse(on_a)
        for inertia in self._pairings.inertias:
            inertia.pair_with_mass(weight, a)
        return weight

    def _reverse_first_product(self, weight: Array) -> Array:
        on_u, adjoint = self._reverse_product(weight, 0, self._strain, {0: self._strain})
        if memory := self._dynamics.memory:
            self._on_strain -= self._dynamics.dt**2 * memory.startup_stress(adjoint, None)
        return on_u

    def _reverse_product(
        self, weight: Array, t: float, strain: Array, startup: dict[int, Array]
    ) -> tuple[Array, Array]:
        """Reverse k² (F − K(u)) at a time, given its weight, and the strains in its stress.

        Returns the derivative by u with the startup stress held fixed, and the weight's strain.
        """
        dynamics, pairings = self._dynamics, self._pairings
        product, adjoint = np.empty_like(weight), dynamics.zero_strain()
        dynamics.operator.apply(weight, out=product, q=adjoint)
        if pairings.response is not None:
            pairings.response.add_start(adjoint, strain, startup if dynamics.memory else {})
        if pairings.body_force is not None:
            pairings.body_force.add(weight, [(1, t)], dynamics.dt**2)
        return -(dynamics.dt**2) * product, adjoint

    def _reverse_memory(self, order: int) -> None:
        """The memory variables start from Q⁰, and for order 4 also from k Q'(0)."""
        dynamics, response = self._dynamics, self._pairings.response
        assert response is not None
        strains = [self._strain]
        if order == 4:
            boundary_change = self._load.dirichlet(first_change_of(dynamics.dt))
            strains.append(dynamics.elastic_strain(self._kv, boundary_change))
        for which, on_strain in enumerate((self._on_strain, self._on_change)[: len(strains)]):
            response.add_initial(which, strains[which])
            if self._pairings.dependence.initial:
                on_strain -= dynamics.dt**2 * response.initial_stress(which)
