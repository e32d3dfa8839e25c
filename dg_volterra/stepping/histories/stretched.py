"""A perfectly matched layer's stretching of Q, in front of the material's own history."""

import numpy as np

from ...base.arrays import Array
from ...base.combine import combine
from ...space.coefficient import Coefficient
from ...space.discretisation import Discretisation
from .history import History


class Stretched(History):
    """The material, with its memory, sees Q_i times s_j s_k / s_i, where s_i = 1 + d_i ∫.

    Each stage y + below ∫y = x + above ∫x is an exponential kernel, with one memory variable m
    and the trapezoidal rule: y = gain · x + share · m, and then m takes in above · x − below · y.
    The variables live on the layer's cells alone, which come first in a field.
    """

    def __init__(self, scheme: Discretisation, dt: float, inner: History | None) -> None:
        self._scheme, self._inner, dim = scheme, inner, scheme.space.dim
        self.name = "stretching" + (f" + {inner.name}" if inner else "")
        self.varies, self.symmetric = (inner.varies, inner.symmetric) if inner else (False, True)
        self._layer = layer = scheme.space.outer()
        self._size, self._stages = dim * layer.size, []
        self._total = [np.ones(d.shape) for d in scheme.stretching]
        for stage in range(max(1, dim - 1)):
            above = [dt * np.roll(d, stage + 1, axis=-1) * (dim > 1) for d in scheme.stretching]
            below = [dt * d * (stage == 0) for d in scheme.stretching]
            share = [1 / (1 + b / 2) for b in below]
            gain = [(1 + a / 2) * s for a, s in zip(above, share, strict=True)]
            self._total = [t * g for t, g in zip(self._total, gain, strict=True)]
            self._stages.append(
                [
                    Coefficient.diagonal(layer, v[: len(layer.groups)])
                    for v in (gain, share, above, below)
                ]
            )
        self._variables = np.zeros((len(self._stages), self._size))
        self._past: Array | None = None
        self._last, self._modulus = scheme.space.zeros(dim), scheme.A
        self._present: tuple[Coefficient | None, Coefficient] | None = None

    @property
    def fields(self) -> int:
        return len(self._stages) + 1 + (self._inner.fields if self._inner else 0)

    def start(self, q: Array) -> None:
        if self._inner:
            self._inner.start(q)

    def start_rate(self, change: Array) -> None:
        if self._inner:
            self._inner.start_rate(change)

    def opening(self, q: Array, change: Array | None) -> Array:
        return self._inner.opening(q, change) if self._inner else np.zeros_like(q)

    def present(self, step: int | None = None) -> Coefficient:
        A, own = self._scheme.A, self._inner.present(step) if self._inner else None
        if self._present is None or self._present[0] is not own:
            whole = A if own is None else A + own
            whole.require_diagonal(
                len(self._layer.groups),
                "PML: A and B must be scalar or diagonal in the layer; else use Absorbing",
            )
            self._modulus = Coefficient(self._layer, whole.values[: len(self._layer.groups)])
            self._present = own, whole.times(self._total) + -1.0 * A
        return self._present[1]

    def _stretch(self, x: Array | None, push: bool) -> Array:
        """The stages' answer to x, which is zero if None."""
        for (gain, share, above, below), m in zip(self._stages, self._variables, strict=True):
            y = share(m)
            if x is not None:
                y += gain(x)
                if push:
                    combine((m, (1, m), (1, above(x)), (-1, below(y))))
            x = y
        assert x is not None
        return x

    def past(self) -> Array:
        if self._past is None:
            self.present()
            self._past = self._inner.past().copy() if self._inner else np.zeros_like(self._last)
            self._past[: self._size] += self._modulus(self._stretch(None, push=False))
        return self._past

    def push(self, q: Array) -> None:
        self._last[: self._size], self._last[self._size :] = (
            self._stretch(q[: self._size], True),
            q[self._size :],
        )
        if self._inner:
            self._inner.push(self._last)
        self._past, self.count = None, self.count + 1

    def whole(self, q: Array | None) -> Array:
        return self._inner.whole(self._last) if self._inner else np.zeros_like(self._last)

    def state(self) -> dict[str, Array]:
        rows = np.zeros((len(self._stages) + 1, len(self._last)))
        rows[:-1, : self._size], rows[-1] = self._variables, self._last
        return {"layer_fields": rows} | (self._inner.state() if self._inner else {})

    def restore(self, count: int, state: dict[str, Array]) -> None:
        self.count, self._past, rows = count, None, state["layer_fields"]
        self._variables[:], self._last[:] = rows[:-1, : self._size], rows[-1]
        if self._inner:
            self._inner.restore(count, state)
