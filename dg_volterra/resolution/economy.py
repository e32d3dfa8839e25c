"""Raises degrees where that makes a run cheaper.

A facet between unlike degrees is a mortar, which costs as much as several cells, and each degree
has its own compiled routine. So the cheapest degrees are not the least that would do. All sums
here are of integers, so the choice does not depend on the partition.
"""

from collections.abc import Iterator
from itertools import combinations

from mpi4py import MPI

import numpy as np

from ..base import log
from ..base.arrays import Array
from ..space.space import MAX_DEGREE
from .cells import Cells

_DEGREES = np.arange(MAX_DEGREE + 1)

_REACHES = 1, 2, 4, 8
"""The gaps that may be filled are up to twice so many cells wide."""

_SLACK = 1.07
"""Filling a gap may make a cell this much stiffer than the stiffest. That covers rounding."""

_PER_ENTRY = 0.09
"""An entry of a mortar's sparse matrices, in units of the cost of a tensor cell's unknown."""

_PER_SIMPLEX_UNKNOWN = {"triangle": 1.5, "tetrahedron": 3}
"""An unknown of a simplex, likewise."""

_CALLS = 4000
"""The calls that any sweep takes, likewise. With mortars it takes as many again."""

_PER_DEGREE = 1.05
"""What one more degree must gain, to be worth compiling."""


def cheapest(cells: Cells, least: Array, fastest: Array, components: int, step: float) -> Array:
    """Degrees from `least` up, at about the lowest cost of a run. Collective.

    Args:
        cells: The cells.
        least: The degree that each needs.
        fastest: The speed of its fastest wave.
        components: Those of u.
        step: The step will be no longer than this, whatever the degrees.
    """
    needed, least = least, cells.tied(least)
    if raised_cells := cells.comm.allreduce(int((least > needed).sum())):
        log.inform(
            cells.comm,
            "%d cells get a higher degree than they need, since it cannot change across a facet "
            "that is curved or not a parallelogram",
            raised_cells,
        )
    costs = _Costs(cells, fastest * step / cells.widths, components)
    best, lowest = least, np.inf
    for degrees in _with_gaps_filled(cells, least, costs.rates):
        cost, raised = costs.best_merger(degrees)
        if cost < 0.999 * lowest:
            best, lowest = raised[degrees], cost
    return best


def _with_gaps_filled(cells: Cells, least: Array, rates: Array) -> Iterator[Array]:
    """Degrees with ever fewer narrow regions of a low degree, but for those that keep the step."""
    yield least
    stiffest = cells.comm.allreduce((rates * (least + 1) ** 2).max(initial=1), MPI.MAX)
    harmless = np.sqrt(_SLACK * stiffest / rates).clip(max=MAX_DEGREE + 1).astype(np.int64) - 1
    spread = least
    for reach in range(1, _REACHES[-1] + 1):
        spread = cells.pairs.around(np.maximum, spread)
        if reach in _REACHES:
            filled = spread
            for _ in range(reach):
                filled = cells.pairs.around(np.minimum, filled)
            yield cells.tied(np.minimum(filled, harmless))
    highest = cells.comm.allreduce(least.max(initial=1), MPI.MAX)
    yield cells.tied(np.minimum(highest, harmless))


class _Costs:
    """The cost of a run: that of a sweep, times how much the stiffest cell shortens the step.

    Attributes:
        rates: For each owned cell, about how much it does so, over (p + 1)².
    """

    def __init__(self, cells: Cells, rates: Array, components: int) -> None:
        self._cells = cells
        self.rates = rates
        shape = cells.shape
        nodes = _DEGREES + 1.0
        on_facet = nodes ** (shape.dim - 1)
        self._of_cell = components * nodes**shape.dim
        if not shape.tensor:
            dofs = np.prod([(_DEGREES + i) / i for i in range(1, shape.dim + 1)], axis=0)
            self._of_cell = _PER_SIMPLEX_UNKNOWN[shape.cell] * components * dofs
        # Each value on a mortar's side reads both sides: for the trace, the flux and the penalty.
        entries = on_facet[:, None] * (on_facet[:, None] + on_facet) * components * (2 + components)
        self._of_mortar = _PER_ENTRY * entries * (_DEGREES[:, None] != _DEGREES)

    def best_merger(self, degrees: Array) -> tuple[float, Array]:
        """The least cost if some degrees are raised to the next, and the table that raises them."""
        cells, size = self._cells, len(_DEGREES)
        comm, pairs = cells.comm, cells.pairs
        counts = comm.allreduce(np.bincount(degrees, minlength=size))
        kinds = size * degrees[pairs.cell] + pairs.across(degrees)
        facets = comm.allreduce(np.bincount(kinds, minlength=size**2)).reshape(size, size)
        rates = np.zeros(size)
        np.maximum.at(rates, degrees, self.rates)
        comm.Allreduce(MPI.IN_PLACE, rates, MPI.MAX)

        *lower, highest = np.flatnonzero(counts)
        best, lowest = _DEGREES, np.inf
        for number in range(len(lower) + 1):
            for others in combinations(lower, number):
                kept = np.array([*others, highest])
                raised = kept[np.searchsorted(kept, _DEGREES).clip(max=number)]
                sweep = _CALLS + counts @ self._of_cell[raised]
                if number:
                    sweep += _CALLS + (facets * self._of_mortar[np.ix_(raised, raised)]).sum()
                cost = sweep * (rates * (raised + 1) ** 2).max(initial=1) * _PER_DEGREE**number
                if cost < 0.999 * lowest:
                    best, lowest = raised, cost
        return lowest, best
