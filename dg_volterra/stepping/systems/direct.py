"""The systems that assemble a matrix, and by default factor it.

Each solves these three rows, with c the mass factor and C the step's modulus:

    (c M + J) d + Gᵀ Z = force
    −G d + M_W Q + J1 Z = gradient
    C Q − Z = −known stress

They differ in how many of Q and Z they eliminate first. Everything here is collective.
"""

import abc
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, cast, override

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

from ...base.arrays import Array
from ...base.linear import Linear, PetscOptions, factorisation, shell
from ...dynamics import RightSide
from ...medium.coefficient import Coefficient
from ...native.updates import Update, carry_out
from ...operators.assembled.matrices import (
    cell_matrix,
    destroy,
    from_local,
    product,
    triple_product,
)
from ...operators.assembled.operator import Assembled
from .system import Equation, System

if TYPE_CHECKING:
    from ...operators.assembled.from_forms import FromForms

REFACTOR_AFTER = 12
"""A matrix that changes keeps its old factors until a solve takes more iterations than this."""


class _Rows(NamedTuple):
    """The right sides of the three rows."""

    force: Array
    gradient: Array
    known_stress: Array | None


class Direct(System):
    """A `System` with a matrix."""

    def __init__(self, equation: Equation, options: PetscOptions) -> None:
        self._equation = equation
        self._operator = cast(Assembled, equation.operator)
        self._medium = equation.operator.medium
        self._disc = self._medium.disc
        self._matrix = self._assemble()

        defaults = factorisation(self._is_symmetric())
        if options.get("pc_type", "lu") not in ("lu", "cholesky"):
            defaults = {"ksp_type": "gmres"}
        # A matrix that changes is applied exactly, with older factors as its preconditioner.
        self._shell = None
        if equation.varies and options.get("ksp_type") not in ("preonly", "none"):
            defaults["ksp_type"] = "gmres"
            self._shell = shell(self._disc.space.comm, self._matrix.local_size[0], self._multiply)
        try:
            self.linear = Linear(self._shell or self._matrix, self._matrix, defaults, options)
        except ValueError:
            destroy(self._matrix, self._shell)
            raise

    @abc.abstractmethod
    def _assemble(self) -> PETSc.Mat:
        """The matrix for the current modulus."""

    @abc.abstractmethod
    def _multiply(self, x: Array, y: Array) -> None:
        """The product with that matrix, without assembling it."""

    @abc.abstractmethod
    def _solve(self, rows: _Rows, d: Array, q: Array | None) -> None:
        """Solve the three rows for d, and for Q if it is wanted."""

    def _is_symmetric(self) -> bool:
        return self._equation.symmetric

    @override
    def solve(
        self,
        right: RightSide,
        d: Array,
        u: Array | None = None,
        then: Sequence[Update] = (),
        *,
        added_gradient: Array | None = None,
    ) -> None:
        """As `System.solve`. `added_gradient` adds to G u."""
        if self._equation.varies and right.operator is not self._operator:
            self._change_operator(cast(Assembled, right.operator))
        operator, known, disc = self._operator, right.known, self._disc
        force = disc.space.zeros(disc.components) if known.force is None else known.force
        gradient = disc.space.zeros(disc.strains) if added_gradient is None else added_gradient
        if known.dirichlet is not None:
            lifted, penalised = operator.dirichlet_terms(known.dirichlet)
            force = force + penalised
            gradient = gradient + lifted
        if u is not None:
            base = u - d
            force = force - product(operator.J, base)
            gradient = gradient + product(operator.G, base)
        self._solve(_Rows(force, gradient, known.stress), d, right.strain)
        if u is not None:
            carry_out(Update(u, (1, base), (1, d)))
        if then:
            carry_out(*then)

    @override
    def close(self) -> None:
        self.linear.close()
        destroy(self._matrix, self._shell)

    def _change_operator(self, operator: Assembled) -> None:
        self._operator = operator
        ksp = self.linear.ksp
        if self._shell is None or ksp.its > REFACTOR_AFTER:
            destroy(self._matrix)
            self._matrix = self._assemble()
            ksp.pc.reset()
            ksp.setOperators(self._shell or self._matrix, self._matrix)

    def _corner(self, mass: PETSc.Mat | None = None) -> PETSc.Mat:
        """c M + J, with the damping."""
        space, n = self._disc.space, self._disc.components
        parts = [cell_matrix(self._medium.rho, n) if mass is None else mass.copy()]
        damping = self._equation.damping
        if damping is not None and damping.terms:
            select = sp.eye_array(n * space.size, format="csr")[damping.index]
            parts.append(
                from_local(space, (select.T @ damping.mass_correction @ select).tocsr(), n)
            )
        corner = self._operator.J.copy()
        for part in parts:
            corner.axpy(self._equation.mass_factor, part)
        destroy(*parts)
        return corner

    def _inertia(self, u: Array) -> Array:
        """c M u, with the damping."""
        out = self._equation.mass_factor * self._medium.mass(u)
        self._equation.add_damping(u, out)
        return out

    def _first_row(self, u: Array, z: Array) -> Array:
        G, J = self._operator.G, self._operator.J
        return self._inertia(u) + product(J, u) + product(G, z, transposed=True)


