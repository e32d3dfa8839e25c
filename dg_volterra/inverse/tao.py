"""PETSc's optimisers, on vectors of which each rank has its own part."""

from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from ..base.arrays import Array
from ..base.parallel import together
from ..base.signals import Guard
from .controls import Controls
from .ensemble import Ensemble

_REDUCTION = 1e-6
"""By default TAO stops when the gradient has fallen by this factor."""


class Distribution:
    """Carries own vectors of `Controls` to and from PETSc's. All of it is collective.

    A PETSc vector lives on all the groups' ranks, and the first group holds its entries. So there
    is one optimiser. With one in each group, rounding could make them stop at different times.
    """

    def __init__(self, controls: Controls, ensemble: Ensemble) -> None:
        self.comm = ensemble.whole
        self._controls = controls
        self._ensemble = ensemble
        self._held = slice(len(controls.places) if ensemble.number == 0 else 0)

    def vector(self, own: Array) -> PETSc.Vec:
        """A new one with these values, which all groups have."""
        held = own[self._held]
        vector = PETSc.Vec().createMPI((len(held), self._controls.size), comm=self.comm)
        vector.array_w[:] = held
        return vector

    def own(self, name: str, vector: PETSc.Vec) -> Array:
        """This rank's part of one, in every group."""
        places = self._controls.places
        with together(self.comm):
            if (vector.local_size, vector.size) != (len(places[self._held]), self._controls.size):
                raise ValueError(f"{name} is not laid out like the objective's distributed vectors")
        if self._ensemble.size == 1:
            return vector.array_r.copy()
        whole = np.zeros(self._controls.size)
        whole[places[self._held]] = vector.array_r
        return self._ensemble.whole.allreduce(whole)[places]

    def set_to_sum(self, vector: PETSc.Vec, own: Array) -> None:
        """Give one the sum over the groups."""
        if self._ensemble.size > 1:
            own = self._ensemble.summed(self._controls.whole(own))[self._controls.places]
        vector.array_w[:] = own[self._held]


class Tao(PETSc.TAO):
    """A TAO that raises what its callbacks raise, and that leaves its solution in the controls.

    It sees the misfit over its first value. PETSc has absolute thresholds, in its line searches and
    its quasi-Newton updates, which a misfit in SI units may be below from the start.
    """

    def attach(
        self,
        controls: Controls,
        distribution: Distribution,
        evaluate: Callable[[Array], tuple[float, Array | None]],
    ) -> None:
        """Create it. `evaluate` takes an own vector to the misfit and this group's gradient."""
        unit = 0.0

        def value_and_gradient(_: PETSc.TAO, x: PETSc.Vec, gradient: PETSc.Vec) -> float:
            nonlocal unit
            value, own = evaluate(distribution.own("x", x))
            assert own is not None
            unit = unit or abs(value) or 1.0
            distribution.set_to_sum(gradient, own / unit)
            return value / unit

        self._controls, self._distribution = controls, distribution
        self.create(distribution.comm)
        self.setType("bqnls")
        self.setTolerances(gatol=0, grtol=0, gttol=_REDUCTION)
        self.setSolution(distribution.vector(controls.own()))
        self.setObjectiveGradient(value_and_gradient)

    def solve(self, x: PETSc.Vec | None = None) -> None:
        """Minimise. On several ranks, a signal waits for the objective's next step."""
        comm = self._distribution.comm
        guard = Guard(waits=comm.size > 1)
        with guard:
            try:
                super().solve(x)
            except PETSc.Error as wrapped:
                cause, wrapped.__cause__ = wrapped.__cause__, None  # Or each leads to the other.
                if cause is None:
                    raise
                raise cause from cause.__cause__
            with together(comm):
                guard.deliver()
        self._controls.assign(self._distribution.own("x", self.getSolution()))
