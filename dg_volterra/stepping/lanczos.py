"""The largest eigenvalue of M⁻¹ K, by Lanczos's method."""

import math
from collections.abc import Callable

from mpi4py import MPI

import numpy as np

from ..base.arrays import Array, aligned_zeros, chunks, dot
from ..mesh import geometry
from ..native.updates import Update, carry_out
from ..space.discretisation import Discretisation

_EXHAUSTED = {8: 1e-10, 4: 1e-5}
"""By the bytes of a scalar: a vector that is so much shorter than the last is only rounding."""


def largest_eigenvalue(
    comm: MPI.Comm,
    start: Array,
    accelerate: Callable[[Array, Array, float], None],
    mass: Callable[[Array, Array], Array],
    filtered: Callable[[Array], Array] | None,
    iterations: int,
    unit: float,
) -> float:
    """An estimate from below of that of Φ M⁻¹ K, where Φ M⁻¹ is symmetric. Collective.

    Args:
        comm: The fields'.
        start: The first vector, which is overwritten.
        accelerate: For (u, out, scale), fills `out` with scale · M⁻¹ K u.
        mass: For (u, out), fills `out` with M u, and returns it.
        filtered: Gives Φ times a field. None stands for Φ = 1.
        iterations: The most to take.
        unit: A rough guess, which keeps the first product within the range of single precision.
    """
    new = start
    current, previous, weighted = (aligned_zeros(len(start), dtype=start.dtype) for _ in range(3))
    # The vectors are left unnormalised. Their norms are the tridiagonal matrix's off-diagonal, in
    # units of its first entry, which keeps them within the range of single precision.
    diagonal: list[float] = []
    norms = [1.0]
    for _ in range(iterations):
        # The three arrays move on, and the oldest is free for the next vector.
        new, current, previous = previous, new, current
        u = current if filtered is None else filtered(current)
        norm = math.sqrt(max(0, comm.allreduce(dot(current, mass(u, weighted)))))
        if not diagonal:
            norm = norm or math.nan  # The mass has underflowed.
        elif norm <= _EXHAUSTED[start.dtype.itemsize] * diagonal[-1]:
            break
        accelerate(u, new, 1 / norm / unit)
        entry, scale = comm.allreduce(dot(new, weighted)) / norm, 1.0
        if not math.isfinite(entry) or (entry <= 0 and not diagonal):
            raise FloatingPointError(
                f"the model's numbers are out of the range of {start.dtype}; take other units"
            )
        if not diagonal:
            unit, entry, scale = unit * entry, 1.0, 1 / entry
        diagonal.append(entry)
        terms = (scale, new), (-entry / norm, current), (-norm / norms[-1], previous)
        carry_out(Update(new, *terms))
        norms.append(norm)
    tridiagonal = np.diag(diagonal) + np.diag(norms[2:], -1)
    return unit * float(np.linalg.eigvalsh(tridiagonal)[-1])


def noise(disc: Discretisation) -> Array:
    """A field with some of every mode, that depends on the cells' places and not on their ranks."""
    space = disc.space
    bits = np.ascontiguousarray(geometry.midpoints(space.mesh).T, dtype=np.float32).view(np.uint32)
    seeds = (bits.astype(np.int64) @ [1009, 7919, 104729] % 1_000_003).astype(float)
    field = space.zeros(disc.components)
    for group in space.groups:
        # The fractional parts of each cell's seed times irrational numbers.
        values = group.view(field, disc.components)
        unknowns = disc.components * group.reference.dofs
        irrational = np.sqrt(2.5 + np.arange(unknowns))
        by_cell = group.pack(seeds[group.cells] + 1)[:, None, None]
        for part in chunks(group.batches, values[0].size):
            multiples = by_cell[part] * irrational.reshape(*values.shape[1:3], 1)
            values[part] = multiples - np.rint(multiples)
    return field
