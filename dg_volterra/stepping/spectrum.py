"""The largest eigenvalue of M⁻¹ K, which limits an explicit step."""

import math

import numpy as np

from ..base.arrays import Array
from ..base.combine import combine
from ..space import geometry
from ..space.discretisation import Discretisation
from ..space.operator import Operator

ITERATIONS = 40


def largest_eigenvalue(scheme: Discretisation, operator: Operator) -> float:
    """By Lanczos's method in the inner product m. It errs low, by well under 2%. Collective."""
    space = scheme.space
    new, now, before = (
        _noise(scheme),
        space.zeros(scheme.components),
        space.zeros(scheme.components),
    )
    diagonal, beside = [], []
    size = math.sqrt(space.dot(new, scheme.mass(new)))
    for _ in range(min(ITERATIONS, space.unknowns)):
        new, now, before = before, new, now
        now /= size
        operator.accelerate(now, new, -1.0, None, then=[(new, (1, new), (-size, before))])
        weighted = scheme.mass(new)
        diagonal.append(space.dot(now, weighted))
        combine((new, (1, new), (-diagonal[-1], now)))
        size = math.sqrt(space.dot(new, scheme.mass(new)))
        if size <= 1e-10 * diagonal[-1]:
            break
        beside.append(size)
    band = np.diag(diagonal) + np.diag(beside[: len(diagonal) - 1], -1)
    return float(np.linalg.eigvalsh(band)[-1])


def _noise(scheme: Discretisation) -> Array:
    """A field with some of every mode, that depends on the cells' places and not on their ranks."""
    space, field = scheme.space, scheme.space.zeros(scheme.components)
    bits = np.ascontiguousarray(geometry.midpoints(space.mesh).T, dtype=np.float32).view(np.uint32)
    seeds = (bits.astype(np.int64) @ [1009, 7919, 104729] % 1_000_003).astype(float)
    for group in space.groups:
        values = group.view(field, scheme.components)
        phases = np.sqrt(np.arange(2.5, 2 + values[0, ..., 0].size)).reshape(*values.shape[1:3], 1)
        np.multiply(group.pack(seeds[group.cells] + 1)[:, None, None], phases, out=values)
        values -= np.rint(values)
    return field
