"""The levels that make a run cheapest, by a count of the work."""

from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from ...base.arrays import Array
from ...medium.medium import Medium
from ...space.discretisation import Discretisation
from .accuracy import is_hidden, is_negligible
from .balance import HALO_SHARE, work_of_cells
from .polynomials import OF_ORDER

_PER_OCTAVE = 8
"""The thresholds are taken from a ladder with so many rungs to a factor of 2."""

_RUNG = 0.9871
"""One of them. It is no round number, so that the cells of a regular mesh do not tie with any."""

_RIM = 4
"""The first level also takes the neighbours of a cell that is this far above its threshold. Its
error arises at its rim, and would be larger in a smaller cell."""

_FEW = 0.15
"""A level is mild if no more than this share of it needs more than one product. One that is mostly
the rim of much smaller cells has its error in one place, where that is far above its mean."""

_SCATTERED = 1.4, 0.04
"""A mild level is charged so many times its work, and this share of a whole product. Its cells lie
all over the fields, and reach the damping. Many others are almost as stiff, so the step also grows
less than the estimates say. Both numbers are measured on the benchmarks' basins."""

_HIGHEST_DEGREE = 24
_WHOLE_PRODUCT = 1.2
_TRANSFER = 0.4
"""The work for each unknown of a product on the whole mesh, and of entering and leaving a level,
over that of a level's product."""

_WHOLE_CALL = 1500
_CALL = 50
"""The unknowns that those two products are worth however few they have. Python calls the first."""

_LEAST_GAIN = 1.1
"""A smaller gain is within the count's error, and is not worth the set-up."""


LARGEST_RATIO = {8: 1e5, 4: 500}
"""By the bytes of a scalar, about the most that the long step may be over the global one. Rounding
in a level grows as its square."""


class Choice(NamedTuple):
    """Some levels.

    Attributes:
        thresholds: For each level, from the outermost: the `cell_eigenvalues` above which a cell
            is in it.
        orders: The order that each needs at the longest step.
        gain: About how many times faster they make the run.
    """

    thresholds: list[float]
    orders: list[int]
    gain: float


_NO_LEVEL = Choice([], [], 1.0)


def depths(disc: Discretisation, eigenvalues: Array, thresholds: list[float]) -> Array:
    """How many levels each owned cell is in. Collective."""
    if not thresholds:
        return np.zeros(len(eigenvalues), int)
    inner = np.searchsorted(thresholds[1:], eigenvalues)
    return np.where(_with_rim(disc, eigenvalues) > thresholds[0], 1 + inner, 0)


def cheapest(
    medium: Medium,
    order: int,
    least_gain: float = _LEAST_GAIN,
    spares_pml: bool = True,
) -> Choice:
    """The levels for a method of some order, or none if they gain too little. Collective."""
    disc, eigenvalues = medium.disc, medium.cell_eigenvalues
    comm, order = disc.space.comm, 2 if order <= 2 else 4
    least = comm.allreduce(eigenvalues.min(initial=np.inf), min)
    largest = comm.allreduce(eigenvalues.max(initial=0), max)
    least = max(least, largest / LARGEST_RATIO[disc.space.dtype.itemsize] ** 2)
    if spares_pml:
        least = comm.allreduce(_beside_pml(disc, eigenvalues).max(initial=least), max)
    if largest < least_gain**2 * least:
        return _NO_LEVEL
    low, high = np.ceil(_PER_OCTAVE * np.log2(np.array([least, largest]) / _RUNG))
    ladder = _Ladder(medium, _RUNG * 2 ** (np.arange(low, high + 1) / _PER_OCTAVE))

    # Which inner levels are negligible depends on the long step, so a first pass finds that.
    choice = ladder.best(order, longest=np.inf)
    if order > 2 and choice.thresholds:
        choice = ladder.best(order, longest=choice.thresholds[0])
    return choice if choice.gain >= least_gain else _NO_LEVEL


