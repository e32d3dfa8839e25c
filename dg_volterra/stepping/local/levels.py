"""All the levels of a run: which they are, how long a step they allow, and their filter Φ."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...base import log
from ...base.arrays import Array
from ...base.parallel import everywhere
from ...medium.damping import DampingMatrices
from ...medium.medium import Medium
from ...native.updates import Update
from ...operators.matrix_free import MatrixFree
from ...space.discretisation import Discretisation
from ..lanczos import noise
from ..limits import SAFETY, largest_eigenvalue_of, step_for
from .absorbing import Absorption
from .balance import largest_nearby
from .eigenvalues import cell_eigenvalues
from .level import Level
from .patch import Seats
from .polynomials import BESIDE_DAMPING, OF_ORDER, Polynomial
from .thresholds import cheapest, depths

type Plan = dict[str, Any]
"""The thresholds, the limit and the polynomials, as a checkpoint keeps them."""

_TIGHTEST = 0.65
"""A polynomial with reach to spare brings the eigenvalues below its target, down to this share.
That leaves room for the modes that lie partly outside the level."""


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
        self._order = order
        self._is_resumed = plan is not None
        self.absorption: Absorption | None = None
        self.counts: list[tuple[int, int]] = []

        eigenvalues = cell_eigenvalues(operator.medium)
        if plan is None:
            self._thresholds, self._orders, _ = cheapest(disc, eigenvalues, order)
        else:
            self._thresholds = plan["thresholds"]
        depth = depths(disc, eigenvalues, self._thresholds)
        reached = _reaching_absorbing_boundary(disc, depth > 0)
        self._nests: dict[bool, Level] = {}  # By whether it absorbs.
        for absorbs in (False, True):
            own_depth = np.where(reached == absorbs, depth, 0)
            if not everywhere(disc.space.comm, not own_depth.any()):
                home = Seats.at_home(disc.space, disc.components)
                self._nests[absorbs] = Level(operator, own_depth, home)

        bound = bound_for(operator.medium, min(self._thresholds, default=np.inf))
        self._polynomials: list[list[Polynomial | None]] = []
        if plan is not None:
            self.limit = plan["limit"]
            self._polynomials = [[p and Polynomial(*p) for p in nest] for nest in plan["nests"]]
        elif self._nests:
            self._target = float(f"{largest_eigenvalue_of(operator, depth == 0):.2e}")
            self._choose_polynomials(shortening=1)
            largest = largest_eigenvalue_of(operator, filtered=self._filtered)
            if True in self._nests:  # Damping takes away what the filter adds to the halo's mass.
                largest = max(largest, self._target)
            self.limit = step_for(bound, largest)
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
        if True in self._nests:
            self.absorption = Absorption(self._disc, damping, self._nests[True])
        shortening = float(f"{SAFETY * self.limit / dt:.1e}")
        if self._is_resumed:
            # If these do not match, the checkpoint is about to be refused.
            for nest, polynomials in zip(self._nests.values(), self._polynomials, strict=False):
                for level, polynomial in reversed(list(zip(nest, polynomials, strict=False))):
                    level.set_polynomial(polynomial)
        elif shortening > 1 or self.absorption:
            self._choose_polynomials(max(1, shortening))

        comm = self._disc.space.comm
        self.counts = [count for nest in self._nests.values() for count in nest.counts()]
        for cells, products in self.counts:
            log.inform(comm, "%d cells take %d more products for each on all", cells, products)

    def filter(self, a: Array, updates: Sequence[Update]) -> None:
        """Multiply an acceleration by Φ, and mend the updates that have read it."""
        followers = _followers(a, updates)
        for absorbs, nest in self._nests.items():
            if absorbs and self.absorption is not None:
                self.absorption.filter(a, followers)
            else:
                nest.apply(a, followers)

    def close(self) -> None:
        """Free the messages."""
        for nest in self._nests.values():
            nest.close()

    def _filtered(self, field: Array) -> Array:
        field = field.copy()
        self.filter(field, ())
        return field

    def _choose_polynomials(self, shortening: float) -> None:
        """Those for a step that is so many times shorter than the one which the library picks."""
        comm = self._disc.space.comm
        thresholds = np.array(self._thresholds)
        targets = shortening**2 * self._target * thresholds / thresholds[0]
        self._polynomials = []
        for absorbs, nest in self._nests.items():
            levels, starts = list(nest), [noise(self._disc)]
            for level in levels:
                starts.append(level.taken_in(starts[-1]))
            for i, level in reversed(list(enumerate(levels))):
                family = OF_ORDER[self._orders[i] if shortening == 1 else self._order]
                family = BESIDE_DAMPING if absorbs else family
                largest, target = level.largest_eigenvalue(starts.pop()), float(targets[i])
                polynomial = None
                if largest > target:
                    # One rank's serves all: a linear programme's rounding may differ by CPU.
                    own = family.reaching(largest / target) if comm.rank == 0 else None
                    polynomial = comm.bcast(own)
                    if shortening == 1:
                        target = max(largest / polynomial.reach, _TIGHTEST * target)
                    polynomial = polynomial.scaled(target)
                level.set_polynomial(polynomial)
            self._polynomials.append([level.polynomial for level in levels])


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
    reached &= largest_nearby(disc, fine)
    is_coupled = fine[pairs.cell] | pairs.across(fine)
    while True:
        new = pairs.cell[is_coupled & pairs.across(reached) & ~reached[pairs.cell]]
        if everywhere(disc.space.comm, not len(new)):
            return reached
        reached[new] = True
