"""The loads of point sources."""

from collections.abc import Callable, Sequence

import numpy as np

from ..base.arrays import Array
from ..mesh.locate import checked_points
from ..mesh.regions import TaggedMesh
from ..model.sources import PointSource
from ..space.discretisation import Discretisation
from .amplitudes import Amplitudes
from .places import Places
from .probe import Probe
from .signal import WeightedTimes


def source_points(msh: TaggedMesh, sources: Sequence[PointSource]) -> Array:
    """The points of a user's sources, of shape (sources, dim). Collective."""
    dim = msh.topology.dim
    for source in sources:
        if not isinstance(source, PointSource):
            raise TypeError(f"sources must be a list of PointSource, got {source!r}")
        if len(source.x) < dim or source.x[dim:].any():
            raise ValueError(f"the {source} must have {dim} coordinates on this mesh")
    return checked_points(msh, "sources", np.array([source.x[:dim] for source in sources]))


class PointLoads:
    """The point sources, each as the transpose of a probe at its point x₀. All is collective.

    A force F adds F·v(x₀) to the load. A moment tensor M adds M : Q(v)(x₀), with the scheme's own
    strain Q(v), jumps included. That is the same as taking the projection of M δ(x − x₀) from the
    stress, which is how it is applied. The cell's own gradient of v would not do: it would drive
    the scheme's spurious modes, which in soft ground are larger than the waves.

    Attributes:
        touched: The places in the force to which they add.
        stressed_batches: For each batch of cells, whether a moment tensor may act in it.
    """

    def __init__(
        self, disc: Discretisation, sources: Sequence[PointSource], places: Places
    ) -> None:
        self._disc = disc
        space = disc.space
        found = places.locate_all(source_points(disc.mesh, sources), "source")
        self._values = Probe(space, found, disc.components)
        self.touched = self._values.touched
        self._densities = None
        if disc.kinematics.solid:
            self._densities = Probe(space, found, disc.strains, disc.unit_mass.inverse)
        self.stressed_batches = space.batches_with(found.cells)
        self._stress: Array | None = None
        self._amplitudes = Amplitudes(space.comm, sources, disc.kinematics.shape)

    def add_to(self, force: Callable[[], Array], times: WeightedTimes) -> Array | None:
        """Add the forces to the field that `force` gives, and return the moment tensors' stress.

        That is None if there are none. The next call overwrites it.
        """
        forces, moments = self._amplitudes(times)
        if forces is not None:
            self._values.inject(forces[self._values.points], force())
        if moments is None:
            return None
        assert self._densities is not None
        disc = self._disc
        if self._stress is None:
            self._stress = disc.space.zeros(disc.strains)
        self._stress[self._densities.touched] = 0
        basis = disc.kinematics.table.reshape(disc.strains, -1)
        in_basis = moments[self._densities.points].reshape(-1, basis.shape[1]) @ basis.T
        self._densities.inject(-in_basis, self._stress)
        return self._stress