def _joined(blocks: list[list[PETSc.Mat | None]]) -> PETSc.Mat:
    """One matrix from blocks, which it frees."""
    nest = PETSc.Mat().createNest(blocks, comm=next(filter(None, blocks[0])).comm)
    matrix = nest.convert("aij", PETSc.Mat())
    destroy(nest, *(block for row in blocks for block in row))
    return matrix


class Condensed(Direct):
    """For the LDG method: Q and Z are eliminated cell by cell, which leaves a system in U."""

    @override
    def _assemble(self) -> PETSc.Mat:
        strains, G = self._disc.strains, self._operator.G
        inverse = cell_matrix(Coefficient.identity(self._disc.space), strains, invert=True)
        modulus = cell_matrix(self._operator.modulus, strains)
        response = triple_product(inverse, modulus, inverse)
        destroy(inverse, modulus)
        matrix = triple_product(G, response, G)
        destroy(response)
        corner = self._corner()
        matrix.axpy(1, corner)
        destroy(corner)
        return matrix

    @override
    def _multiply(self, x: Array, y: Array) -> None:
        self._operator.apply(x, out=y)
        y += self._inertia(x)

    @override
    def _solve(self, rows: _Rows, d: Array, q: Array | None) -> None:
        operator = self._operator
        z = operator.stress(operator.strain(rows.gradient), rows.known_stress)
        self.linear.solve(rows.force - product(operator.G, z, transposed=True), d)
        if q is not None:
            q[:] = operator.strain(product(operator.G, d) + rows.gradient)


class Mixed(Direct):
    """For kappa > 0: eliminating Q cell by cell leaves a quasi-definite system in (U, Z)."""

    @override
    def _assemble(self) -> PETSc.Mat:
        G = self._operator.G
        lower_right = self._operator.compliance + self._operator.J1
        lower_right.scale(-1)
        return _joined([
            [self._corner(), G.transpose(PETSc.Mat())],
            [G.copy(),       lower_right],
        ])  # fmt: skip

    @override
    def _multiply(self, x: Array, y: Array) -> None:
        operator = self._operator
        u, z = np.split(x, [operator.J.local_size[0]])
        second = product(operator.G, u) - product(operator.compliance, z) - product(operator.J1, z)
        np.concatenate([self._first_row(u, z), second], out=y)

    @override
    def _solve(self, rows: _Rows, d: Array, q: Array | None) -> None:
        operator = self._operator
        second = rows.gradient
        if rows.known_stress is not None:
            second = second + product(operator.compliance, rows.known_stress)
        b = np.concatenate([rows.force, -second])
        x = np.zeros_like(b)
        self.linear.solve(b, x)
        d[:], z = np.split(x, [len(d)])
        if q is not None:
            q[:] = operator.strain(product(operator.G, d) + rows.gradient, z)


class Monolithic(Direct):
    """The saddle-point system in (U, Q, Z), from the UFL forms. It is the yardstick."""

    _operator: "FromForms"

    @override
    def _is_symmetric(self) -> bool:
        return False

    @override
    def _assemble(self) -> PETSc.Mat:
        operator = self._operator
        G, J1, MW = operator.G, operator.J1, operator.MW
        # 𝒜2, and the share of ℬ that acts on the unknown Q.
        modulus = cell_matrix(operator.modulus + -1.0 * self._medium.A, self._disc.strains)
        modulus.axpy(1, operator.A2)
        return _joined([
            [self._corner(operator.M), None,      G.transpose(PETSc.Mat())],
            [-G,                       MW.copy(), J1.copy()],
            [None,                     modulus,   -MW],
        ])  # fmt: skip

    def _split(self, x: Array) -> list[Array]:
        sizes = [self._operator.M.local_size[0], self._operator.MW.local_size[0]]
        return np.split(x, np.cumsum(sizes))

    @override
    def _multiply(self, x: Array, y: Array) -> None:
        operator = self._operator
        u, q, z = self._split(x)
        second = product(operator.MW, q) + product(operator.J1, z) - product(operator.G, u)
        third = product(operator.MW, operator.modulus(q) - z)
        np.concatenate([self._first_row(u, z), second, third], out=y)

    @override
    def _solve(self, rows: _Rows, d: Array, q: Array | None) -> None:
        third = np.zeros_like(rows.gradient)
        if rows.known_stress is not None:
            third = -product(self._operator.MW, rows.known_stress)
        b = np.concatenate([rows.force, rows.gradient, third])
        x = np.zeros_like(b)
        self.linear.solve(b, x)
        d[:], strain, _ = self._split(x)
        if q is not None:
            q[:] = strain
