"""A user's `Kernel` that real exponentials do not fit. Every sample of its past is then summed."""

from dataclasses import dataclass

import numpy as np

from ...base.arrays import Array
from ...model.kernels import Kernel
from ..coefficient import Coefficient
from .convolution import Convolution, integrated
from .rules import MemoryRule
from .sampled_kernel import SampledKernel


@dataclass(frozen=True)
class Unfitted:
    """B = −K(t − s) · modulus in the cells of a mask, or in all, and zero in the others."""

    kernel: Kernel
    modulus: Coefficient
    mask: Array | None

    def convolution(self, rule: MemoryRule, components: int) -> Convolution:
        """Its history for a rule of order 2, with which K may be singular."""
        return Convolution(self.modulus, integrated(self.kernel, rule, self._scale()), components)

    def as_general(self) -> SampledKernel:
        """For a rule of order 4, which takes it like any B(x, t, s). Collective."""

        def factors(t: Array, s: Array) -> Array:
            return np.asarray(self.kernel(np.maximum(t - s, 0)))[..., None]

        return SampledKernel(self.modulus.space, factors, [self.modulus.scaled(self._scale())])

    def _scale(self) -> Array:
        if self.mask is None or not len(self.mask):
            return -np.ones((1, 1))
        return np.where(self.mask[None], -1.0, 0.0)
