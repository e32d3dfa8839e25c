"""The speeds of the waves in each cell, at one frequency."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..base.arrays import Array
from ..base.parallel import together
from ..medium.coefficient import Coefficient, eigenvalues, positive_definite, symmetric
from ..medium.fluids import solid_or_fluid, without_shear
from ..mesh.regions import owned_cells
from ..model.data import at_midpoints
from ..model.kernels import Kernel
from ..model.problem import Problem
from ..model.relaxing import Relaxing
from ..space.space import Space
from ..symbolic.scalars import scalars

_FIT = 1e-3
"""The tolerance of a kernel's exponentials. A speed needs no more."""

_LAGS = 32
_SPACING = 0.6
"""A kernel with no exponentials is summed over so many t − s, whose logarithms are so far apart."""

_SOFTEST = 1e-12
"""No modulus is taken to relax below this share of itself."""


@dataclass(frozen=True)
class Speeds:
    """For each owned cell, its extreme speeds.

    Attributes:
        slowest: That of S waves in a solid and of P waves in a fluid, with the memory's dispersion.
        fastest: That of P waves before anything relaxes, which limits an explicit step.
        p_over_s: The ratio of a solid's P and S speeds, and else 1.
        is_fluid: Whether it is a stiffness with no shear.
    """

    slowest: Array
    fastest: Array
    p_over_s: Array
    is_fluid: Array

    @classmethod
    def of(cls, problem: Problem, space: Space, omega: float, T: float) -> "Speeds":
        """From the material at a space's quadrature points. Collective."""
        solid, dim = problem.kinematics.solid, space.dim
        A = Coefficient.of(space, "A", problem.A)
        A.require(symmetric, "A must be symmetric")
        A.require(solid_or_fluid if solid else positive_definite, "A must be positive definite")
        rho = Coefficient.of(space, "rho", problem.rho)
        rho.require(positive_definite, "rho must be positive")
        relaxed = sum(_memory_terms(problem, space, A, omega, T), start=A)

        slowest, fastest, p_over_s = np.ones((3, len(space.degrees)))
        is_fluid = np.zeros(len(space.degrees), bool)
        for i, group in enumerate(space.groups):
            fast = _moduli(A.blocks[i], solid, dim)[1]
            slow, p_wave = _moduli(relaxed.blocks[i], solid, dim)
            if solid:
                shearless = without_shear(A.blocks[i])
                is_fluid[group.cells] = shearless.all(axis=1)
                slow = np.where(shearless, p_wave, slow)
            slow = np.maximum(slow, _SOFTEST * fast)
            density = rho.values[i][..., 0, 0]
            slowest[group.cells] = np.sqrt(slow / density).min(axis=1)
            fastest[group.cells] = np.sqrt(fast / density).max(axis=1)
            if solid:
                p_over_s[group.cells] = np.sqrt(p_wave.clip(min=0) / slow).max(axis=1)
        return cls(slowest, fastest, p_over_s, is_fluid)


def _moduli(values: Array, solid: bool, dim: int) -> tuple[Array, Array]:
    """rho c² of the slowest wave and of the fastest, at each point.

    A plane wave's strain has at least half its gradient's square, so no wave in a solid has less
    than half the least eigenvalue. For an isotropic one, these are μ and λ + 2μ.
    """
    spectrum = eigenvalues(values)
    least, largest = spectrum[..., 0], spectrum[..., -1]
    if not solid:
        return least, largest
    return least / 2, least + (largest - least) / dim


def _memory_terms(
    problem: Problem, space: Space, A: Coefficient, omega: float, T: float
) -> Iterator[Coefficient]:
    """What the memory adds to A: the terms of B's Laplace transform at ω. Collective.

    That is real, and close to the size of the complex modulus, which is the transform at iω.
    """
    moduli = {id(None): A}
    factors: dict[int, Array] = {}
    cells = owned_cells(problem.mesh)
    for share in problem.kernels:
        key = id(share.modulus)
        if key not in moduli:
            moduli[key] = Coefficient.of(space, "A", share.modulus)
        own = np.arange(cells) if share.cells is None else share.cells
        with together(space.comm):
            factors.setdefault(key, np.zeros(cells))[own] -= _transform(share, own, omega, T)
    for key, by_cell in factors.items():
        yield moduli[key].scaled(by_cell[None])

    if problem.B is not None:
        entries = scalars(problem.B)
        # The trapezoidal rule in the logarithm of t − s, which serves decays of every rate.
        for lag in _lags(omega, T).tolist():
            weight = _SPACING * lag * math.exp(-omega * lag)
            yield weight * Coefficient.of(space, "B", entries, t=T, s=T - lag)


def _transform(share: Relaxing, cells: Array, omega: float, T: float) -> Array:
    """∫ K(t) exp(−ω t) dt, in each of these cells or in all."""
    if isinstance(share.kernel, Kernel):  # A fit would be slow, and may not exist.
        edges = np.r_[0, _lags(omega, T)]
        weights = np.exp(-omega * (edges[1:] + edges[:-1]) / 2)
        return np.array([weights @ share.kernel.integrals(edges)])
    cellwise = partial(at_midpoints, share.mesh, cells)
    g, tau = share.kernel.exponentials(1 / omega, T, _FIT, cellwise)
    return (g / (1 + omega * tau)).sum(axis=0)


def _lags(omega: float, T: float) -> Array:
    """Rising values of t − s, up to where exp(−ω (t − s)) is negligible or the run ends."""
    return min(8 / omega, T) * np.exp(_SPACING * np.arange(1 - _LAGS, 1))
