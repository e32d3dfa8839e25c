"""Which cells of a solid's mesh hold a fluid, which is a stiffness that resists no shear."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..base import log
from ..base.arrays import Array
from ..base.parallel import everywhere, together
from ..mesh import geometry
from .coefficient import Coefficient, positive_definite

_ROUNDING = 1e-13
"""A Voigt matrix without shear keeps so much of its bulk modulus in the other entries."""


def without_shear(values: Array) -> Array:
    """Whether each stiffness acts on the change of volume alone, which is q's first component."""
    bulk = values[..., 0, 0]
    if values.shape[-1] == 1:
        return np.zeros(bulk.shape, dtype=bool)
    shearless = (bulk > 0) & (np.abs(values[..., 1, 1]) <= _ROUNDING * bulk)
    if shearless.any():
        others = values.reshape(*bulk.shape, -1)[..., 1:]
        shearless &= np.abs(others).max(axis=-1) <= _ROUNDING * bulk
    return shearless


def solid_or_fluid(values: Array) -> Array:
    """Whether each stiffness is positive definite, or is that of a fluid."""
    return positive_definite(values) | without_shear(values)


def _shearless_cells(modulus: Coefficient, of_points: Callable[..., Any]) -> Array:
    """The owned cells with no shear at `np.all` or at `np.any` of their points."""
    return modulus.by_cell(lambda blocks: of_points(without_shear(blocks), axis=1), bool)


class Fluids:
    """The cells that have no shear modulus at any point. It is false if no rank has one.

    Attributes:
        cells: Whether each owned cell is one of them.
    """

    def __init__(self, A: Coefficient, solid: bool) -> None:
        """Collective. `solid` says whether A is a stiffness; the scalar equation has no fluids."""
        self._space = space = A.space
        self.cells = np.zeros(len(space.degrees), dtype=bool)
        self._anywhere = False
        if not solid:
            return
        self.cells = _shearless_cells(A, np.all)
        self._anywhere = not everywhere(space.comm, not self.cells.any())
        in_part = _shearless_cells(A, np.any) & ~self.cells
        if count := space.comm.allreduce(int(in_part.sum())):
            log.warn(
                space.comm,
                "the shear modulus is zero in only a part of %d cells, so they count as solid, and "
                "are of low accuracy; let the mesh follow the fluid's boundary",
                count,
            )

    def __bool__(self) -> bool:
        return self._anywhere

    def require_no_shear(self, modulus: Coefficient, name: str) -> None:
        """Raise unless a modulus leaves these cells fluid. Collective."""
        shears = self.cells & ~_shearless_cells(modulus, np.all)
        with together(self._space.comm):
            if shears.any():
                x = geometry.midpoints(self._space.mesh)[: self._space.dim, shears.argmax()]
                raise ValueError(
                    f"{name} gives the fluid at {geometry.place(x)} a shear stress; let it act on "
                    "the bulk modulus alone there, as a named kernel or Isotropic(bulk, None) does"
                )

    def require_same(self, first: "Fluids") -> None:
        """Raise unless these are the cells of an earlier material's fluids. Collective."""
        changed = self.cells != first.cells
        with together(self._space.comm):
            if changed.any():
                cell = changed.argmax()
                x = geometry.midpoints(self._space.mesh)[: self._space.dim, cell]
                was, now = ("fluid", "solid") if first.cells[cell] else ("solid", "fluid")
                raise ValueError(f"the {was} at {geometry.place(x)} has become a {now}")

    def drop_shear(self, q: Array) -> None:
        """Zero all of a strain but its trace in these cells. The rest holds their slip."""
        if not self.cells.any():
            return
        for group in self._space.groups:
            keeps_shear = group.pack(~self.cells[group.cells] * 1.0)
            group.view(q, self._space.components(q))[:, 1:] *= keeps_shear[:, None, None]
