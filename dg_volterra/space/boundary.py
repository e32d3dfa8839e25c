"""Which kind of condition holds on which piece of the boundary."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..base.parallel import together
from ..mesh import geometry
from ..mesh.facets import FacetPairs
from ..mesh.reference import reference
from ..mesh.regions import TaggedMesh, on_boundary
from ..model.boundaries import PML, Absorbing, Condition, Dirichlet, Neumann


class Boundary:
    """Masks over the `FacetPairs`. They do not depend on the conditions' values.

    Making one is collective.

    Attributes:
        condition: The place in the problem's `bcs` of each piece's condition, or −1.
        dirichlet: Where u is given. That includes the boundary that no condition names.
        prescribed: The part of that which a `Dirichlet` names, so that u need not be zero there.
        neumann: Where sigma·n is given.
        absorbing: Where the boundary absorbs.
        natural: Those two together. The forms have no facet terms there.
        absorbs: Whether any piece on any rank absorbs.
    """

    def __init__(self, msh: TaggedMesh, bcs: Sequence[Condition], pairs: FacetPairs) -> None:
        self._mesh = msh
        self._pairs = pairs
        self.condition = np.full(len(pairs.cell), -1, np.min_scalar_type(-1 - len(bcs)))
        on_facets = [(i, bc) for i, bc in enumerate(bcs) if not isinstance(bc, PML)]
        # A condition for the rest of the boundary must come last.
        for i, bc in sorted(on_facets, key=lambda item: item[1].where is None):
            self._claim(i, bc)

        def of_kind(kind: type) -> Array:
            return np.isin(self.condition, [i for i, bc in on_facets if isinstance(bc, kind)])

        self.prescribed = of_kind(Dirichlet)
        self.neumann = of_kind(Neumann)
        self.absorbing = of_kind(Absorbing)
        self.natural = self.neumann | self.absorbing
        self.dirichlet = pairs.boundary & ~self.natural
        self.absorbs = any(isinstance(bc, Absorbing) for bc in bcs)

    def _claim(self, i: int, bc: Dirichlet | Neumann | Absorbing) -> None:
        """Give `bcs[i]` its pieces, which must exist and have no other condition."""
        comm = self._mesh.comm
        with together(comm):
            chosen = self._selected(bc.where)
            other = self.condition[chosen].max(initial=-1)
            if other >= 0:
                contested = np.flatnonzero(chosen & (self.condition == other))
                middle = self._corners(contested[:1])[0].mean(axis=0)
                at = geometry.place(middle[: self._mesh.topology.dim])
                raise ValueError(f"bcs[{other}] and bcs[{i}] both hold on the facet at {at}")
        if not comm.allreduce(int(chosen.sum())):
            raise ValueError(
                f"bcs[{i}], {type(bc).__name__}({bc.where!r}), selects no facet on the boundary"
            )
        self.condition[chosen] = i

    def _corners(self, index: Array) -> Array:
        msh, pairs = self._mesh, self._pairs
        corners = reference(msh.topology.cell_name(), 1).facet_vertices[pairs.facet[index]]
        return msh.geometry.x[msh.geometry.dofmaps[0][pairs.cell[index, None], corners]]

    def _selected(self, where: Any) -> Array:
        """The mask of the boundary's pieces that a condition's `where` stands for."""
        msh, pairs = self._mesh, self._pairs
        outer = np.flatnonzero(pairs.boundary)
        chosen = np.zeros(len(pairs.cell), dtype=bool)
        if where is None:
            chosen[outer] = self.condition[outer] < 0
        elif isinstance(where, list | tuple | set):
            for part in where:
                chosen |= self._selected(part)
        elif not callable(where):
            chosen[outer] = on_boundary(msh, pairs, where)
        elif len(outer):
            corners = self._corners(outer).reshape(-1, 3)
            marks = np.asarray(where(corners.T))
            if marks.dtype != bool or marks.shape not in ((), (len(corners),)):
                raise ValueError(
                    f"where must return one boolean for each point of x, which has the shape "
                    f"(3, points); got {marks.dtype} of shape {marks.shape}"
                )
            by_facet = np.broadcast_to(marks, len(corners)).reshape(len(outer), -1)
            chosen[outer] = by_facet.all(axis=1)
        return chosen
