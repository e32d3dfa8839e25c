"""The largest eigenvalue of M⁻¹ K, by Lanczos's method."""

import math
from collections.abc import Callable

from mpi4py import MPI

import numpy as np

from ..base.arrays import Array, aligned_zeros
from ..mesh import geometry
from ..native.updates import Update, carry_out
from ..space.discretisation import Discretisation


def largest_eigenvalue(
    comm: MPI.Comm,
    start: Array,
    accelerate: Callable[[Array, Array, float], None],
    mass: Callable[[Array, Array], Array],
    filtered: Callable[[Array], Array] | None,
    iterations: int,
) -> float:
    """An estimate from below of that of Φ M⁻¹ K, where Φ M⁻¹ is symmetric. Collective.

    Args:
        comm: The fields'.
        start: The first vector, which is overwritten.
        accelerate: For (u, out, scale), fills `out` with scale · M⁻¹ K u.
        mass: For (u, out), fills `out` with M u, and returns it.
        filtered: Gives Φ times a field. None stands for Φ = 1.
        iterations: The most to take.
    """
    new = start
    current, previous, weighted = (aligned_zeros(len(start)) for _ in range(3))
    # The vectors are left unnormalised. Their norms are the tridiagonal matrix's off-diagonal.
    diagonal: list[float] = []
    norms = [1.0]
    for _ in range(iterations):
        # The three arrays move on, and the oldest is free for the next vector.
        new, current, previous = previous, new, current
        u = current if filtered is None else filtered(current)
        norm = math.sqrt(max(0, comm.allreduce(float(current @ mass(u, weighted)))))
        if diagonal and norm <= 1e-10 * diagonal[-1]:
            break
        accelerate(u, new, 1 / norm)
        diagonal.append(comm.allreduce(float(new @ weighted)) / norm)
        carry_out(
            Update(new, (1, new), (-diagonal[-1] / norm, current), (-norm / norms[-1], previous))
        )
        norms.append(norm)
    tridiagonal = np.diag(diagonal) + np.diag(norms[2:], -1)
    return float(np.linalg.eigvalsh(tridiagonal)[-1])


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
        np.multiply(by_cell, irrational.reshape(*values.shape[1:3], 1), out=values)
        values -= np.rint(values)
    return field
