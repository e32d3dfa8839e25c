"""What the choice needs to know of the mesh: sizes, neighbours, and where a degree may change."""

import basix
import numpy as np

from ..base.arrays import Array, chunks
from ..base.lazy import scipy, sparse
from ..base.parallel import everywhere, together
from ..mesh import geometry
from ..mesh.facets import pair_facets
from ..mesh.reference import reference
from ..mesh.regions import TaggedMesh, owned_cells
from ..model.problem import Problem
from ..space.pml_region import PMLRegion
from ..symbolic.points import Points, coordinate_element

_FLAT = 5e-12
"""The variation of n ds on a flat facet. It is half of what `mortars_are_flat` allows."""

_FEW_POINTS = 16
"""So many are searched sooner than SciPy's k-d tree is imported."""


class Cells:
    """The owned cells. Making them is collective, and so is whatever looks at neighbours.

    Attributes:
        shape: The reference cell, with polynomials of degree 1.
        midpoints: Of shape (cells, dim).
        sizes: Each one's longest edge.
        widths: About its least height.
        across_layer: How many like it would span the PML that it is in, or inf.
        pairs: Which cell faces which.
    """

    def __init__(self, problem: Problem) -> None:
        self.mesh = msh = problem.mesh
        self.comm = msh.comm
        self.shape = reference(msh.topology.cell_name(), 1)
        self.pairs = pairs = pair_facets(msh)
        self.midpoints = geometry.midpoints(msh)[: self.shape.dim].T
        self.count = owned_cells(msh)
        corners = geometry.vertices(msh)
        edges = basix.topology(msh.basix_cell())[1]
        lengths = [np.linalg.norm(corners[:, a] - corners[:, b], axis=1) for a, b in edges]
        self.sizes = np.max(lengths, axis=0)
        with together(self.comm):
            det, adjugate = geometry.metric(
                Points(msh, np.arange(self.count), geometry.centre(msh))
            )
            bent = self._bent_facets(msh)
        areas = np.linalg.norm(self.shape.normals @ adjugate[:, 0], axis=2)
        self.widths = det[:, 0] / np.sqrt((areas**2).sum(axis=1) / (2 * self.shape.dim))

        self.across_layer = np.full(self.count, np.inf)
        pml = PMLRegion(msh, problem.bcs)
        for side, layer in pml.sides.items():
            inside = pml.cells_of[side]
            counts = layer.width / np.ptp(corners[inside, :, side // 2], axis=1)
            self.across_layer[inside] = np.minimum(self.across_layer[inside], counts)

        theirs = pairs.across(bent)[np.arange(len(pairs.cell)), pairs.other_facet]
        self._tied = (bent[pairs.cell, pairs.facet] | theirs) & ~pairs.boundary

    def _bent_facets(self, msh: TaggedMesh) -> Array:
        """For each cell and facet, whether that is curved or not a parallelogram."""
        shape = self.shape
        bent = np.zeros((self.count, len(shape.normals)), bool)
        order = coordinate_element(msh).degree
        if shape.dim == 1 or (order == 1 and shape.cell != "hexahedron"):
            return bent
        points = np.vstack([shape.facet.vertices, reference(shape.facet.cell, order - 1).points])
        for part in chunks(self.count, 9 * len(points)):
            cells = np.arange(self.count)[part]
            for facet in range(len(shape.normals)):
                normals = geometry.facet_normals(msh, cells, shape, facet, points)
                variation = np.ptp(normals, axis=1).max(axis=1)
                bent[part, facet] = variation > _FLAT * np.abs(normals).max(axis=(1, 2))
        return bent

    def distances(self, points: Array) -> Array:
        """From each cell's middle to the nearest of some points, or inf if there are none."""
        if len(points) > _FEW_POINTS:
            return scipy.spatial.KDTree(points).query(self.midpoints)[0]
        nearest = np.full(self.count, np.inf)
        for x in points:
            nearest = np.minimum(nearest, np.linalg.norm(self.midpoints - x, axis=1))
        return nearest

    def tied(self, degrees: Array) -> Array:
        """The least degrees from these up that change only across flat facets.

        A change across any other would cost the whole run its compiled routine.
        """
        pairs = self.pairs
        if everywhere(self.comm, not self._tied.any()):
            return degrees
        local = self._tied & (pairs.neighbour >= 0)
        links = np.ones(local.sum(), bool), (pairs.cell[local], pairs.neighbour[local])
        graph = sparse.coo_array(links, (self.count, self.count))
        count, cluster = sparse.csgraph.connected_components(graph)
        while True:  # Each round crosses one more border between ranks.
            highest = np.zeros(count, degrees.dtype)
            np.maximum.at(highest, cluster, degrees)
            np.maximum.at(
                highest, cluster[pairs.cell[self._tied]], pairs.across(degrees)[self._tied]
            )
            if everywhere(self.comm, (highest[cluster] == degrees).all()):
                return degrees
            degrees = highest[cluster]
