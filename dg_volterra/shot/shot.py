"""One experiment on a discretisation."""

import math
from collections.abc import Iterator
from typing import Any

from ..base import log
from ..base.arrays import Array
from ..base.time_grid import TimeGrid
from ..model.boundaries import Dirichlet, Neumann
from ..model.problem import Problem
from ..model.samples import Samples, samples_in
from ..space.discretisation import Discretisation
from ..space.projection import project
from .load import Load
from .places import Places
from .receivers import Receivers


class DiscreteShot:
    """A problem's loads and initial data, with receivers. It depends on no material.

    All of it is collective.

    Attributes:
        problem: Of which it reads f, the boundary values, the sources, u0 and u1.
        load: What drives the equation.
        receivers: Where it is recorded.
    """

    def __init__(
        self,
        disc: Discretisation,
        problem: Problem,
        receivers: Any = None,
        places: Places | None = None,
    ) -> None:
        """`places` may know already where the sources and the receivers lie."""
        self._disc = disc
        self.problem = problem
        self.load = Load(disc, problem, places)
        self.receivers = Receivers(disc.mesh, receivers, places)

    def reload(self) -> None:
        """Take up new values of the constants and functions in f and on the boundary."""
        self.load = Load(self._disc, self.problem)

    def warn_of_surprises(self, grid: TimeGrid) -> None:
        """Warn if the steps would see another function of time than some samples describe."""
        T = math.inf if grid.steps is None else grid.steps * grid.dt
        for owner, samples in self._samples():
            if surprise := samples.surprise(grid.dt, T):
                log.warn(self._disc.space.comm, "the samples of %s %s", owner, surprise)
                return

    def _samples(self) -> Iterator[tuple[str, Samples]]:
        """All the problem's samples, each with what to call its owner."""
        problem = self.problem
        for source in problem.sources:
            if isinstance(source.amplitude, Samples):
                yield f"the {source}", source.amplitude
        values = problem.values_of(Dirichlet) | problem.values_of(Neumann)
        data = {"f": problem.f} | {f"bcs[{i}]": value for i, value in values.items()}
        for owner, expression in data.items():
            for samples in samples_in(expression):
                yield owner, samples

    def initial_displacement(self) -> Array:
        """The L2 projection of u0, as a new field."""
        return project(self._disc, "u0", self.problem.u0)

    def initial_velocity(self) -> Array:
        """That of u1."""
        return project(self._disc, "u1", self.problem.u1)
