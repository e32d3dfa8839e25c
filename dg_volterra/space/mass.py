"""The forms that couple no two cells, as blocks: m, 𝒜, 𝒜2 and ℬ."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..base.arrays import Array, join
from ..base.lazy import sparse as sp
from .space import Group, Space


def blocks(group: Group, values: Array, cells: Array | slice = slice(None)) -> Array:
    """∫ values φ_i φ_j in each cell, for values of shape (cells or 1, points or 1, r, r).

    The shape is (cells, 1 or dofs, r, r) where the dofs do not couple, and otherwise
    (cells, dofs, dofs, r, r).
    """
    weighted = (values * group.det[..., None, None])[cells]
    if weighted.shape[1] == 1 or group.reference.tensor:
        return weighted
    basis = group.reference.to_points
    pairs = basis[:, :, None] * basis[:, None, :]
    return np.tensordot(weighted, pairs, (1, 0)).transpose(0, 3, 4, 1, 2)


def product(packed: Array, field: Array, out: Array | None = None) -> Array:
    """Packed scalar blocks times a group's part of a field."""
    if packed.ndim == 3:
        return np.multiply(packed[:, None], field, out=out)
    return np.einsum("bijl,bcjl->bcil", packed, field, out=out)


class Mass:
    """The form ∫ c u v for a scalar c, or its inverse."""

    def __init__(self, space: Space, parts: list[Array]) -> None:
        """`parts` holds each group's blocks: (cells, 1), (cells, dofs) or (cells, dofs, dofs)."""
        self.space = space
        self.parts = parts

    @classmethod
    def of(cls, space: Space, values: list[Array] | None = None) -> Mass:
        """The form for a `Coefficient`'s values, or for c = 1."""
        values = values or [np.ones((1, 1, 1, 1))] * len(space.groups)
        parts = [blocks(group, c)[..., 0, 0] for group, c in zip(space.groups, values, strict=True)]
        return cls(space, parts)

    @cached_property
    def inverse(self) -> Mass:
        """The inverse, which is cell-wise too."""
        return Mass(self.space, [1 / p if p.ndim == 2 else np.linalg.inv(p) for p in self.parts])

    @cached_property
    def packed(self) -> list[Array]:
        """Each group's blocks, in batches."""
        return [g.pack(p, repeat=True) for g, p in zip(self.space.groups, self.parts, strict=True)]

    def __call__(self, field: Array, out: Array | None = None) -> Array:
        """Its product with a field."""
        components = self.space.components(field)
        out = self.space.zeros(components) if out is None else out
        for group, packed in zip(self.space.groups, self.packed, strict=True):
            product(packed, group.view(field, components), group.view(out, components))
        return out

    def diagonal(self, components: int) -> Array:
        """Its diagonal, as a field that is positive in the padding too."""
        out = self.space.zeros(components)
        for group, packed in zip(self.space.groups, self.packed, strict=True):
            entries = packed if packed.ndim == 3 else np.einsum("biil->bil", packed)
            group.view(out, components)[:] = entries[:, None]
        return out


def block_matrix(
    space: Space,
    values: list[Array],
    components: int,
    invert: bool = False,
    cells: Array | None = None,
) -> sp.csr_array:
    """This rank's matrix of ∫ C q·w for a `Coefficient`'s values, or its inverse.

    A mask of `cells` leaves the others' rows empty.
    """
    rows, columns, entries = [], [], []
    for group, coefficient in zip(space.groups, values, strict=True):
        chosen = slice(None) if cells is None else cells[group.cells]
        block = blocks(group, coefficient, chosen)
        index = group.indices(components)[chosen]
        count, _, dofs = index.shape
        r = block.shape[-1]
        index = index.reshape(count, components // r, r, dofs)
        if block.ndim == 4:  # The dofs do not couple: a block of size r for each.
            block = block[:, None]
            index = index.swapaxes(2, 3)
        else:  # One block for all the cell's dofs.
            block = block.transpose(0, 3, 1, 4, 2).reshape(count, 1, 1, r * dofs, r * dofs)
            index = index.reshape(count, components // r, 1, r * dofs)
        if invert:
            block = np.linalg.inv(block)
        block, row, column = np.broadcast_arrays(block, index[..., :, None], index[..., None, :])
        entries.append(block)
        rows.append(row)
        columns.append(column)
    size = components * space.size
    places = join(rows, np.int64), join(columns, np.int64)
    return sp.csr_array((join(entries), places), shape=(size, size))
