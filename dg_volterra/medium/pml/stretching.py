"""A perfectly matched layer's stretching of the gradient; see `docs/theory/pml.md`."""

import numpy as np

from ...base.arrays import Array, aligned_zeros
from ...base.parallel import everywhere
from ...native.structs import INTEGER, POINTER, SCALAR, address, declare
from ...symbolic.scalars import ZERO, scalars
from ...symbolic.separation import filled, separate
from ..coefficient import Coefficient
from ..damping_rule import DampingRule
from ..medium import Medium

STRETCHING = declare("stretching", weights=POINTER, stride=INTEGER, old_over_new=SCALAR)


class Stretching:
    """Multiplies component i of the gradient by s_j s_k / s_i, where s_i = 1 + d_i ∫.

    That takes a filter for s_j / s_i and, in 3D, a second one for s_k. A filter from x to y,
    y + a ∫y = x + b ∫x, has one variable m. With the rule's r = (1 − θ)/θ,

        y = gain · x + carry · m,    and then    m ← (1 + r) (y − x) − r m.

    The variables are rows, one for each filter, of fields on the layer's cells alone. Making one
    is collective.

    Attributes:
        space: The space on those cells. They come first in a field of the whole space.
        components: Those of each row of the variables.
        symmetric: Whether the stretched operator is.
        gain: For each group of the whole space, the product of the filters' gains.
        structs: For each of the layer's groups, what `stretching.h` reads.
        is_transposed: Whether the sweep takes the transposes, which are in `transposed.h`.
    """

    is_transposed = False

    def __init__(self, medium: Medium, dt: float, rule: DampingRule) -> None:
        _require_diagonal(medium)
        self.space = medium.space.in_pml()
        self.components = self.space.dim
        self.symmetric = True
        self._filters = max(1, self.space.dim - 1)
        self._size = self.space.dim * self.space.size
        self._old_over_new = r = rule.old_over_new
        self.gain = []
        self._weights = []
        for group, d in zip(medium.space.groups, medium.pml_rates, strict=True):
            gains, carries = _filter_weights(d, rule.theta * dt)
            self.gain.append(gains.prod(axis=0))
            if group in self.space.groups:
                # The packed axes: batch, filter, gain or carry, component, point, lane.
                by_cell = np.array([gains, carries]).transpose(2, 1, 0, 4, 3)
                self._weights.append(group.pack(by_cell))
        stride = self._size // self.space.lanes
        self.structs = [
            STRETCHING(weights=address(w, self.space.dtype), stride=stride, old_over_new=r)
            for w in self._weights
        ]

    def new_variables(self) -> Array:
        """The variables at rest."""
        return aligned_zeros(self._filters, self._size, dtype=self.space.dtype)

    def lagged_stress(self, variables: Array, modulus: Coefficient) -> Array:
        """The stress in the layer if the new gradient were zero, for the material's modulus."""
        lagged_gradient = np.zeros(self._size, self.space.dtype)
        self._filter(variables, lagged_gradient, commit=False)
        in_layer = Coefficient(self.space, modulus.blocks[: len(self.space.groups)], modulus.size)
        return in_layer(lagged_gradient)

    def commit(self, variables: Array, q: Array) -> Array:
        """Let the variables take in the step's gradient, and return that gradient stretched."""
        stretched = q.copy()
        self._filter(variables, stretched[: self._size], commit=True)
        return stretched

    def _filter(self, variables: Array, field: Array, commit: bool) -> None:
        """Pass a field through the filters, in place. `stretching.h` does the same in the sweep."""
        dim, r = self.space.dim, self._old_over_new
        for group, weights in zip(self.space.groups, self._weights, strict=True):
            x = group.view(field, dim)
            to_points = group.reference.to_points
            for i, m in enumerate(group.view(variables, dim)):
                gain, carry = weights[:, i, 0], weights[:, i, 1]
                if group.reference.tensor:
                    y = gain * x + carry * m
                else:
                    y = to_points.T @ (gain * (to_points @ x) + carry * (to_points @ m))
                if commit:
                    m[:] = (1 + r) * (y - x) - r * m
                x[:] = y


def _filter_weights(d: Array, new_weight: float) -> tuple[Array, Array]:
    """Each filter's gain and carry, on a first axis, for rates d of shape (..., dim)."""
    dim = d.shape[-1]
    s_i = 1 + new_weight * d  # What the rule for ∫ makes of s_i, on the newest value.
    s_j, s_k = np.roll(s_i, 1, axis=-1), np.roll(s_i, 2, axis=-1)
    one = np.ones_like(s_i)
    numerators = {1: [one], 2: [s_j], 3: [s_j, s_k]}[dim]
    carries = np.array([1 / s_i, one][: len(numerators)])
    return carries * numerators, carries


def _require_diagonal(medium: Medium) -> None:
    """Refuse an A or a B that couples two axes in the layer, at any time. Collective."""
    space, B = medium.space, medium.given.B
    moduli = [medium.A]
    diagonal = True
    if B is not None and B.ufl_shape:
        off_diagonal = np.where(np.eye(space.dim, dtype=bool), filled((), ZERO), scalars(B))
        separated = separate(off_diagonal)
        moduli += [Coefficient.of(space, "B", part) for part in separated.spaces]
        diagonal = separated.rest is None
    in_layer = len(space.in_pml().groups)
    for modulus in moduli:
        for values in modulus.blocks[:in_layer]:
            diagonal &= bool((values == values * np.eye(values.shape[-1])).all())
    if not everywhere(space.comm, diagonal):
        raise NotImplementedError(
            "PML: A and B must be scalar or diagonal in the layer; else use Absorbing"
        )
