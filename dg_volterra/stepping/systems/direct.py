"""The systems that assemble a matrix, and by default factor it."""

import abc

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

from ...base.arrays import Array
from ...space.assembly import Assembly
from ...space.coefficient import Coefficient
from ...space.discretisation import Discretisation
from ...space.matrices import cell_matrix, couplings, distributed, product, sandwich, widen
from .assembled import Assembled
from .linear import Linear, PetscOptions, factorisation, shell
from .system import Equation, System

REFACTOR_AFTER = 12
"""A matrix that changes keeps its old factors until a solve takes more iterations than this."""


class Direct(System):
    """A `System` with a matrix. Everything here is collective."""

    operator: Assembled

    def __init__(
        self, operator: Assembled, equation: Equation, options: PetscOptions, symmetric: bool
    ) -> None:
        super().__init__(operator.scheme)
        self.operator, self._shift = operator, equation.shift
        self._current = operator.with_material(equation.material)
        self._damping = equation.damping
        self._matrix = self._assemble()
        defaults, self._shell = factorisation(symmetric), None
        if "pc_type" in options and options["pc_type"] not in ("lu", "cholesky"):
            defaults = {"ksp_type": "gmres"}
        if equation.varies and options.get("ksp_type") != "preonly":
            defaults["ksp_type"] = "gmres"
            self._shell = shell(
                operator.scheme.space.comm, self._matrix.local_size[0], self._multiply
            )
        self.linear = Linear(self._shell or self._matrix, self._matrix, defaults, options)

    @abc.abstractmethod
    def _assemble(self) -> PETSc.Mat:
        """The matrix for the current material."""

    @abc.abstractmethod
    def _multiply(self, x: Array, y: Array) -> None:
        """The product with that matrix, without assembling it."""

    @abc.abstractmethod
    def _solve(
        self, first: Array, second: Array, memory: Array | None, d: Array, q: Array | None
    ) -> None:
        """Solve the three rows, whose right sides are `first`, `second` and −M_W memory."""

    def set_material(self, material: Coefficient) -> None:
        """Change the material, which `Equation.varies` must have announced."""
        self._current = self.operator.with_material(material)
        if self._shell is None or self.linear.ksp.its > REFACTOR_AFTER:
            self._matrix.destroy()
            self._matrix = self._assemble()
            self.linear.ksp.pc.reset()
            self.linear.ksp.setOperators(self._shell or self._matrix, self._matrix)

    def solve(
        self,
        load: Array,
        d: Array,
        *,
        base: Array | None = None,
        memory: Array | None = None,
        wall: Array | None = None,
        q: Array | None = None,
        lift: Array | None = None,
    ) -> None:
        """As `System.solve`. `lift` adds to G u."""
        second = self._scheme.space.zeros(self._scheme.strains) if lift is None else lift
        if wall is not None:
            added, pull = self.operator.wall_terms(wall)
            load, second = load + pull, second + added
        if base is not None:
            load, second = (
                load - product(self.operator.J, base),
                second + product(self.operator.G, base),
            )
        self._solve(load, second, memory, d, q)

    def close(self) -> None:
        """Free the PETSc objects."""
        self.linear.close()
        for matrix in filter(None, (self._matrix, self._shell)):
            matrix.destroy()
        self.operator.close()

    def _corner(self, mass: PETSc.Mat | None = None) -> PETSc.Mat:
        """shift · M + J, with the damping."""
        space, n, matrix = self._scheme.space, self._scheme.components, self.operator.J.copy()
        parts = [cell_matrix(self._scheme.rho, n) if mass is None else mass.copy()]
        if self._damping is not None:
            chosen = sp.eye_array(n * space.size, format="csr")[self._damping.index]
            parts.append(
                distributed(
                    space, widen(space, (chosen.T @ self._damping.extra @ chosen).tocsr(), n), n
                )
            )
        for part in parts:
            matrix.axpy(self._shift, part)
            part.destroy()
        return matrix

    def _inertia(self, u: Array) -> Array:
        """shift · M u, with the damping."""
        out = self._shift * self._scheme.mass(u)
        if self._damping is not None:
            self._damping.add(self._shift, u, out)
        return out

    def _first_row(self, u: Array, z: Array) -> Array:
        G, J = self.operator.G, self.operator.J
        return self._inertia(u) + product(J, u) + product(G, z, transposed=True)


def _joined(blocks: list[list[PETSc.Mat | None]]) -> PETSc.Mat:
    """One matrix from blocks, which it frees."""
    nest = PETSc.Mat().createNest(blocks, comm=next(filter(None, blocks[0])).comm)
    matrix = nest.convert("aij", PETSc.Mat())
    for block in (nest, *(block for row in blocks for block in row if block)):
        block.destroy()
    return matrix


