"""Read the velocity and the strain from a state, in the receivers' cells alone."""

from typing import Any

import numpy as np

from ..base.arrays import Array
from ..dynamics import Dynamics, State
from ..medium.damping import damped_cells, has_damping
from ..shot.load import Load, first_change_of
from ..shot.probe import Probe, Tap
from ..shot.receivers import Receivers
from ..space.discretisation import Discretisation
from ..stepping.stepper import Stepper


class VelocityReader:
    """Reads the stepper's own V, which has another formula in damped cells. All is collective."""

    def __init__(self, disc: Discretisation, receivers: Receivers) -> None:
        in_damped_cell = damped_cells(disc)[receivers.sites.cells]
        self._parts = [
            _VelocityPart(disc, receivers, in_damped_cell == damped, damped)
            for damped in ([False, True] if has_damping(disc) else [False])
        ]

    def read(self, stepper: Stepper[Any], state: State, out: Array) -> None:
        """Add this rank's share of V to `out`, of shape (own receivers, components)."""
        for part in self._parts:
            part.read(stepper, state, out)


class _VelocityPart:
    """The same for the sites of a mask, which are all `damped` or all not."""

    def __init__(
        self, disc: Discretisation, receivers: Receivers, chosen: Array, damped: bool
    ) -> None:
        self._damped = damped
        self._probe = Probe(disc.space, receivers.sites.chosen(chosen), disc.components)
        self._shape = len(self._probe.points), disc.components
        places = np.searchsorted(receivers.own, self._probe.points)
        self._places = slice(None) if chosen.all() else places
        self._last_step: int | None = None
        self._last_values: dict[int, Array] = {}

    def read(self, stepper: Stepper[Any], state: State, out: Array) -> None:
        known = self._last_values if self._last_step == state.step - 1 else {}
        values = {id(f): known[id(f)] for f in stepper.untouched(state) if id(f) in known}
        total = np.zeros(self._shape)
        for factor, field in stepper.velocity_terms(state, self._damped):
            if id(field) not in values:
                values[id(field)] = np.zeros(self._shape)
                self._probe.sample(field, values[id(field)])
            total += factor * values[id(field)]
        out[self._places] += total
        self._last_step, self._last_values = state.step, values


class StrainReader:
    """Reads the first components of Q at the sites. Everything here is collective.

    Attributes:
        tap: For the sweep in which a step commits Qⁿ, if there can be one.
    """

    def __init__(self, dynamics: Dynamics, receivers: Receivers, components: int) -> None:
        disc = dynamics.disc
        self._probe = Probe(disc.space, receivers.sites.apart(), disc.strains, read=components)
        self.tap = None if dynamics.rule.staggered else Tap(self._probe, components)

    def read(self, dynamics: Dynamics, state: State, load: Load, out: Array) -> None:
        """Add Qⁿ to `out`, by site and component. Unless the step tapped it, that takes a sweep."""
        if self.tap is not None and self.tap.is_fresh:
            out += self.tap.values
            self.tap.is_fresh = False
            return
        dirichlet = load.dirichlet([(1, state.step * dynamics.dt)])
        if dynamics.medium.facets.ldg:
            q = dynamics.elastic_strain(state.u, dirichlet)
        else:
            q, _ = dynamics.strain_and_memory(state, dirichlet)
        self._probe.sample(q, out)

    def read_first_change(
        self, stepper: Stepper[Any], state: State, load: Load, out: Array
    ) -> None:
        """Likewise add k Q'(0), as the methods of order 4 give it to the memory."""
        k = stepper.dt
        boundary_change = load.dirichlet(first_change_of(k))
        change = stepper.dynamics.elastic_strain(k * stepper.velocity(state), boundary_change)
        self._probe.sample(change, out)
