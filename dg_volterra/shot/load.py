"""What drives the equation: the load vector F(t), and the values of u on the boundary."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array, join
from ..base.sparse import narrowed
from ..model.boundaries import Dirichlet, Neumann
from ..model.problem import Problem
from ..space.discretisation import Discretisation
from ..space.projection import Moments
from ..symbolic.scalars import Expr
from .boundary_data import BoundaryData
from .places import Places
from .signal import Signal, WeightedTimes
from .sources import PointLoads


class Forcing(NamedTuple):
    """The data of a right side. None stands for zero.

    Attributes:
        force: The field F, which is ∫ f v with the Neumann data and the point forces.
        dirichlet: u at the points of the discretisation's `prescribed_boundary`.
        stress: What moment tensors add to Z.
        stressed_batches: For each batch of cells, whether that stress may be nonzero.
        time: The time for which it stands, if that is known.
    """

    force: Array | None = None
    dirichlet: Array | None = None
    stress: Array | None = None
    stressed_batches: Array | None = None
    time: float | None = None


def first_change_of(dt: float) -> WeightedTimes:
    """The one-sided difference that gives k g'(0), for data g and the step k."""
    return [(-3, 0), (4, dt / 2), (-1, dt)]


class Load:
    """Gives the `Forcing` at any time. Everything here is collective."""

    def __init__(
        self, disc: Discretisation, problem: Problem, places: Places | None = None
    ) -> None:
        self._disc = disc
        self._body = Signal("f", problem.f, Moments(disc.space, "f", disc.components))
        self._points = None
        if problem.sources:
            self._points = PointLoads(disc, problem.sources, places or Places(disc.mesh))
        self._dirichlet = None
        if values := problem.values_of(Dirichlet):
            self._dirichlet = BoundaryData(disc, disc.prescribed_boundary, values)
        self._traction = None
        if values := problem.values_of(Neumann):
            self._traction = _Traction(disc, values)
        local_loads = (part for part in (self._points, self._traction) if part is not None)
        self._touched = join([part.touched for part in local_loads], np.int64)
        self._force: Array | None = None

    def at(self, t: float) -> Forcing:
        """The forcing at one time. The next call overwrites its fields."""
        return self.summed(((1, t),))

    def summed(self, times: WeightedTimes) -> Forcing:
        """A weighted sum of the forcing at some times, such as a mean or a difference, likewise."""
        if self._body:
            self._body(self._force_field(), times)
        elif self._force is not None:  # Only these entries are ever changed, which saves a sweep.
            self._force[self._touched] = 0
        if self._traction is not None:
            self._traction.add_to(self._force_field(), times)
        stress = batches = None
        if self._points is not None:
            stress = self._points.add_to(self._force_field, times)
            batches = self._points.stressed_batches
        time = 0.0
        for weight, t in times:
            time += weight * t
        return Forcing(self._force, self.dirichlet(times), stress, batches, time)

    def dirichlet(self, times: WeightedTimes) -> Array | None:
        """The boundary values alone."""
        return None if self._dirichlet is None else self._dirichlet(times)

    def release(self) -> None:
        """Free the field that holds the force, until it is needed again."""
        self._force = None

    def _force_field(self) -> Array:
        """It is made on first use, so that a step with no force reads no field of zeros."""
        if self._force is None:
            self._force = self._disc.space.zeros(self._disc.components)
        return self._force


class _Traction:
    """∫ g v on the boundary where sigma·n = g is not zero.

    Attributes:
        touched: The places in a field to which it adds.
    """

    def __init__(self, disc: Discretisation, values: Mapping[int, Expr]) -> None:
        quadrature = disc.boundary_quadrature(np.isin(disc.boundary.condition, list(values)))
        self._data = BoundaryData(disc, quadrature, values)
        self._ds = quadrature.ds
        self.touched, trace = narrowed(quadrature.trace(disc.components))
        self._tested = trace.T.tocsr()

    def add_to(self, force: Array, times: WeightedTimes) -> None:
        force[self.touched] += self._tested @ (self._data(times) * self._ds).ravel()
