"""The parts of the gradient that come through the mass, a PML's damping and the impedance.

These matrices act on U itself. Each is paired as `stencils.py` says, and is linear in rho, or for
the impedance is the root of something that is linear in rho and in A.
"""

import abc
from typing import override

import numpy as np

from ..base.arrays import Array, chunks
from ..dynamics import Dynamics
from ..medium.damping import plane_wave_strains, principal_impedances
from ..medium.pml.damping import rate_products
from ..symbolic.scalars import ZERO, scalars
from ..symbolic.separation import filled
from . import stencils
from .correlation import Correlation, Form
from .dependence import varies_in_cells
from .gradient import Gradient
from .stencils import Multipliers, Stencil


class Inertia(abc.ABC):
    """Some of those matrices, with their sums over all shots. Everything here is collective.

    Attributes:
        size: That of what they read of a field.
    """

    size: int
    _stencils: list[Stencil]

    def __init__(self, dynamics: Dynamics, gradient: Gradient, products: int) -> None:
        """A step has so many products."""
        self._dynamics = dynamics
        self._gradient = gradient
        self._products = products

    @abc.abstractmethod
    def read(self, field: Array) -> Array:
        """What the matrices read of a field. The caller must not change it."""

    @abc.abstractmethod
    def _pair(self, matrix: int, adjoint: list[Array], forward: list[Array]) -> None:
        """Take in what was `read` of a field z and a field y for each of a step's products.

        With one, the misfit changes by −z · (the matrix's change) y. With two, z y stands for
        z[0] y[1] + (z[1] − z[0]) y[0].
        """

    def pair_with_N(self, adjoint: Array, forward: Array) -> None:
        """Take in two fields that meet through N."""
        for matrix, stencil in enumerate(self._stencils):
            self._pair_once(matrix, stencil.taps[0] * self.read(adjoint), self.read(forward))

    def pair_with_mass(self, adjoint: Array, forward: Array) -> None:  # noqa: B027
        """The same for M, if it is among the matrices."""

    def _pair_once(self, matrix: int, adjoint: Array, forward: Array) -> None:
        self._pair(matrix, [adjoint] * self._products, [forward] * self._products)

    @abc.abstractmethod
    def pull_back(self) -> None:
        """Add all that it has taken in to the gradient."""

    def _size_of(self, matrix: int) -> int:
        return self.size

    def start_shot(self) -> None:
        """Before a shot's last step."""
        self._multipliers = Multipliers(self.size, self._stencils)

    def add_step(self, alpha: Array, star: Array | None, kept: list[Array]) -> None:
        """Take in the fields αⁿ⁻¹ and any α*ⁿ⁻¹, and what was `read` of any U*ⁿ and of Uⁿ."""
        self._multipliers.room()[:] = self.read(alpha)
        star = None if star is None else self.read(star)
        for matrix, stencil in enumerate(self._stencils):
            self._pair(
                matrix, self._multipliers.on_step(stencil, self._size_of(matrix), star), kept
            )

    def add_start(self, u: Array, kv: Array) -> None:
        """After the first step, take in the fields U⁰ and k V⁰."""
        for matrix, stencil in enumerate(self._stencils):
            for adjoint, forward in zip(self._multipliers.on_start(stencil), (u, kv), strict=True):
                self._pair_once(matrix, adjoint, self.read(forward))


