"""Named kernels' terms in a list of cells, with no regard to how a run merges them."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array
from ...base.time_grid import TimeGrid
from ...model.data import at_midpoints
from ...model.kernels import Kernel
from ...model.kernels.parameters import Cellwise, Derivative, Varies
from ...model.relaxing import Relaxing
from ..medium import Medium
from .exponentials import horizon_of, rates_in_steps
from .options import MemoryOptions
from .weights import Exponentials

type Fitted = dict[int, list[list[float]] | None]
"""By the identity of a share, the g and tau that a run has fitted to its `Kernel`, if any."""


def fitted(medium: Medium, options: MemoryOptions) -> Fitted:
    """Those of the run with these options."""
    shares = medium.numbered_kernels()
    return {id(share): options.fits.get(str(place)) for place, share in enumerate(shares)}


class _Placed(NamedTuple):
    """A share, the places of the cells in which it holds, and its terms' rows in each."""

    share: Relaxing
    places: Array
    rows: Array


class StackedSeries:
    """Each cell has the terms of its own regions' kernels, padded with g = 0. Not collective.

    Attributes:
        g: The weights, of shape (terms, cells or 1).
        tau: The times.
    """

    def __init__(
        self,
        shares: Sequence[Relaxing],
        cells: Array,
        grid: TimeGrid,
        tolerance: float,
        fits: Fitted,
    ) -> None:
        """`cells` are owned ones, and may repeat. Every `Kernel` must have its fit."""
        self._cells = cells
        self._grid = grid
        self._tolerance = tolerance
        self._placed: list[_Placed] = []
        g, tau = np.zeros((0, len(cells))), np.ones((0, len(cells)))
        taken = np.zeros(len(cells), np.int64)
        for share in shares:
            places = np.flatnonzero(share.holds_in(cells))
            if not len(places):
                continue
            if isinstance(share.kernel, Kernel):
                own_g, own_tau = np.array(fits[id(share)])[..., None]
            else:
                series = share.kernel.exponentials(*self._arguments(share, places))
                own_g, own_tau = np.broadcast_arrays(*series)
            rows = taken[places] + np.arange(len(own_g))[:, None]
            taken[places] += len(own_g)
            more_rows = (0, int(taken.max()) - len(g)), (0, 0)
            g, tau = np.pad(g, more_rows), np.pad(tau, more_rows, constant_values=1)
            g[rows, places], tau[rows, places] = own_g, np.where(own_tau > 0, own_tau, 1)
            self._placed.append(_Placed(share, places, rows))
        self.g, self.tau = (a[:, :1] if (a == a[:, :1]).all() else a for a in (g, tau))

    def exponentials(self) -> Exponentials:
        """The terms of −K."""
        ratio = rates_in_steps(self._grid.dt, self.tau)
        return Exponentials(-(self.g * ratio)[:, None], ratio[:, None], np.zeros(len(ratio), bool))

    def derivatives(self, varies: Varies) -> Iterator[tuple[Derivative, Array, Array]]:
        """Those of the kernels, each with its terms' rows and its cells' places in g and tau."""
        for share, places, rows in self._placed:
            if varies(share.kernel.fields):
                for found in share.kernel.derivatives(*self._arguments(share, places), varies):
                    yield found, rows[found.terms], places

    def _arguments(
        self, share: Relaxing, places: Array
    ) -> tuple[float, float | None, float, Cellwise]:
        cellwise = partial(at_midpoints, share.mesh, self._cells[places])
        return self._grid.dt, horizon_of(share.kernel, self._grid), self._tolerance, cellwise
