"""Tells which cell sets a run's step, and what local steps would gain."""

import numpy as np

from ...base import log
from ...base.arrays import Array
from ...medium.medium import Medium
from ...mesh import geometry
from .thresholds import LARGEST_RATIO, cheapest

_WORTH_TELLING = 2
"""A greater gain gets a warning."""


def limiting_place(medium: Medium) -> str:
    """That of the cell which sets the step, if all take the same. Collective."""
    return _place_of_largest(medium, medium.cell_eigenvalues)


def advise(medium: Medium, order: int, is_local: bool, has_routine: bool) -> None:
    """For a run that takes about its longest stable step. Collective.

    Args:
        medium: Its medium.
        order: Its method's.
        is_local: Whether it takes local steps already.
        has_routine: Whether it is matrix-free, as they need.
    """
    disc = medium.disc
    if is_local and not disc.pml:
        return
    eigenvalues = medium.cell_eigenvalues
    ideal = cheapest(medium, order, _WORTH_TELLING, spares_pml=False).gain
    possible = cheapest(medium, order).gain if disc.pml and ideal > 1 else ideal
    if not is_local and has_routine and possible > _WORTH_TELLING:
        gain, remedy = possible, "take Explicit(local=True)"
    else:
        gain, remedy = ideal / possible if is_local else ideal, "mend the mesh there"
        if has_routine:
            eigenvalues = np.where(disc.pairs.around(np.maximum, disc.pml.cells), eigenvalues, 0)
            remedy += ": in and beside a PML, cells take no local steps"
    if gain > _WORTH_TELLING:
        log.warn(
            disc.space.comm,
            "the cell at %s sets the step, and a few such thin, small or fast cells make the run "
            "about %g times as long as it need be; %s",
            _place_of_largest(medium, eigenvalues),
            float(f"{gain:.2g}"),
            remedy,
        )


def warn_of_sliver(medium: Medium, eigenvalues: Array) -> None:
    """For local steps whose long one is far shorter than the other cells allow. Collective."""
    log.warn(
        medium.space.comm,
        "the cell at %s sets the long step too: its own steps take most of the time, or rounding "
        "allows no more than %g of them in one; mend the mesh there",
        _place_of_largest(medium, eigenvalues),
        LARGEST_RATIO[medium.space.dtype.itemsize],
    )


def _place_of_largest(medium: Medium, values: Array) -> str:
    return geometry.largest_with_place(medium.space.mesh, values)[1]
