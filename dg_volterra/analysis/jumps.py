"""The facet terms of the energy norm, on conforming and hanging facets."""

import numpy as np
from dolfinx import fem

from ..base.arrays import Array
from ..space.discretisation import Discretisation
from ..space.pieces import pieces
from ..symbolic.points import Points
from ..symbolic.program import Program


class Jumps:
    """J(e_u, e_u) + J1(e_sigma, e_sigma), for an exact u whose u and sigma·n do not jump."""

    def __init__(self, scheme: Discretisation, exact_u: Program) -> None:
        """Collective."""
        faces, space, flux = scheme.faces, scheme.space, scheme.flux
        self._faces, self._space, self._exact = faces, space, exact_u
        everything = np.ones(len(faces.cell), dtype=bool)
        self._pieces = list(pieces(scheme, everything, faces.across(space.degrees)))
        # An interior piece is listed from both of its sides.
        self._C11 = scheme.penalty * np.where(faces.boundary, 1, 0.5)
        self._C22 = faces.least(flux.C22) * np.where(faces.boundary, 0, 0.5)

    def __call__(self, u: fem.Function, sigma: fem.Function, t: float) -> float:
        """The sum at time t. Collective."""
        total = 0.0
        for piece, du, dz in zip(self._pieces, self._jumps(u), self._jumps(sigma), strict=True):
            if piece.boundary:
                cells = self._faces.cell[piece.index]
                exact = Points(self._space.mesh, cells, piece.mine.cell_points)
                values = exact.values(self._exact, t=t)
                du = du - values.reshape(*values.shape[:2], -1)
            dz = (dz.reshape(*du.shape, -1) * piece.normals[:, :, None]).sum(axis=-1)
            for C, jump in ((self._C11, du), (self._C22, dz)):
                total += float(C[piece.index] @ (piece.ds * (jump**2).sum(axis=-1)).sum(axis=-1))
        return self._space.comm.allreduce(total)

    def _jumps(self, field: fem.Function) -> list[Array]:
        """This side's values less the far side's, as (pieces, points, components). Collective."""
        V, faces = field.function_space, self._faces
        dofs = field.x.array.reshape(-1, V.dofmap.bs)[V.dofmap.list[: len(self._space.degrees)]]
        beyond = faces.across(dofs)

        def table(points: Array) -> Array:
            return V.element.basix_element.tabulate(0, np.ascontiguousarray(points))[0, :, :, 0]

        return [
            table(p.mine.cell_points) @ dofs[faces.cell[p.index]]
            - (0 if p.boundary else table(p.theirs.cell_points) @ beyond[p.index])
            for p in self._pieces
        ]
