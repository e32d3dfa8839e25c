"""Low-rank compression of a kernel in (t, s), by a skeleton of its past times.

If B(t, s_j) = Σ_i B(t, s_i) X_ij for all t to come, then sample j can be shared out among the
samples i and forgotten. Only s <= t is ever evaluated.
"""

from enum import Enum, auto
from typing import Self

import numpy as np

from ...base.arrays import Array, chunks, join
from ...base.lazy import scipy
from ...base.parallel import everywhere, together
from .rules import MemoryRule
from .sampled_kernel import SampledKernel

BLOCK = 24
"""The fewest new samples between two compressions."""

_MOST_POINTS = 64
"""A kernel whose dependence on time takes more points than this to show is not compressed."""

_MOST_PROBES = 1536
"""Nor is one whose skeleton takes more future times than this to find."""


class _Verdict(Enum):
    """How a trial of the compression ends."""

    PASSED = auto()
    TOO_FEW_PROBES = auto()
    RANK_TOO_HIGH = auto()


def skeleton(matrix: Array, tolerance: float) -> tuple[Array, Array, Array]:
    """Columns to keep, columns to drop, and X, such that dropped ≈ kept @ X."""
    R, order = scipy.linalg.qr(matrix, mode="r", pivoting=True, check_finite=False)
    sizes = np.abs(np.diag(R))
    rank = int((sizes > max(tolerance, 2e-15 * sizes.max(initial=0))).sum())
    X = scipy.linalg.solve_triangular(R[:rank, :rank], R[:rank, rank:], check_finite=False)
    return order[:rank], order[rank:], X


class Compression:
    """Finds skeletons from the kernel's values at some of the times to come."""

    def __init__(self, kernel: SampledKernel, rule: MemoryRule, tolerance: float) -> None:
        self._kernel = kernel
        self._rule = rule
        self._tolerance = tolerance
        self._dt = rule.grid.dt
        self._steps = rule.grid.horizon("the history of a general B")
        # How many future times, and which points of the mesh, stand for all.
        self._probes = 48 if self._steps > 8 * BLOCK else self._steps
        self._points = kernel.points[:, :0]

    @classmethod
    def plan(cls, kernel: SampledKernel, rule: MemoryRule, tolerance: float) -> Self | None:
        """A compression that passes its trials, or None if the kernel has none. Collective.

        A trial compresses recent and old samples as the run would, and checks the result at every
        later step. The probes are doubled until all trials pass.
        """
        plan = cls(kernel, rule, tolerance)
        comm = kernel.space.comm
        with together(comm):
            own = plan._representatives(kernel.points)
        # All ranks look at the same points, so that they keep the same skeleton.
        plan._points = plan._representatives(np.hstack(comm.allgather(own)))
        with together(comm):
            passed = plan._points.shape[1] <= _MOST_POINTS and plan._find_probes()
        return plan if everywhere(comm, passed) else None

    def _find_probes(self) -> bool:
        """Double the probes until all trials pass. Returns whether they do."""
        steps = self._steps
        trials = {4 * BLOCK, 4 * BLOCK + 7, steps // 8, steps // 2, 7 * steps // 8}
        for n in sorted(n for n in trials if 4 * BLOCK <= n < steps):
            verdict = self._trial(n)
            while verdict is _Verdict.TOO_FEW_PROBES and 2 * self._probes <= _MOST_PROBES:
                self._probes *= 2
                verdict = self._trial(n)
            if verdict is not _Verdict.PASSED:
                return False
        return True

    def _representatives(self, points: Array) -> Array:
        """A few of the points, such that the kernel at any other is a combination of theirs.

        That is judged at random pairs of times, of which more have a short lag.
        """
        fractions = np.random.default_rng(0).random((2, 128))
        later = np.ceil(fractions[0] * self._steps)
        t = later * self._dt
        s = self._rule.sample_time(np.floor(later * (1 - fractions[1] ** 2)))
        chosen = points[:, :0]
        for part in chunks(points.shape[1], 1, 4096):
            chosen = np.hstack([chosen, points[:, part]])
            rest = self._kernel.rest(t, s, chosen)
            kept = skeleton(rest, self._tolerance * np.abs(rest).max())[0]
            entries_per_point = rest.shape[1] // chosen.shape[1]
            chosen = chosen[:, np.unique(kept // entries_per_point)]
        return chosen

    def _trial(self, n: int) -> _Verdict:
        """Whether the probes suffice after n steps."""
        old = np.linspace(0, n - 2 * BLOCK - 1, 2 * BLOCK).round()
        s = self._rule.sample_time(np.r_[old, n - 2 * BLOCK : n])
        weights = np.ones(len(s))
        kept, dropped, X = self._skeleton(n, s, weights, 1)
        if len(kept) > 3 * BLOCK:
            return _Verdict.RANK_TOO_HIGH
        later = np.arange(n + 1, self._steps + 1)
        scale = 0.0
        for part in chunks(len(later), len(s) * (1 + self._points.shape[1]), 1 << 18):
            values, sizes = self._values(later[part], s, weights)
            scale = scale or sizes[0]
            error = np.abs(values[..., dropped] - values[..., kept] @ X).mean(axis=2).sum(axis=1)
            if (error > 4 * self._tolerance * np.maximum(sizes, scale) * values.shape[1]).any():
                return _Verdict.TOO_FEW_PROBES
        return _Verdict.PASSED

    def _values(self, steps: Array, s: Array, weights: Array) -> tuple[Array, Array]:
        """The weighted kernel, of shape (steps, entries, s), and its mean size at each step."""
        samples = self._kernel.samples(steps[:, None] * self._dt, s[None], self._points)
        values = samples.swapaxes(1, 2) * weights
        return values, np.abs(values).sum(axis=2).max(axis=1, initial=0) / weights.sum()

    def __call__(self, n: int, s: Array, weights: Array, fresh: int) -> tuple[Array, Array, Array]:
        """The `skeleton` of the times s, for the steps after n. Collective.

        Args:
            n: The steps taken.
            s: The samples' times.
            weights: How many steps each sample stands for.
            fresh: The steps since the last compression. Each has a share of the tolerance.
        """
        comm = self._kernel.space.comm
        with together(comm):
            found = self._skeleton(n, s, weights, fresh) if comm.rank == 0 else None
        return comm.bcast(found)

    def _skeleton(self, n: int, s: Array, weights: Array, fresh: int) -> tuple[Array, Array, Array]:
        span = self._steps - n
        if span <= self._probes:
            ahead = np.arange(1, span + 1)
        else:
            # Some probes move with n, for features at a lag; the rest stay, for those at a time.
            even = np.linspace(0, 1, self._probes // 2)
            fixed = self._steps * np.sin(np.pi / 2 * even) ** 2 - n
            ahead = np.unique(np.round(join([span**even, span * even[::2], fixed]).clip(min=1)))
        values, sizes = self._values(n + ahead, s, weights)
        sizes = np.maximum(sizes, max(sizes[:1].sum(), 1e-300))
        matrix = (values / sizes[:, None, None]).reshape(-1, len(s))
        if not len(matrix):
            matrix = np.zeros((1, len(s)))
        kept, dropped, X = skeleton(matrix, self._tolerance * fresh / 4)
        return kept, dropped, X * weights[kept, None] / weights[dropped]
