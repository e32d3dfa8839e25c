"""The full history of a kernel in t − s, whose weights depend on the lag alone."""

from dataclasses import dataclass
from typing import override

import numpy as np

from ...base.arrays import Array
from ...model.kernels import Kernel
from ...space.coefficient import Coefficient
from .filters import Filter
from .history import Grid, History
from .store import reserve


@dataclass(frozen=True)
class Lags:
    """The weights in one sum. Each array ends in the axes (components or 1, cells or 1).

    Attributes:
        samples: By the number of samples that came later.
        seeds: (steps taken, 2): those of Q at t = 0, and of its change in a step.
        own: That of the Q which is not stored yet, or that of the last one besides.
    """

    samples: Array
    seeds: Array
    own: Array


@dataclass(frozen=True)
class Weights:
    """The weights in a step's memory term, in eⁿ, and in `History.opening`."""

    step: Lags
    whole: Lags
    opening: Array


def replayed(weights: Filter, steps: int) -> Weights:
    """The weights that a recursion implies."""

    def lags(by_term: Array, own: Array) -> Lags:
        samples = np.zeros((steps + 1, *by_term.shape[1:]))
        seeds = np.zeros((steps + 1, 2, *by_term.shape[1:]))
        for decay, weight, seed in zip(
            weights.decay, by_term, weights.seeds.swapaxes(0, 1), strict=True
        ):
            term = weight * decay ** np.arange(steps + 1)[:, None, None]
            samples += term
            seeds += term[:, None] * seed
        return Lags(samples, seeds, own)

    whole = lags(weights.whole, weights.last)
    if weights.layer is not None:
        whole.seeds[:, 0] += [weights.layer(n) for n in range(steps + 1)]
    return Weights(lags(weights.past, weights.present), whole, weights.opening)


def integrated(kernel: Kernel, grid: Grid, scale: Array) -> Weights:
    """The weights of order 2 for any K: it is integrated exactly against a piecewise-linear Q."""
    mean, tilt = kernel.moments(np.arange(grid.horizon("a Kernel") + 1) * grid.dt)
    newer = np.r_[mean / 2 + tilt, 0]
    older = np.r_[mean / 2 - tilt, 0]
    zero = np.zeros(len(mean) + 1)

    def lags(samples: Array, first: Array, own: float) -> Lags:
        return Lags(
            samples[:, None, None] * scale, np.c_[first, zero][..., None, None] * scale, own * scale
        )

    step = lags(np.r_[newer[1:], 0] + older, zero if grid.staggered else older, newer[0])
    if grid.staggered:
        whole = lags(np.r_[mean + tilt, 0] - np.r_[0, tilt], -np.r_[0, tilt], 0)
    else:
        whole = lags(newer + np.r_[0, older[:-1]], np.r_[0, older[:-1]], 0)
    return Weights(step, whole, np.array([2 * tilt.sum(), 0, 0])[:, None, None] * scale)


class Convolution(History):
    """Keeps every sample, and sums them by BLAS."""

    name = "full"

    def __init__(self, modulus: Coefficient, weights: Weights, components: int) -> None:
        self._modulus, self._weights, self._space = modulus, weights, modulus.space
        self._present = modulus.scaled(weights.step.own)
        self.symmetric = self._present.is_symmetric()
        self._rows = reserve(self._space, len(weights.step.samples) + 1, components)
        self._past: Array | None = None

    @property
    @override
    def fields(self) -> int:
        return self.count + 2

    @override
    def start(self, q: Array) -> None:
        self._rows[0] = q

    @override
    def start_rate(self, change: Array) -> None:
        self._rows[1] = change

    @override
    def opening(self, q: Array, change: Array | None) -> Array:
        weights = self._weights.opening[:1] if change is None else self._weights.opening[1:]
        return self._modulus(self._space.weigh(weights, [q, change]))

    @override
    def present(self, step: int | None = None) -> Coefficient:
        return self._present

    @override
    def past(self) -> Array:
        if self._past is None:
            self._past = self._modulus(self._sum(self._weights.step))
        return self._past

    @override
    def push(self, q: Array) -> None:
        self._rows[self.fields], self._past = q, None
        self.count += 1

    @override
    def whole(self, q: Array | None) -> Array:
        lags = self._weights.whole
        return self._modulus(
            self._sum(lags) + self._space.weigh([lags.own], [self._rows[self.fields - 1]])
        )

    def _sum(self, lags: Lags) -> Array:
        weights = np.concatenate([lags.seeds[self.count], lags.samples[: self.count][::-1]])
        rows = self._rows[: self.fields]
        if weights[0].size == 1:
            return weights.ravel() @ rows
        space, components = self._space, rows.shape[1] // max(1, self._space.size)
        out = space.zeros(components)
        for group in space.groups:
            by_cell = group.pack(
                np.moveaxis(weights[..., group.cells if weights.shape[2] > 1 else [0]], 2, 0)
            )
            np.einsum(
                "bjcl,jbcdl->bcdl",
                by_cell,
                group.view(rows, components),
                out=group.view(out, components),
            )
        return out

    @override
    def state(self) -> dict[str, Array]:
        return {"fields": self._rows[: self.fields]}

    @override
    def restore(self, count: int, state: dict[str, Array]) -> None:
        self.count, self._past = count, None
        self._rows[: self.fields] = state["fields"]
