"""Where each named kernel acts, and on which part of the modulus."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NoReturn

import numpy as np

from ..base.arrays import Array
from ..mesh.regions import TaggedMesh, owned_cells
from ..symbolic.scalars import Expr
from .data import at_midpoints
from .kernels import Kernel, RelaxationKernel
from .kernels.parameters import Cellwise

_FEW_KERNELS = 16
"""Up to this many kernels on one modulus stay apart, which costs little."""


@dataclass(frozen=True)
class Relaxing:
    """A named kernel's share of B: −K(t − s) · modulus, in some cells.

    Attributes:
        kernel: K.
        mesh: The problem's mesh.
        cells: The owned cells where it holds, or None for all.
        modulus: The part of A that relaxes, or None for all of it.
    """

    kernel: RelaxationKernel
    mesh: TaggedMesh
    cells: Array | None
    modulus: Expr | None

    @property
    def mask(self) -> Array | None:
        """For each owned cell, whether it is one of `cells`; or None for all."""
        if self.cells is None:
            return None
        mask = np.zeros(owned_cells(self.mesh), dtype=bool)
        mask[self.cells] = True
        return mask

    def holds_in(self, cells: Array) -> Array:
        """Whether it holds in each of some owned cells."""
        return np.ones(len(cells), bool) if self.cells is None else np.isin(cells, self.cells)


class KernelsByRegion(RelaxationKernel):
    """The kernels of regions that do not overlap, as one kernel on all of the owned cells."""

    def __init__(self, shares: list[Relaxing]) -> None:
        self.shares = shares

    def __repr__(self) -> str:
        return f"the kernels of {len(self.shares)} regions"

    @property
    def needs_horizon(self) -> bool:
        """Whether any region's kernel does."""
        return any(share.kernel.needs_horizon for share in self.shares)

    def exponentials(
        self, dt: float, T: float | None, tolerance: float, cellwise: Cellwise
    ) -> tuple[Array, Array]:
        """Each cell has the terms of its own region's kernel, padded with g = 0."""
        msh = self.shares[0].mesh
        series = []
        for share in self.shares:
            assert share.cells is not None
            in_region = partial(at_midpoints, msh, share.cells)
            series.append(share.kernel.exponentials(dt, T, tolerance, in_region))
        g = np.zeros((max(len(weights) for weights, _ in series), owned_cells(msh)))
        tau = np.ones_like(g)
        for share, (weights, times) in zip(self.shares, series, strict=True):
            g[: len(weights), share.cells] = weights
            tau[: len(times), share.cells] = times
        return g, tau

    def _integral(self, t: Array) -> NoReturn:
        raise ValueError(f"{self!r} have no single curve")

    def _transform(self, omega: Array) -> NoReturn:
        raise ValueError(f"{self!r} have no single curve")


def by_modulus(shares: Sequence[Relaxing]) -> list[list[Relaxing]]:
    """The shares, in lists that relax one modulus each."""
    lists: dict[int, list[Relaxing]] = {}
    for share in shares:
        lists.setdefault(id(share.modulus), []).append(share)
    return list(lists.values())


def gathered(shares: Sequence[Relaxing]) -> list[Relaxing]:
    """The same B in few shares, since a solver works on the whole mesh for each.

    A `Kernel` stays alone: if exponentials do not fit it, it needs a history of its own.
    """
    groups = by_modulus([share for share in shares if not isinstance(share.kernel, Kernel)])
    many = {id(group[0].modulus): group for group in groups if len(group) > _FEW_KERNELS}
    alone = [s for s in shares if isinstance(s.kernel, Kernel) or id(s.modulus) not in many]
    joined = [
        Relaxing(KernelsByRegion(group), group[0].mesh, cells=None, modulus=group[0].modulus)
        for group in many.values()
    ]
    return alone + joined
