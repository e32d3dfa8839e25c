"""The longest stable step, from the largest eigenvalue of M⁻¹ K."""

import math
from collections.abc import Callable

from ..base.arrays import REAL, Array
from ..operators.operator import NOTHING, Operator
from .lanczos import largest_eigenvalue, noise

SAFETY = 0.9
"""The share of its limit that an explicit step takes when it is left to the library."""

ITERATIONS = 24
"""With so many, Lanczos's estimate of the eigenvalue is low by well under 2%."""

MARGIN = 1.01
"""The square root of that error, by which a limit is shortened."""


class UnstableStep(ValueError):
    """A step is longer than its `limit`."""

    limit: float


def longest_step(bound: float, operator: Operator, cells: Array | None = None) -> float:
    """The longest step k for which k² λ <= bound. Collective.

    A mask of `cells` restricts λ to the fields that vanish elsewhere.
    """
    if math.isinf(bound):
        return math.inf
    return step_for(bound, largest_eigenvalue_of(operator, cells))


def step_for(bound: float, estimate: float) -> float:
    """The same, given the estimate of λ."""
    return math.sqrt(bound / estimate) / MARGIN


def largest_eigenvalue_of(
    operator: Operator,
    cells: Array | None = None,
    filtered: Callable[[Array], Array] | None = None,
    iterations: int = ITERATIONS,
) -> float:
    """That estimate. With `filtered`, which gives Φ times a field, it is for Φ M⁻¹ K."""
    disc = operator.medium.disc
    space = disc.space
    masks = [] if cells is None else [group.pack(cells[group.cells]) for group in space.groups]

    def restricted(field: Array) -> Array:
        for group, mask in zip(space.groups, masks, strict=False):
            group.view(field, disc.components)[:] *= mask[:, None, None]
        return field

    def accelerate(u: Array, out: Array, scale: float) -> None:
        operator.accelerate(u, NOTHING, out, -scale)
        restricted(out)

    iterations = min(iterations, space.unknowns * disc.components)
    start, mass = restricted(noise(disc)), operator.medium.mass
    unit = 1.0
    if space.dtype != REAL:
        unit = space.comm.allreduce(operator.medium.cell_eigenvalues.max(initial=0), max)
    return largest_eigenvalue(space.comm, start, accelerate, mass, filtered, iterations, unit)
