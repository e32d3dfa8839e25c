"""The operator as products of sparse matrices."""

import copy
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Self

import numpy as np
from petsc4py import PETSc

from ...base.arrays import Array
from ...base.combine import Assignment, combine
from ...space.coefficient import Coefficient
from ...space.discretisation import Discretisation
from ...space.matrices import Couplings, FacetTerms, cell_matrix, product, sandwich
from .linear import Linear, factorisation


class Assembled:
    """An `Operator` for any flux. With kappa > 0, each product takes a solve for Z.

    Attributes:
        unit_mass: The matrix of 𝒜.
    """

    def __init__(self, scheme: Discretisation, couplings: Couplings) -> None:
        self.scheme, self.material = scheme, scheme.A
        self.G, self.J, self.J1 = couplings.G, couplings.J, couplings.J1
        self.unit_mass = cell_matrix(Coefficient.identity(scheme.space), scheme.strains)
        self._driven = FacetTerms(scheme, scheme.boundary.driven)
        self._owned = ExitStack()
        for matrix in (self.G, self.J, self.J1, self.unit_mass):
            self._owned.callback(matrix.destroy)
        self._stress_systems: dict[Coefficient, _StressSystem] = {}

    def with_material(self, material: Coefficient) -> Self:
        """The same operator for another material."""
        other = copy.copy(self)
        other.material = material
        return other

    @property
    def compliance(self) -> PETSc.Mat:
        """The matrix that takes Z − memory to M_W Q."""
        return self._stress_system().compliance

    def _stress_system(self) -> "_StressSystem":
        """The three materials that were used last keep theirs."""
        systems = self._stress_systems
        known = self.material in systems
        systems[self.material] = systems.pop(self.material) if known else _StressSystem(self)
        if len(systems) > 3:
            systems.pop(next(iter(systems))).close()
        return systems[self.material]

    def wall_terms(self, wall: Array) -> tuple[Array, Array]:
        """What u on the driven boundary adds to G u, and what it takes from J u."""
        terms, values = self._driven, wall.ravel() * self._driven.ds
        return terms.wn.T @ values, terms.u.T @ (terms.C11 * values)

    def strain(self, weak: Array, z: Array | None = None) -> Array:
        """The Q for which M_W Q + J1 Z = `weak`."""
        weak = weak if z is None else weak - product(self.J1, z)
        return self.scheme.unit_mass.inverse(weak)

    def __call__(
        self,
        u: Array,
        *,
        out: Array | None = None,
        q: Array | None = None,
        memory: Array | None = None,
        wall: Array | None = None,
        lift: Array | None = None,
    ) -> None:
        """Fill `out` with K(u), or `q` with Q, or both. `lift` adds to G u."""
        weak, z = product(self.G, u), None
        if wall is not None:
            lift, pull = self.wall_terms(wall)
        if lift is not None:
            weak += lift
        if not self.scheme.flux.ldg:
            z = self._stress_system().solve(weak, memory)
        strain = self.strain(weak, z)
        if q is not None:
            q[:] = strain
        if out is not None:
            if z is None:
                z = self.material(strain) if memory is None else self.material(strain) + memory
            np.add(product(self.G, z, transposed=True), product(self.J, u), out=out)
            if wall is not None:
                out -= pull

    def accelerate(
        self,
        u: Array,
        out: Array,
        scale: float,
        load: Array | None,
        *,
        q: Array | None = None,
        memory: Array | None = None,
        wall: Array | None = None,
        then: Sequence[Assignment] = (),
    ) -> None:
        """Fill `out` with scale · M⁻¹ (load − K(u)), and carry out `then`."""
        self(u, out=out, q=q, memory=memory, wall=wall)
        force = self.scheme.mass.inverse(out if load is None else out - load)
        combine((out, (-scale, force)), *then)

    def close(self) -> None:
        """Free the PETSc objects."""
        while self._stress_systems:
            self._stress_systems.popitem()[1].close()
        self._owned.close()


class _StressSystem:
    """With kappa > 0, what gives Z for one material. It is factored on first use."""

    def __init__(self, operator: Assembled) -> None:
        self._material, self._J1 = operator.material, operator.J1
        inverse = cell_matrix(operator.material, operator.scheme.strains, invert=True)
        self.compliance = sandwich(operator.unit_mass, inverse)
        self._linear: Linear | None = None

    def solve(self, weak: Array, memory: Array | None) -> Array:
        if self._linear is None:
            matrix = self.compliance + self._J1
            self._linear = Linear(matrix, matrix, factorisation(self._material.is_symmetric()), {})
            matrix.destroy()
        z = np.zeros_like(weak)
        self._linear(weak if memory is None else weak + product(self.compliance, memory), z)
        return z

    def close(self) -> None:
        if self._linear is not None:
            self._linear.close()
        self.compliance.destroy()