class _Ladder:
    """What a level would hold and cost, for each of some thresholds. Making one is collective."""

    def __init__(self, medium: Medium, rungs: Array) -> None:
        disc, eigenvalues = medium.disc, medium.cell_eigenvalues
        self._rungs = rungs
        comm, work = disc.space.comm, work_of_cells(disc)
        volumes = disc.space.by_cell(lambda group: group.det.mean(axis=1))
        volumes /= comm.allreduce(volumes.sum())
        self._whole = _WHOLE_CALL + _WHOLE_PRODUCT * comm.allreduce(work.sum())

        def above(values: Array, weights: Array) -> Array:
            """For each rung, the weight of the cells whose values are above it."""
            sums = np.bincount(np.searchsorted(rungs, values), weights, len(rungs) + 1)
            sums = sums.astype(float)  # On a rank with no cell they are integers.
            comm.Allreduce(MPI.IN_PLACE, sums)
            return np.cumsum(sums[::-1])[::-1][1:]

        def product_costs(values: Array) -> Array:
            with_halo = above(disc.pairs.around(np.maximum, values), work)
            return _CALL + (1 - HALO_SHARE) * above(values, work) + HALO_SHARE * with_halo

        with_rim = _with_rim(disc, eigenvalues)
        self._inner = product_costs(eigenvalues), above(eigenvalues, volumes)
        self._outermost = product_costs(with_rim), above(with_rim, volumes)
        far_above = above(eigenvalues / OF_ORDER[2].of_degree(1).reach, work)
        is_mild = far_above < _FEW * above(with_rim, work)
        self._is_hidden = is_mild & is_hidden(medium, self._outermost[1], rungs)
        # The long step samples the waves, so it must be one that most of the mesh resolves.
        self._is_too_low = above(eigenvalues, work) > comm.allreduce(work.sum()) / 2

    def best(self, order: int, longest: float) -> Choice:
        """By dynamic programming, from the innermost level outwards.

        `longest` is the outermost threshold that is assumed in judging the inner levels' errors.
        """
        rungs, top = self._rungs, len(self._rungs) - 1
        # For each rung: the cost of bringing all eigenvalues down to it, and the next rung inside.
        costs, following = np.zeros(top + 1), np.full(top + 1, top)

        def best_level(
            i: int, product: float, own_order: int, highest: int = _HIGHEST_DEGREE
        ) -> tuple[float, int]:
            degrees = OF_ORDER[own_order].degree_for(rungs[i + 1 :] / rungs[i])
            options = (degrees + _TRANSFER) * product + (degrees + 1) * costs[i + 1 :]
            options[degrees > highest] = np.inf
            return options.min(), i + 1 + int(options.argmin())

        products, shares = self._inner
        orders = np.where(is_negligible(shares, rungs, longest), 2, order)
        for i in reversed(range(top)):
            costs[i], following[i] = best_level(i, products[i], orders[i])
        products, shares = self._outermost
        outer_orders = np.where(is_negligible(shares, rungs, np.inf), 2, order)
        outermost = [best_level(i, products[i], outer_orders[i]) for i in range(top)]
        for i in np.flatnonzero(self._is_hidden[:top]).tolist():
            cost, next_rung = best_level(i, _SCATTERED[0] * products[i], 2, highest=1)
            cost += _SCATTERED[1] * self._whole
            if cost < outermost[i][0]:
                outermost[i], outer_orders[i] = (cost, next_rung), 2

        step_costs = self._whole + np.array([*(cost for cost, _ in outermost), 0])
        gains = self._whole * np.sqrt(rungs[top] / rungs) / step_costs
        gains[self._is_too_low] = 0
        first = int(gains.argmax())
        if first == top:
            return _NO_LEVEL
        inner, i = [], outermost[first][1]
        while i < top:
            inner.append(i)
            i = following[i]
        chosen_orders = [int(outer_orders[first]), *orders[inner].tolist()]
        return Choice(rungs[[first, *inner]].tolist(), chosen_orders, float(gains[first]))


def _beside_pml(disc: Discretisation, eigenvalues: Array) -> Array:
    """For each cell of a PML, the least threshold that keeps a level away from it. Collective.

    A level's short steps make backward waves, which a PML amplifies.
    """
    if not disc.pml:
        return np.zeros(len(eigenvalues))
    return disc.pml.cells * disc.pairs.around(np.maximum, _with_rim(disc, eigenvalues))


def _with_rim(disc: Discretisation, eigenvalues: Array) -> Array:
    return np.maximum(eigenvalues, disc.pairs.around(np.maximum, eigenvalues) / _RIM)
