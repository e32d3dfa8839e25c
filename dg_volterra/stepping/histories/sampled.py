"""The history of a general kernel: past samples, all of them or a skeleton."""

from typing import override

import numpy as np

from ...base.arrays import Array
from ...space.coefficient import Coefficient
from ...space.kernel import GeneralKernel
from .compression import BLOCK, Compression
from .history import Grid, History
from .store import reserve

_TRAPEZOID, _GREGORY = np.array([-1 / 2, 0, 0, 0]), np.array([-5 / 8, 1 / 6, -1 / 24, 0])
"""What each rule adds to the weights of 1, counted from either end."""


class Sampled(History):
    """The paper's midpoint sum on a staggered grid; else the trapezoidal or Gregory's rule."""

    varies = True

    def __init__(
        self, kernel: GeneralKernel, grid: Grid, components: int, compression: Compression | None
    ) -> None:
        self._kernel = kernel
        self._grid = grid
        self._components = components
        self._compression = compression
        self.name = "full" if compression is None else "compressed"
        self.symmetric = kernel.symmetric
        self._steps = grid.horizon("the history of a general B")
        room = self._steps + 1 if compression is None else min(self._steps + 1, 2 * BLOCK)
        self._rows = reserve(kernel.space, room, components)
        # For each row: the number of its sample, and how many steps it stands for. A row that
        # has been through a compression holds its weight, and has a mass.
        self._number = np.zeros(room, np.int64)
        self._mass = np.ones(room)
        self._size = 0
        self._settled = 0
        self._whole = kernel.space.zeros(components)
        self._ahead: Array | None = None
        self._present: tuple[int, Coefficient] | None = None

    @property
    @override
    def fields(self) -> int:
        return len(self._rows) if self._compression else self._size

    def _time(self, number: int | Array) -> Array:
        return (np.asarray(number) + 0.5 * self._grid.staggered) * self._grid.dt

    def _weights(self, n: int | Array, number: Array) -> Array:
        """The weights of samples in eⁿ, over the step."""
        if self._grid.staggered:
            return np.ones(np.shape(number))
        ends = [
            rule[np.minimum(number, 3)] + rule[np.minimum(n - number, 3)]
            for rule in (_TRAPEZOID, _GREGORY)
        ]
        return 1 + np.where((self._grid.order == 4) & (np.asarray(n) > 1), ends[1], ends[0])

    def _newest(self, step: Array) -> tuple[Array, Array, Array]:
        """t, s and the weight for the sample that a step adds."""
        number = step + (not self._grid.staggered)
        weight = self._weights(step + 1, number) * self._grid.dt / (1 + self._grid.staggered)
        return (step + 1) * self._grid.dt, self._time(number), weight

    @override
    def start(self, q: Array) -> None:
        if not self._grid.staggered:
            self._append(0, q)

    @override
    def opening(self, q: Array, change: Array | None) -> Array:
        if change is None:
            return np.zeros_like(q)
        half = self._grid.dt / 2
        rows = np.array([q, q + change / 2])
        return self._kernel.sum(
            half, np.array([0, half]), np.full(2, half / 2), rows, self._components
        )

    @override
    def present(self, step: int | None = None) -> Coefficient:
        step = self.count if step is None else step
        if self._present is None or self._present[0] != step:
            self._present = step, self._kernel.at(*map(float, self._newest(np.array(step))))
        return self._present[1]

    @override
    def reach(self) -> Array:
        t, s, weight = self._newest(np.arange(self._steps))
        return weight * self._kernel.reach(t, s)

    @override
    def past(self) -> Array:
        if self._ahead is None:
            n, number = self.count + 1, self._number[: self._size]
            weights = self._weights(n, number)
            weights[: self._settled] = 1
            rows, dt = self._rows[: self._size], self._grid.dt
            self._ahead = self._kernel.sum(
                n * dt, self._time(number), dt * weights, rows, self._components
            )
        return (self._whole + self._ahead) / 2 if self._grid.staggered else self._ahead

    @override
    def push(self, q: Array) -> None:
        if self._ahead is None:
            self.past()
        self._whole, self._ahead = (
            self._ahead + (1 + self._grid.staggered) * self.present()(q),
            None,
        )
        self.count += 1
        self._append(self.count - self._grid.staggered, q)

    @override
    def whole(self, q: Array | None) -> Array:
        return self._whole

    def _append(self, number: int, q: Array) -> None:
        self._rows[self._size], self._number[self._size], self._mass[self._size] = q, number, 1
        self._size += 1
        if (
            self._compression is not None
            and self._size == len(self._rows)
            and self.count < self._steps
        ):
            self._compress(self._compression)
            self._make_room(self._size + max(BLOCK, self._size // 2))

    def _compress(self, compression: Compression) -> None:
        """Share out all rows but the last two, whose weights may yet change."""
        end, rows, number, mass = self._size - 2, self._rows, self._number, self._mass
        fresh = slice(self._settled, end)
        rows[fresh] *= self._weights(self.count + 4, number[fresh])[:, None]
        kept, dropped, Z = compression(
            self.count, self._time(number[:end]), mass[:end], end - self._settled
        )
        spread = np.zeros((len(kept), end))
        spread[np.arange(len(kept)), kept], spread[:, dropped] = 1, Z
        self._settled, self._size = len(kept), len(kept) + 2
        for start in range(0, rows.shape[1], 4096):
            part = rows[:, start : start + 4096]
            part[: len(kept)] = spread @ part[:end]
        mass[: len(kept)], number[: len(kept)] = (
            np.minimum(np.abs(spread) @ mass[:end], self.count),
            number[kept],
        )
        for array in (rows, number, mass):
            array[len(kept) : self._size] = array[end : end + 2]

    def _make_room(self, room: int) -> None:
        if room > len(self._rows):
            rows = reserve(self._kernel.space, room, self._components)
            rows[: self._size] = self._rows[: self._size]
            self._rows = rows
            self._number, self._mass = np.resize(self._number, room), np.resize(self._mass, room)

    @override
    def state(self) -> dict[str, Array]:
        return {
            "fields": self._rows[: self._size],
            "whole_fields": self._whole[None],
            "numbers": self._number[: self._size],
            "masses": self._mass[: self._settled],
            "room": np.array(len(self._rows)),
        }

    @override
    def restore(self, count: int, state: dict[str, Array]) -> None:
        self._make_room(int(state["room"]))
        self.count, self._size, self._settled = count, len(state["numbers"]), len(state["masses"])
        self._rows[: self._size], self._number[: self._size] = state["fields"], state["numbers"]
        self._mass[:], self._whole, self._ahead = 1, state["whole_fields"][0].copy(), None
        self._mass[: self._settled] = state["masses"]