class Density(Inertia):
    """M, and a PML's three matrices."""

    def __init__(self, dynamics: Dynamics, gradient: Gradient, products: int) -> None:
        super().__init__(dynamics, gradient, products)
        disc, space = dynamics.disc, dynamics.disc.space
        self._rho = gradient.pullback(scalars(dynamics.medium.given.rho))
        self.size = disc.components * space.size
        self._layer = layer = space.in_pml()
        self._stencils = [stencils.OF_MASS]
        if disc.pml:
            damping = stencils.of_damping(dynamics.damping.rule, dynamics.rule.staggered)
            self._stencils += damping[: space.dim]
        in_cells = Form(disc.components, 1, pointwise=varies_in_cells(self._rho))
        in_layer = in_cells._replace(pointwise=True)
        self._sums = [Correlation(space, in_cells, pairs=products)]
        self._sums += [Correlation(layer, in_layer, pairs=products) for _ in self._stencils[1:]]

    @override
    def read(self, field: Array) -> Array:
        return field

    @override
    def _size_of(self, matrix: int) -> int:
        return self._dynamics.disc.components * self._layer.size if matrix else self.size

    @override
    def _pair(self, matrix: int, adjoint: list[Array], forward: list[Array]) -> None:
        self._sums[matrix].add(forward, adjoint)

    @override
    def pair_with_mass(self, adjoint: Array, forward: Array) -> None:
        self._pair_once(0, adjoint, forward)

    @override
    def pull_back(self) -> None:
        dynamics = self._dynamics
        for i in range(len(dynamics.disc.space.groups)):
            self._add(i, self._sums[0].sums(i)[0, ..., 0])
        for i in range(len(self._layer.groups)):
            products = rate_products(dynamics.medium.pml_rates[i])
            total = np.zeros(())
            for m, product in enumerate(products, start=1):
                total = total + dynamics.dt**m * product * self._sums[m].sums(i)[0, ..., 0]
            self._add(i, total)

    def _add(self, i: int, sums: Array) -> None:
        group, width = self._dynamics.disc.space.groups[i], sums.shape[1]
        for chunk in chunks(len(sums), width):
            points = group.points(group.reference.points[:width], chunk)
            self._gradient.add(self._rho, points, -sums[chunk])


class Impedance(Inertia):
    """The matrix of the absorbing boundaries. It reads a field at their quadrature points."""

    def __init__(self, dynamics: Dynamics, gradient: Gradient, products: int) -> None:
        super().__init__(dynamics, gradient, products)
        disc = dynamics.disc
        self._quadrature = disc.boundary_quadrature(disc.boundary.absorbing)
        self._trace = self._quadrature.trace(disc.components)
        self._stencils = [stencils.of_impedance(dynamics.damping.rule)]
        self._shape = disc.components, len(self._quadrature.ds)
        self._sums = np.zeros((disc.components, *self._shape))
        self.size = self._trace.shape[0]

    @override
    def read(self, field: Array) -> Array:
        return self._trace @ field

    @override
    def _pair(self, matrix: int, adjoint: list[Array], forward: list[Array]) -> None:
        z, y = ([field.reshape(self._shape) for field in fields] for fields in (adjoint, forward))
        self._sums += z[0][:, None] * y[-1]
        if len(z) > 1:
            self._sums += (z[1] - z[0])[:, None] * y[0]

    @override
    def pull_back(self) -> None:
        dynamics, disc = self._dynamics, self._dynamics.disc
        given, n = dynamics.medium.given, disc.components
        A = scalars(given.A)
        if not A.shape:
            A = np.where(np.eye(disc.strains, dtype=bool), A, filled((), ZERO))
        program = self._gradient.pullback(A * scalars(given.rho))
        on_impedance = np.moveaxis(-dynamics.dt * self._quadrature.ds * self._sums, -1, 0)
        first = 0
        for rule, points in self._quadrature.points:
            own = on_impedance[first : first + rule.ds.size].reshape(*rule.ds.shape, n, n)
            first += rule.ds.size
            strain = plane_wave_strains(disc, rule.normals)
            roots, axes = principal_impedances(strain.mT @ points.values(program) @ strain)
            # In Z's own axes, a change of Z² is that of Z times the sum of two of its eigenvalues.
            pairs = roots[..., None] + roots[..., None, :]
            on_square = axes.mT @ own @ axes / np.where(pairs > 0, pairs, np.inf)
            directions = strain @ axes
            on_modulus = directions @ on_square @ directions.mT
            self._gradient.add(program, points, (on_modulus + on_modulus.mT) / 2)
