"""All the levels of a run: which they are, how long a step they allow, and their filter Φ."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ...base import log
from ...base.arrays import Array
from ...base.parallel import everywhere, together
from ...medium.damping import DampingMatrices
from ...medium.eigenvalues import TRUE_SHARE
from ...medium.medium import Medium
from ...native.updates import Update
from ...operators.matrix_free import MatrixFree
from ...space.discretisation import Discretisation
from ..lanczos import noise
from ..limits import SAFETY, largest_eigenvalue_of, step_for
from .absorbing import Absorption
from .advice import warn_of_sliver
from .balance import share_out
from .level import Level
from .patch import Seats
from .polynomials import BESIDE_DAMPING, OF_ORDER, Polynomial
from .thresholds import cheapest, depths

type Plan = dict[str, Any]
"""The thresholds, the limit and the polynomials, as a checkpoint keeps them."""

_TIGHTEST = 0.65
"""A polynomial with reach to spare brings the eigenvalues below its target, down to this share.
That leaves room for the modes that lie partly outside the level."""

_ROUGHLY = 12
"""So many of Lanczos's iterations find a target. The limit itself is measured afterwards."""

_LEAST_SAFETY = 0.95
"""With the polynomials for a shorter step, that is at most this share of their limit."""


class Levels:
    """The levels fall into two nests: those that reach an absorbing boundary, and the others.

    Everything here is collective. It is false if the mesh needs no level.

    Attributes:
        limit: The longest stable step.
        absorption: What the first nest needs of the damping, once `fit` has had that.
        counts: Likewise: for each level, its cells, and its products for one on all cells.
    """

    def __init__(
        self,
        operator: MatrixFree,
        order: int,
        bound_for: Callable[[Medium, float], float],
        plan: Plan | None,
    ) -> None:
        """`bound_for` is the stepper's `bound`. A run that resumes has its `plan`."""
        self._disc = disc = operator.medium.disc
        self._operator = operator
        self._order = order
        self._is_resumed = plan is not None
        self.absorption: Absorption | None = None
        self.counts: list[tuple[int, int]] = []

        eigenvalues = operator.medium.cell_eigenvalues
        if plan is None:
            self._thresholds, self._orders, _ = cheapest(operator.medium, order)
        else:
            self._thresholds = plan["thresholds"]
        depth = depths(disc, eigenvalues, self._thresholds)
        reached = _reaching_absorbing_boundary(disc, depth > 0)
        self._nests: dict[bool, Level] = {}  # By whether it absorbs.
        for absorbs in (False, True):
            own_depth = np.where(reached == absorbs, depth, 0)
            if not everywhere(disc.space.comm, not own_depth.any()):
                home = Seats.at_home(disc.space, disc.components)
                self._nests[absorbs] = Level(operator, own_depth, share_out(disc, own_depth), home)

        self._bound = bound = bound_for(operator.medium, min(self._thresholds, default=np.inf))
        self._polynomials: list[list[Polynomial | None]] = []
        if plan is not None:
            self.limit = plan["limit"]
            self._polynomials = [[p and Polynomial(*p) for p in nest] for nest in plan["nests"]]
        elif self._nests:
            # The largest eigenvalue of the cells that take the long step.
            is_outside = depth == 0
            if everywhere(disc.space.comm, not is_outside.any()):  # The rim has taken them all.
                is_outside = eigenvalues <= self._thresholds[0]
            rest = largest_eigenvalue_of(operator, is_outside, iterations=_ROUGHLY)
            planned = TRUE_SHARE * self._thresholds[0]
            if rest < planned / 4:  # No cell is near the threshold.
                warn_of_sliver(operator.medium, eigenvalues)
                rest = planned
            self._rest = float(f"{rest:.2e}")
            self.limit = self._limit_for(None)
        else:
            self.limit = step_for(bound, largest_eigenvalue_of(operator))

    def __bool__(self) -> bool:
        return bool(self._nests)

    @property
    def plan(self) -> Plan:
        """What makes the same levels again."""
        return {"thresholds": self._thresholds, "limit": self.limit, "nests": self._polynomials}

    def fit(self, dt: float, damping: DampingMatrices) -> None:
        """Prepare for a step. A shorter one keeps the levels' cells, and lowers their degrees."""
        shortening = float(f"{SAFETY * self.limit / dt:.1e}")
        if self._is_resumed:
            self._absorb(damping)
            # If these do not match, the checkpoint is about to be refused.
            for nest, polynomials in zip(self._nests.values(), self._polynomials, strict=False):
                for level, polynomial in reversed(list(zip(nest, polynomials, strict=False))):
                    level.set_polynomial(polynomial)
        else:
            target = self._relax(dt, shortening) if shortening > 1 else None
            if self._absorb(damping):  # The damping changes that nest's eigenvalues.
                self._choose_polynomials(True, target)
                self._try_one_product(dt, target)
            self._polynomials = [[one.polynomial for one in nest] for nest in self._nests.values()]

        comm = self._disc.space.comm
        self.counts = [count for nest in self._nests.values() for count in nest.counts()]
        for cells, products in self.counts:
            log.inform(comm, "%d cells take %d more products for each on all", cells, products)

    @property
    def changes_damped_cells(self) -> bool:
        """Whether the filter does, once `fit` has been called."""
        return any(level.polynomial is not None for level in self._nests.get(True, ()))

    @cached_property
    def is_driven(self) -> bool:
        """Whether a level has a facet on the prescribed boundary."""
        faces = any(len(nest.boundary.faced) for nest in self._nests.values())
        return not everywhere(self._disc.space.comm, not faces)

    def set_boundary(self, values: Array) -> None:
        """Take the values there of the accelerations to come."""
        for nest in self._nests.values():
            for level in nest:
                level.boundary.set(values)

    def filter(self, a: Array, updates: Sequence[Update]) -> None:
        """Multiply an acceleration by Φ, and mend the updates that have read it."""
        followers = _followers(a, updates)
        for nest in self._nests.values():
            nest.apply(a, followers)

    def close(self) -> None:
        """Free the messages."""
        for nest in self._nests.values():
            nest.close()

    def _filtered(self, field: Array) -> Array:
        field = field.copy()
        self.filter(field, ())
        return field

    def _absorb(self, damping: DampingMatrices) -> bool:
        """Give the damping to the nest that needs it, if there is one."""
        if True in self._nests:
            self.absorption = Absorption(self._disc, damping, self._nests[True])
        return True in self._nests

    def _try_one_product(self, dt: float, target: float | None) -> None:
        """Give the damped nest's first level the degree 1, if that is measured to be stable."""
        assert self.absorption is not None
        level, cheap = self._nests[True], OF_ORDER[2].of_degree(1)
        safe, least = level.polynomial, level.largest / cheap.reach
        if safe is None or len(safe.coefficients) <= 2 or least > (target or self._rest):
            return
        level.set_polynomial(cheap.scaled(target or max(least, _TIGHTEST * self._rest)))
        allowed = self._bound * (_LEAST_SAFETY / dt) ** 2
        if not self.absorption.is_stable(self._operator, self._filtered, allowed):
            level.set_polynomial(safe)

    def _limit_for(self, target: float | None) -> float:
        """Choose all the polynomials, and measure the longest stable step with them."""
        for absorbs in self._nests:
            self._choose_polynomials(absorbs, target)
        largest = largest_eigenvalue_of(self._operator, filtered=self._filtered)
        if True in self._nests:  # Damping leaves of the added mass only what meets the target.
            largest = max(largest, target or self._rest)
        return step_for(self._bound, largest)

    def _relax(self, dt: float, shortening: float) -> float:
        """Take the cheaper polynomials that a shorter step allows, and return their target."""
        target = shortening**2 * self._rest
        while self._limit_for(target) < dt / _LEAST_SAFETY and target > self._rest / 4:
            target *= 0.8
        return target

    def _choose_polynomials(self, absorbs: bool, target: float | None) -> None:
        """Those of a nest that bring its eigenvalues down to a target, or else for the limit."""
        comm, levels = self._disc.space.comm, list(self._nests[absorbs])
        targets = (target or self._rest) * np.array(self._thresholds) / self._thresholds[0]
        starts = [noise(self._disc)]
        for level in levels:
            starts.append(level.taken_in(starts[-1]))
        for i, level in reversed(list(enumerate(levels))):
            family = OF_ORDER[self._orders[i] if target is None else self._order]
            family = BESIDE_DAMPING if absorbs else family
            largest = level.measure(starts.pop(), self._thresholds[i])
            own_target = float(targets[i])
            polynomial = None
            if largest > own_target:
                # One rank's serves all: a linear programme's rounding may differ by CPU.
                with together(comm):
                    found = family.reaching(largest / own_target) if comm.rank == 0 else None
                polynomial = comm.bcast(found)
                if target is None:
                    own_target = max(largest / polynomial.reach, _TIGHTEST * own_target)
                polynomial = polynomial.scaled(own_target)
            level.set_polynomial(polynomial)


def _followers(a: Array, updates: Sequence[Update]) -> list[tuple[float, Array]]:
    """The fields that some updates leave with a multiple of `a` in them, after its factor."""
    found = {id(a): (1.0, a)}
    for update in updates:
        terms = (weight * found[id(f)][0] for weight, f in update.terms if id(f) in found)
        found[id(update.out)] = sum(terms), update.out
    return [(factor, field) for factor, field in found.values() if factor and field is not a]


def _reaching_absorbing_boundary(disc: Discretisation, fine: Array) -> Array:
    """The fine cells and their neighbours from which K leads to such a boundary. Collective."""
    pairs = disc.pairs
    reached = np.zeros(len(fine), bool)
    reached[pairs.cell[disc.boundary.absorbing]] = True
    reached &= disc.pairs.around(np.maximum, fine)
    is_coupled = fine[pairs.cell] | pairs.across(fine)
    while True:
        new = pairs.cell[is_coupled & pairs.across(reached) & ~reached[pairs.cell]]
        if everywhere(disc.space.comm, not len(new)):
            return reached
        reached[new] = True
