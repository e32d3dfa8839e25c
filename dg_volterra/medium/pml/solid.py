"""A perfectly matched layer's stretching in a solid or a fluid; see `docs/theory/pml.md`."""

import numpy as np

from ...base.arrays import Array, aligned_zeros
from ...native.structs import address
from ..damping_rule import DampingRule
from ..medium import Medium
from .stretching import STRETCHING


class SolidStretching:
    """Divides ∂u/∂x_i by s_i, and multiplies column i of the stress by s_j s_k.

    Neither tensor is symmetric then, so neither is a field of Q's kind. This stage therefore runs
    only inside the compiled sweep, in `solid.h`. With the rule's θ, e = θ k d and r = (1 − θ)/θ:

        y = x/s:        y = (x + m)/(1 + e),    and then    m ← (1 + r) (y − x) − r m
        y = ∫x/(θ k):   y = x + m,              and then    m ← y + r x

    There is a variable m for each entry of the gradient, and for one or in 3D two integrals of each
    entry of the symmetric stress. They are the components of one field on the layer's cells. Making
    one is collective.

    Attributes:
        components: The number of those.
        symmetric: Whether the stretched operator is. On simplices, the projections spoil that.
        structs: For each of the layer's groups, what `solid.h` reads.
        is_transposed: Whether the sweep takes the transposes, which are in `transposed.h`.
    """

    is_transposed = False

    def __init__(self, medium: Medium, dt: float, rule: DampingRule) -> None:
        self._space = space = medium.space.in_pml()
        self.components = space.dim**2 + (space.dim - 1) * medium.disc.strains
        self.symmetric = space.cell in ("quadrilateral", "hexahedron")
        self._weights = []
        for group, d in zip(space.groups, medium.pml_rates, strict=False):
            e = rule.theta * dt * d
            # The packed axes: batch, gain or e, axis, point, lane.
            self._weights.append(group.pack(np.array([1 / (1 + e), e]).transpose(1, 0, 3, 2)))
        self.structs = [
            STRETCHING(weights=address(weights, space.dtype), old_over_new=rule.old_over_new)
            for weights in self._weights
        ]

    def new_variables(self) -> Array:
        """The variables at rest, as one row."""
        return aligned_zeros(1, self.components * self._space.size, dtype=self._space.dtype)