class Condensed(Direct):
    """For the LDG method: Q and Z are eliminated cell by cell, which leaves a system in U."""

    name = "condensed"

    def __init__(self, scheme: Discretisation, equation: Equation, options: PetscOptions) -> None:
        super().__init__(
            Assembled(scheme, couplings(scheme)), equation, options, equation.symmetric
        )

    def _assemble(self) -> PETSc.Mat:
        space, strains = self._scheme.space, self._scheme.strains
        inverse = cell_matrix(Coefficient.identity(space), strains, invert=True)
        inner = sandwich(inverse, cell_matrix(self._current.material, strains))
        matrix, inertia = sandwich(self.operator.G, inner), self._corner()
        matrix.axpy(1, inertia)
        inverse.destroy()
        inertia.destroy()
        return matrix

    def _multiply(self, x: Array, y: Array) -> None:
        self._current(x, out=y)
        y += self._inertia(x)

    def _solve(
        self, first: Array, second: Array, memory: Array | None, d: Array, q: Array | None
    ) -> None:
        operator = self._current
        z = operator.material(operator.strain(second))
        self.linear(
            first - product(operator.G, z if memory is None else z + memory, transposed=True), d
        )
        if q is not None:
            operator(d, q=q, lift=second)


class Mixed(Direct):
    """For kappa > 0: eliminating Q cell by cell leaves a quasi-definite system in (U, Z)."""

    name = "condensed"

    def __init__(self, scheme: Discretisation, equation: Equation, options: PetscOptions) -> None:
        super().__init__(
            Assembled(scheme, couplings(scheme)), equation, options, equation.symmetric
        )

    def _assemble(self) -> PETSc.Mat:
        G, corner = self.operator.G, self._current.compliance + self.operator.J1
        corner.scale(-1)
        return _joined([[self._corner(), G.transpose(PETSc.Mat())], [G.copy(), corner]])

    def _multiply(self, x: Array, y: Array) -> None:
        operator, (u, z) = self._current, np.split(x, [self._size])
        y[: len(u)] = self._first_row(u, z)
        y[len(u) :] = (
            product(operator.G, u) - product(operator.compliance, z) - product(operator.J1, z)
        )

    @property
    def _size(self) -> int:
        return self.operator.J.local_size[0]

    def _solve(
        self, first: Array, second: Array, memory: Array | None, d: Array, q: Array | None
    ) -> None:
        operator = self._current
        known = second if memory is None else second + product(operator.compliance, memory)
        x = np.zeros(len(first) + len(second))
        self.linear(np.concatenate([first, -known]), x)
        d[:], z = np.split(x, [len(d)])
        if q is not None:
            q[:] = operator.strain(product(operator.G, d) + second, z)


class Monolithic(Direct):
    """The saddle-point system in (U, Q, Z), from the UFL forms. It is the yardstick."""

    name = "monolithic"

    def __init__(self, scheme: Discretisation, equation: Equation, options: PetscOptions) -> None:
        assembly = Assembly(scheme)
        forms, V, W = assembly.forms, assembly.forms.V, assembly.forms.W
        operator = Assembled(scheme, assembly.couplings())
        self._M = assembly.compile(forms.m, V, V)()
        self._MW, self._A2 = (assembly.compile(form, W, W)() for form in (forms.A, forms.A2))
        super().__init__(operator, equation, options, symmetric=False)

    def _assemble(self) -> PETSc.Mat:
        G, J1, MW = self.operator.G, self.operator.J1, self._MW
        # The material less A is the share of ℬ that acts on the unknown Q.
        modulus = cell_matrix(self._current.material + -1.0 * self._scheme.A, self._scheme.strains)
        modulus.axpy(1, self._A2)
        return _joined([
            [self._corner(self._M), None,      G.transpose(PETSc.Mat())],
            [-G,                    MW.copy(), J1.copy()],
            [None,                  modulus,   -MW],
        ])  # fmt: skip

    def _split(self, x: Array) -> list[Array]:
        return np.split(x, np.cumsum([self._M.local_size[0], self._MW.local_size[0]]))

    def _multiply(self, x: Array, y: Array) -> None:
        operator, (u, q, z) = self._current, self._split(x)
        second = product(self._MW, q) + product(operator.J1, z) - product(operator.G, u)
        third = product(self._MW, operator.material(q) - z)
        np.concatenate([self._first_row(u, z), second, third], out=y)

    def _solve(
        self, first: Array, second: Array, memory: Array | None, d: Array, q: Array | None
    ) -> None:
        third = np.zeros_like(second) if memory is None else -product(self._MW, memory)
        x = np.zeros(len(first) + 2 * len(second))
        self.linear(np.concatenate([first, second, third]), x)
        d[:], strain, _ = self._split(x)
        if q is not None:
            q[:] = strain

    def close(self) -> None:
        """Free the PETSc objects."""
        super().close()
        for matrix in (self._M, self._MW, self._A2):
            matrix.destroy()
