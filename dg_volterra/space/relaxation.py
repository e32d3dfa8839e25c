"""Memory variables, laid out for the compiled routines."""

import ctypes
from pathlib import Path

import numpy as np

from ..base.arrays import Array, aligned_zeros
from ..base.compiler import address, build
from ..base.parallel import together
from .space import Space


class Table:
    """Each term's decay and weight, after a first entry that holds the weight of Q itself.

    Attributes:
        rows: For each group: where its part lies, and its strides by batch and by component.
    """

    def __init__(self, space: Space, decay: Array, weight: Array, own: Array) -> None:
        """The shapes are (terms, components or 1, cells or 1), and for `own` one axis less."""
        shape = np.broadcast_shapes(decay.shape[1:], weight.shape[1:], own.shape)
        table = np.zeros((len(decay) + 1, 2, *shape))
        table[1:, 0], table[1:, 1], table[0, 1] = decay, weight, own
        table = table.transpose(3, 2, 0, 1)
        self._parts, self.rows = [], []
        for group in space.groups:
            if len(table) == 1:
                part = aligned_zeros(*table.shape, space.lanes)
                part[:] = table[..., None]
            else:
                part = group.pack(table[group.cells])
            entry = part.strides[2]
            strides = (part.strides[a] // entry * (part.shape[a] > 1) for a in (0, 1))
            self._parts.append(part)
            self.rows.append((address(part), *strides))


class Variables:
    """Fields v that take in each new Q by v ← decay · v + Q. Making one is collective."""

    def __init__(self, space: Space, terms: int, components: int) -> None:
        self._space, self._components = space, components
        size = components * space.size
        # A stride of an odd number of cache lines keeps the terms out of each other's cache sets.
        stride = (-(-size // 8) | 1) * 8
        self.fields = aligned_zeros(terms, stride)[:, :size]
        self.header = np.array([address(self.fields), terms, stride // space.lanes])
        with together(space.comm):
            self._sweep = build(Path(__file__).with_suffix(".c"), LANES=space.lanes).sweep
        self._sweep.argtypes, self._sweep.restype = [ctypes.c_int64] * 11, None

    def sweep(self, table: Table, q: Array | None, out: Array, push: bool) -> None:
        """out = the weighted sum of q and the variables, which then take in q if `push`."""
        components, lanes = self._components, self._space.lanes
        for group, row in zip(self._space.groups, table.rows, strict=True):
            place = (
                components * group.start // lanes,
                group.batches,
                components,
                group.reference.dofs,
            )
            self._sweep(address(self.header), *row, *place, address(q), address(out), push)
