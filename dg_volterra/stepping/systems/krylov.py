"""The matrix-free system: a Krylov solve for the correction to a guess."""

import math
from collections.abc import Sequence

import numpy as np
from petsc4py import PETSc

from ...base.arrays import Array
from ...base.combine import Assignment, combine
from ...space.coefficient import Coefficient
from ...space.discretisation import Discretisation
from ...space.matrix_free import MatrixFree
from ..histories import History
from .linear import Linear, PetscOptions, shell
from .system import Equation, System

ACCURACY = 1.2e-13
"""The error left in a solve, relative to u. The velocity divides it by the step."""


class _Jacobi:
    """Jacobi's preconditioner, which remembers its last result.

    Conjugate gradients end on that, to test convergence. Added to the solution it is one more
    relaxation for free, and the next steps' guesses, which magnify the error, gain from it.
    """

    def __init__(self, diagonal: Array) -> None:
        self._inverse = 1 / diagonal
        self.last: Array | None = None

    def apply(self, _: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.last = np.multiply(x.array_r, self._inverse, out=y.array_w)


class Krylov(System):
    """A `System` for the LDG method, by conjugate gradients, or GMRES for a non-symmetric B."""

    name = "matrix-free"
    operator: MatrixFree

    def __init__(self, scheme: Discretisation, equation: Equation, options: PetscOptions) -> None:
        super().__init__(scheme)
        self._fused: dict[History, MatrixFree | None] = {}
        self._space, self._shift, self._damping = scheme.space, equation.shift, equation.damping
        self.operator = MatrixFree(scheme)
        self.set_material(equation.material)
        self._u, self._residual, self._correction = (
            scheme.space.zeros(scheme.components) for _ in range(3)
        )
        diagonal = (
            equation.shift * scheme.mass.diagonal(scheme.components) + scheme.stiffness_diagonal()
        )
        if self._damping is not None:
            diagonal[self._damping.index] += equation.shift * self._damping.extra.diagonal()
        self._matrix = shell(scheme.space.comm, len(diagonal), self._multiply, diagonal)
        defaults = {"ksp_type": "cg" if equation.symmetric else "gmres", "pc_type": "jacobi"}
        self.linear = Linear(self._matrix, self._matrix, defaults, options)
        # Tolerances of the user's own are left alone, as is a norm in other units than u's.
        ours = self.linear.ksp.norm_type == 1 and self.linear.ksp.pc.type == "jacobi"
        self._scales = ours and not {"ksp_atol", "ksp_rtol"} & set(options)
        self._jacobi = _Jacobi(diagonal)
        if ours and self.linear.ksp.type == "cg" and not options:
            self.linear.ksp.pc.setType("python")
            self.linear.ksp.pc.setPythonContext(self._jacobi)

    def _multiply(self, x: Array, y: Array) -> None:
        self._current(x, out=y, inertia=x, shift=self._shift)
        if self._damping is not None:
            self._damping.add(self._shift, x, y)

    def set_material(self, material: Coefficient) -> None:
        """Change the material."""
        self._current = self.operator.with_material(material)

    def solve(
        self,
        load: Array,
        d: Array,
        *,
        base: Array | None = None,
        memory: Array | None = None,
        wall: Array | None = None,
        q: Array | None = None,
    ) -> None:
        """As `System.solve`."""
        combine((self._u, (1, base), (1, d)))
        self._iterate(self._current, load, d, self._u, memory, wall)
        if q is not None:
            self._current(self._u, q=q, wall=wall)

    def advance(
        self,
        load: Array,
        d: Array,
        u: Array,
        wall: Array | None,
        history: History | None,
        then: Sequence[Assignment],
    ) -> None:
        """As `System.advance`, with the memory variables inside the routine where they can be."""
        if history is None:
            self._iterate(self._current, load, d, u, None, wall, then)
            return
        if history not in self._fused:
            self._fused[history] = history.fused(self.operator)
        if (fused := self._fused[history]) is None:
            super().advance(load, d, u, wall, history, then)
        else:
            self._iterate(fused, load, d, u, None, wall, then)
            fused(u, wall=wall, push=True)

    def _iterate(
        self,
        operator: MatrixFree,
        load: Array,
        d: Array,
        u: Array,
        memory: Array | None,
        wall: Array | None,
        then: Sequence[Assignment] = (),
    ) -> None:
        """Correct d and u, which is base + d."""
        residual, correction = self._residual, self._correction
        if self._scales:
            self.linear.ksp.atol = ACCURACY * math.sqrt(self._space.dot(u, u)) + 1e-300
        operator(u, out=residual, memory=memory, wall=wall, inertia=d, shift=self._shift, load=load)
        if self._damping is not None:
            self._damping.add(self._shift, d, residual)
        self.linear(residual, correction)
        last = (-1, correction), (-1, self._jacobi.last)
        combine((d, (1, d), *last), (u, (1, u), *last), *then)

    def close(self) -> None:
        """Free the PETSc objects."""
        self._jacobi.last = None  # It holds one of the solver's vectors.
        self.linear.close()
        self._matrix.destroy()
        self.operator.close()
