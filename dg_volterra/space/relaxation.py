"""Memory variables, laid out for the compiled routines."""

import ctypes
from pathlib import Path

import numpy as np

from ..base.arrays import Array, aligned_zeros
from ..base.compiler import address, build
from ..base.parallel import together
from .space import Space


class Relaxation:
    """Fields that take in each new Q as `relax.h` says. Making one is collective.

    Attributes:
        fields: The variables, as rows.
        header: Their `struct relaxation`.
        rows: For each group: where its table lies, and the strides by batch and by component.
    """

    def __init__(
        self, space: Space, components: int, decay: Array, weight: Array, own: Array
    ) -> None:
        """`own` is Q's weight beside the first variable, in an operator that takes both.

        Its shape is (components or 1, cells or 1). The other two have an axis of terms in front.
        """
        self._space, self._components, size = space, components, components * space.size
        # A stride of an odd number of cache lines keeps the terms out of each other's cache sets.
        stride = (-(-size // 8) | 1) * 8
        self.fields = aligned_zeros(len(decay), stride)[:, :size]
        self.header = np.array([address(self.fields), len(decay), stride // space.lanes])
        table = np.zeros(
            (len(decay) + 1, 2, *np.broadcast_shapes(decay.shape[1:], weight.shape[1:], own.shape))
        )
        table[1:, 0], table[1:, 1], table[0, 1] = decay, weight, own
        table = table.transpose(3, 2, 0, 1)
        self._tables, self.rows = [], []
        for group in space.groups:
            if len(table) == 1:
                part = aligned_zeros(*table.shape, space.lanes)
                part[:] = table[..., None]
            else:
                part = group.pack(table[group.cells])
            strides = (part.strides[a] // part.strides[2] * (part.shape[a] > 1) for a in (0, 1))
            self._tables.append(part)
            self.rows.append((address(part), *strides))
        with together(space.comm):
            self._sweep = build(Path(__file__).with_suffix(".c"), LANES=space.lanes).sweep
        self._sweep.argtypes, self._sweep.restype = [ctypes.c_int64] * 9, None

    def push(self, q: Array) -> None:
        """Take in Q."""
        components, lanes = self._components, self._space.lanes
        for group, row in zip(self._space.groups, self.rows, strict=True):
            place = (
                components * group.start // lanes,
                group.batches,
                components,
                group.reference.dofs,
            )
            self._sweep(address(self.header), *row, *place, address(q))
