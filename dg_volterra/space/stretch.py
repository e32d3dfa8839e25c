"""A perfectly matched layer's stretching of Q."""

import numpy as np

from ..base.arrays import Array, aligned_zeros
from ..base.compiler import address
from .discretisation import Discretisation


class Stretch:
    """Q_i times s_j s_k / s_i, where s_i = 1 + d_i ∫, in one stage or in 3D two.

    A stage y + below ∫y = x + above ∫x is an exponential kernel, with one memory variable m. By
    the trapezoidal rule y = gain · x + share · m, and then m ← 2 (y − x) − m. All this lives on the
    layer's cells alone, which come first in a field.

    Attributes:
        layer: The space on those cells.
        variables: Each stage's m.
        total: For each group of the whole space, the product of the gains.
        rows: For each of the layer's groups, its `struct stretch`; see `stretch.h`.
    """

    def __init__(self, scheme: Discretisation, dt: float) -> None:
        self.layer, dim = scheme.space.outer(), scheme.space.dim
        stages = range(max(1, dim - 1))
        self.variables = aligned_zeros(len(stages), dim * self.layer.size)
        self.total, self._factors = [], []
        for group, d in zip(scheme.space.groups, scheme.stretching, strict=True):
            share = np.array([1 / (1 + dt / 2 * d * (stage == 0)) for stage in stages])
            gain = share * [
                1 + dt / 2 * np.roll(d, stage + 1, axis=-1) * (dim > 1) for stage in stages
            ]
            self.total.append(gain.prod(axis=0))
            if group in self.layer.groups:
                self._factors.append(group.pack(np.array([gain, share]).transpose(2, 1, 0, 4, 3)))
        stride = self.variables.shape[1] // scheme.space.lanes
        self.rows = [
            (address(factors), address(self.variables), stride) for factors in self._factors
        ]

    def __call__(self, q: Array | None) -> Array:
        """The stretched Q, which the variables take in; or for None, their own share of it."""
        dim = self.layer.dim
        out = (
            np.zeros(self.variables.shape[1]) if q is None else q[: self.variables.shape[1]].copy()
        )
        for group, factors in zip(self.layer.groups, self._factors, strict=True):
            x, table = group.view(out, dim), group.reference.to_points
            for stage, m in enumerate(group.view(self.variables, dim)):
                gain, share = factors[:, stage, 0], factors[:, stage, 1]
                if group.reference.tensor:
                    y = gain * x + share * m
                else:
                    y = table.T @ (gain * (table @ x) + share * (table @ m))
                if q is not None:
                    m[:] = 2 * (y - x) - m
                x[:] = y
        return out
