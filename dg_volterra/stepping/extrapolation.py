"""A first guess for an iterative solve, from the solutions of the steps before."""

import math

from mpi4py import MPI

import numpy as np

from ..base.arrays import chunks
from ..base.combine import Assignment
from ..space.space import Space

DEPTH = 10
"""How many earlier solutions the guess reads. Four more save about one iteration."""

REFIT = 64
"""The steps between two fits of the weights."""

_DIFFERENCES = np.array(
    [[(-1) ** j * math.comb(i, j) for j in range(DEPTH + 1)] for i in range(DEPTH + 1)], float
)


class Extrapolation:
    """Starts as cubic extrapolation, and then learns the weights that would have served best.

    A polynomial suits the resolved waves alone. The fitted weights also predict the mesh's fast
    modes, which are what the iterations would otherwise be spent on.

    Attributes:
        fields: The earlier solutions, newest first, and then the one being found.
        weights: Those of the earlier solutions.
    """

    def __init__(self, space: Space, components: int) -> None:
        self._comm, self.weights = space.comm, np.zeros(DEPTH)
        self.fields = [space.zeros(components) for _ in range(DEPTH + 1)]

    def guess(self) -> Assignment:
        """What puts the guess into the last of the `fields`."""
        return self.fields[-1], *zip(self.weights.tolist(), self.fields, strict=False)

    def accept(self, count: int) -> None:
        """Take that field as the solution of step `count`, counted from 1. Collective."""
        self.fields.insert(0, self.fields.pop())
        if count <= 4:
            self.weights = -_DIFFERENCES[count, 1:]
        elif count % REFIT == DEPTH + 1:
            self._fit()

    def _fit(self) -> None:
        """Least squares, on differences so that the normal equations keep their digits."""
        gram = np.zeros((DEPTH + 1,) * 2)
        for part in chunks(len(self.fields[0]), DEPTH):
            differences = _DIFFERENCES @ np.array([field[part] for field in self.fields])
            gram += differences @ differences.T
        self._comm.Allreduce(MPI.IN_PLACE, gram)
        sizes = np.sqrt(gram.diagonal())
        if (sizes > 1e-150).all() and np.isfinite(gram).all():
            # The prediction's error is the mix of differences whose factors sum to 1.
            mix = (
                np.linalg.solve(
                    gram / np.outer(sizes, sizes) + 1e-12 * np.eye(DEPTH + 1), 1 / sizes
                )
                / sizes
            )
            self.weights = -(mix / mix.sum() @ _DIFFERENCES)[1:]
