"""A perfectly matched layer's stretching of Q, in front of the material's own history."""

from typing import override

import numpy as np

from ...base.arrays import Array
from ...base.parallel import everywhere
from ...space.coefficient import Coefficient
from ...space.discretisation import Discretisation
from ...space.matrix_free import MatrixFree
from ...space.operator import Operator
from ...space.stretch import Stretch
from ...symbolic.scalars import ZERO, scalars
from ...symbolic.separation import filled, separate
from .history import History


class Stretched(History):
    """The material, with its memory, sees the stretched Q."""

    def __init__(self, scheme: Discretisation, dt: float, inner: History | None) -> None:
        _require_diagonal(scheme)
        self._scheme, self._inner, self._stretch = scheme, inner, Stretch(scheme, dt)
        self.name = "stretching" + (f" + {inner.name}" if inner else "")
        self.varies, self.symmetric = (inner.varies, inner.symmetric) if inner else (False, True)
        self._size = self._stretch.variables.shape[1]
        self._past: Array | None = None
        self._present: tuple[Coefficient | None, Coefficient] | None = None
        self.present()

    @property
    @override
    def fields(self) -> int:
        return len(self._stretch.variables) + (self._inner.fields if self._inner else 0)

    @override
    def fused(self, operator: Operator) -> MatrixFree | None:
        inner = self._inner.fused(operator) if self._inner else operator
        return (
            inner.with_stretch(self._stretch, self._pushed)
            if isinstance(inner, MatrixFree)
            else None
        )

    @override
    def start(self, q: Array) -> None:
        if self._inner:
            self._inner.start(q)

    @override
    def start_rate(self, change: Array) -> None:
        if self._inner:
            self._inner.start_rate(change)

    @override
    def opening(self, q: Array, change: Array | None) -> Array:
        return self._inner.opening(q, change) if self._inner else np.zeros_like(q)

    @override
    def present(self, step: int | None = None) -> Coefficient:
        A = self._scheme.A
        own = self._inner.present(step) if self._inner else None
        layer = self._stretch.layer
        if self._present is None or self._present[0] is not own:
            whole = A if own is None else A + own
            self._modulus = Coefficient(layer, whole.values[: len(layer.groups)])
            self._present = own, whole.times(self._stretch.total) + -1.0 * A
        return self._present[1]

    @override
    def past(self) -> Array:
        if self._past is None:
            self.present()
            self._past = self._inner.past().copy() if self._inner else self._zeros()
            self._past[: self._size] += self._modulus(self._stretch(None))
        return self._past

    @override
    def push(self, q: Array) -> None:
        stretched = self._stretch(q)
        if self._inner:
            self._inner.push(np.concatenate([stretched, q[self._size :]]))
        self._pushed()

    def _pushed(self) -> None:
        self.count, self._past = self.count + 1, None

    @override
    def whole(self, q: Array | None) -> Array:
        return self._inner.whole(q) if self._inner else self._zeros()

    def _zeros(self) -> Array:
        return self._scheme.space.zeros(self._scheme.strains)

    @override
    def state(self) -> dict[str, Array]:
        rows = np.tile(self._zeros(), (len(self._stretch.variables), 1))
        rows[:, : self._size] = self._stretch.variables
        return {"layer_fields": rows} | (self._inner.state() if self._inner else {})

    @override
    def restore(self, count: int, state: dict[str, Array]) -> None:
        self.count, self._past = count, None
        self._stretch.variables[:] = state["layer_fields"][:, : self._size]
        if self._inner:
            self._inner.restore(count, state)


def _require_diagonal(scheme: Discretisation) -> None:
    """Refuse an A or a B that couples two axes in the layer, at any time. Collective."""
    space, parts, plain = scheme.space.outer(), [scheme.A], True
    if scheme.problem.B is not None and scheme.problem.B.ufl_shape:
        split = separate(
            np.where(np.eye(space.dim, dtype=bool), filled((), ZERO), scalars(scheme.problem.B))
        )
        parts += [Coefficient.of(scheme.space, "B", part) for part in split.spaces]
        plain = split.rest is None
    for values in (v for part in parts for v in part.values[: len(space.groups)]):
        plain &= bool((values == values * np.eye(values.shape[-1])).all())
    if not everywhere(space.comm, plain):
        raise NotImplementedError(
            "PML: A and B must be scalar or diagonal in the layer; else use Absorbing"
        )
