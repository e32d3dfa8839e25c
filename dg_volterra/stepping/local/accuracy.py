"""Which levels may be of order 2 in any method; see `docs/theory/local-steps.md#the-order`."""

import math

import numpy as np

from ...base.arrays import Array
from ...medium.eigenvalues import TRUE_SHARE
from ...medium.medium import Medium
from ...space.space import Group
from .balance import work_of_cells

_PHASE = 1e-6
"""A relative error of the phase that does not count."""

_NEGLIGIBLE = 5e-3
"""A level's error is below that, at 60 steps to a period, if this bounds its share of the volume
times the square of the share of the long step that it stands for."""

_SMALL = 0.07
"""The same for 1e-5, which no level may pass however coarse the mesh is."""

_COARSE = 0.03
"""The mesh's own error is that of its coarsest cells, which have this share of the unknowns."""


def is_negligible(shares: Array, thresholds: Array, outermost: float) -> Array:
    """Whether that error is, for levels with these thresholds and shares of the volume."""
    return shares * np.minimum(outermost / thresholds, 1) < _NEGLIGIBLE


def is_hidden(medium: Medium, shares: Array, thresholds: Array) -> Array:
    """For a first level: whether at no frequency it passes both `_PHASE` and the mesh's own error.

    Collective.
    """
    disc, space = medium.disc, medium.space
    slowest = medium.A.least / medium.rho.least
    if disc.kinematics.solid:
        slowest = np.where(medium.fluids.cells, medium.squared_speeds, slowest / 2)
    # The frequencies from which each cell's error counts, and each level's, for k² λ = 10.
    of_cells = np.sqrt(slowest) * space.by_cell(_resolved_wavenumbers)
    squared_steps = 10 / (TRUE_SHARE * thresholds)
    of_levels = np.sqrt(72 * _PHASE / (squared_steps * np.maximum(shares, _PHASE)))

    order = np.argsort(of_cells)
    work = np.r_[0, np.cumsum(work_of_cells(disc)[order])]
    coarser = space.comm.allreduce(work[np.searchsorted(of_cells[order], of_levels)])
    return (shares < _SMALL) & (coarser > _COARSE * space.comm.allreduce(work[-1]))


def _resolved_wavenumbers(group: Group) -> Array:
    """For each cell, the κ at which its error (p!/(2p)!)² (κ h)^2p / (4p + 2) is `_PHASE`."""
    p, sizes = group.reference.degree, group.det.mean(axis=1) ** (1 / group.reference.dim)
    constant = (math.factorial(p) / math.factorial(2 * p)) ** 2 / (4 * p + 2)
    return (_PHASE / constant) ** (1 / (2 * p)) / sizes
