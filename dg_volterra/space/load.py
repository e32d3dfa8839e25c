"""What drives the equation: the load vector F(t), and the values of u on the boundary."""

import numpy as np

from ..base.arrays import Array, join
from ..model.boundaries import Dirichlet, Neumann
from .discretisation import Discretisation
from .fields import Moments
from .rim import RimData
from .signal import Signal
from .sources import PointLoads


class Load:
    """∫ f v, the Neumann data and the point sources. Everything here is collective.

    Each method takes pairs (weight, t), and gives the weighted sum over those times.
    """

    def __init__(self, scheme: Discretisation) -> None:
        self._scheme = scheme
        integrate = Moments(scheme.space, "f", scheme.components)
        self._body, self._points = Signal("f", scheme.problem.f, integrate), PointLoads(scheme)
        self._wall = RimData(scheme, scheme.boundary.driven, Dirichlet)
        self._traction = RimData(scheme, scheme.boundary.pulled, Neumann)
        if self._traction:
            trace = self._traction.rim.trace(scheme.components)
            self._touched = np.unique(trace.indices)
            self._tested = trace[:, self._touched].T.tocsr()

    def __bool__(self) -> bool:
        return bool(self._body or self._points or self._traction)

    def __call__(self, out: Array, *samples: tuple[float, float]) -> None:
        """Set `out`, which started as zeros and which only this writes to, to F."""
        parts = []
        if self._points:
            parts.append(
                (self._points.index, sum(weight * self._points(t) for weight, t in samples))
            )
        if self._traction:
            parts.append(
                (
                    self._touched,
                    self._tested @ (self._traction(samples) * self._traction.rim.ds).ravel(),
                )
            )
        if self._body:
            self._body(out, samples)
        else:
            for index, _ in parts:
                out[index] = 0
        for index, values in parts:
            out[index] += values

    def wall(self, *samples: tuple[float, float]) -> Array | None:
        """u at the points of the driven boundary's `Rim`, or None if it is zero throughout."""
        return self._wall(samples) if self._wall else None

    def wall_work(self, wall: Array, u: Array, z: Array) -> float:
        """∫ g (Z·n − C11 (U − g)) on the driven boundary, where u = g."""
        scheme, rim = self._scheme, self._wall.rim
        slip = (rim.trace(scheme.components) @ u).reshape(wall.shape) - wall
        stress = (rim.trace(scheme.strains) @ z).reshape(scheme.strains, len(rim.ds))
        normals = join([p.normals for p in rim.sets]).reshape(-1, scheme.space.dim)
        traction = np.einsum("sci,sp,pi->cp", scheme.problem.kinematics.table, stress, normals)
        return scheme.space.dot(
            (wall * rim.ds).ravel(), (traction - rim.spread(scheme.penalty) * slip).ravel()
        )
