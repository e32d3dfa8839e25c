"""The error that a cell of some degree leaves in the traces.

`docs/theory/resolution.md` derives the terms. Their factors are measured.
"""

import numpy as np

from ..base.arrays import Array
from ..base.parallel import everywhere
from ..space.space import MAX_DEGREE
from .cells import Cells
from .speeds import Speeds
from .survey import Survey

_SIZE = {"triangle": 0.78, "tetrahedron": 0.68}
"""A simplex approximates a wave as well as a cube does whose edge is this share of its longest."""

_REACH = 1.5
"""A point's strain depends on the cells whose middles are within so many times their size."""

_NEAREST = 4
"""A receiver counts as at least so many cells from a source. Nearer, a degree helps little."""

_HOLDS = 0.88
"""A cell may hold a point that is within so many times its size of its middle."""

_TAIL = 0.3
"""How fast the shortest wavelength in a tail, over 2π, grows with the depth."""

_TAIL_CELLS = 8
"""So many cells deep, any degree resolves it."""


def bessel(n: int | Array, x: Array) -> Array:
    """A rising bound on the spherical Bessel function j_n(x), which it follows while x < n.

    Times 2n + 1, that is the n-th Legendre coefficient of a wave whose phase spans 2x in a cell.
    """
    odd_products = np.cumprod(2.0 * np.arange(MAX_DEGREE + 2) + 1)
    return x**n / odd_products[n] * np.exp(-np.minimum(x**2 / (2 * n + 3), n) / 2)


class SpatialErrors:
    """The estimates for the owned cells, for a run up to T. Making them is collective."""

    def __init__(
        self, cells: Cells, speeds: Speeds, survey: Survey, omega: float, T: float
    ) -> None:
        sizes = cells.sizes * _SIZE.get(cells.shape.cell, 1)
        lengths = speeds.slowest / omega
        # Scholte's wave runs at about a solid's S speed, and is as strong in the fluid beside it.
        in_solids = np.where(speeds.is_fluid, np.inf, lengths)
        lengths = np.minimum(lengths, _with_tails(cells, in_solids, speeds.is_fluid))
        self._half_phase = (sizes / lengths / 2).clip(max=1e6)
        self._radians = omega * T

        # The rounding keeps a cell that is just at the reach on one side of it, on any partition.
        to_source = (cells.distances(survey.sources) / sizes).round(6)
        to_receiver = (cells.distances(survey.receivers) / sizes).round(6)
        self._offset = np.maximum(to_source + to_receiver, _NEAREST)
        self._gradients = survey.has_moments + survey.records_gradient
        at_moment = survey.has_moments & (to_source <= _REACH)
        at_gradient = survey.records_gradient & (to_receiver <= _REACH)
        softness = np.maximum(speeds.p_over_s**2, 3)
        factors = np.maximum(0.15 * cells.shape.dim * at_moment, 0.7 * at_gradient)
        self._gradient_factor = softness * factors

        # Any other tail is weak, and matters only where it is sent from or recorded.
        tails = _with_tails(cells, lengths, np.ones(cells.count, bool))
        holds_point = np.minimum(to_source, to_receiver) <= _HOLDS
        self._tail_share = 0.5 * (tails / lengths) ** 2 * (holds_point & (tails < lengths))
        self._half_phase_of_tail = (sizes / tails / 2).clip(max=1e6)
        self._across_layer = cells.across_layer.clip(min=1)

    def at(self, p: int | Array) -> Array:
        """The traces' relative error at degree p, if all cells were like each one."""
        own = self._at_points(p, self._half_phase)
        tail = self._tail_share * self._at_points(p, self._half_phase_of_tail)
        speed = (0.1 + 0.4 / p**2) * (2 * p + 1) * bessel(p, self._half_phase) ** 2
        phase = speed * self._radians / np.sqrt(4 * p + 3)

        multipoles = (4 * self._offset) ** -(p + 1.0 - min(self._gradients, 1))
        evanescent = 0.008 * 25**self._gradients * (p + 0.5) ** (4 - 2 * self._offset)
        reflection = 0.7 * (2 * self._across_layer) ** (-1.0 * p)
        return np.linalg.norm([own, tail, phase, multipoles, evanescent, reflection], axis=0)

    def _at_points(self, p: int | Array, half_phase: Array) -> Array:
        """The error with which a wave is sent or recorded."""
        return np.hypot(
            1.5 * bessel(p + 1, half_phase), self._gradient_factor * bessel(p, half_phase)
        )

    def least_degrees(self, tolerance: float) -> Array:
        """The lowest from which on all meet a tolerance, or else the highest."""
        degrees = np.full(len(self._half_phase), MAX_DEGREE)
        for p in range(MAX_DEGREE - 1, 0, -1):
            degrees[(degrees == p + 1) & (self.at(p) <= tolerance)] = p
        return degrees


def _with_tails(cells: Cells, lengths: Array, open_cells: Array) -> Array:
    """Wavelengths over 2π, shortened in the `open_cells` that are near slower ones. Collective.

    A slow wave that runs along an interface has a tail on the fast side. The shorter it is, the
    sooner that dies away.
    """
    pairs = cells.pairs
    if cells.shape.dim == 1 or everywhere(cells.comm, not open_cells.any()):
        return lengths
    gaps = np.linalg.norm(cells.midpoints[pairs.cell] - pairs.across(cells.midpoints), axis=1)
    in_tail = np.zeros(cells.count, bool)
    for _ in range(_TAIL_CELLS):
        grown = pairs.across(lengths) + _TAIL * gaps * pairs.across(in_tail)
        offered = pairs.by_cell(np.minimum, grown)
        shorter = open_cells & (offered < (1 - 1e-9) * lengths)
        if everywhere(cells.comm, not shorter.any()):
            break
        lengths = np.where(shorter, offered, lengths)
        in_tail |= shorter
    return lengths
