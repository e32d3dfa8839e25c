"""The matrix-free system: a Krylov solve for the correction to a guess."""

import math
from collections.abc import Sequence
from typing import cast, override

import numpy as np
from petsc4py import PETSc

from ...base.arrays import Array
from ...base.linear import Linear, PetscOptions, shell
from ...dynamics import RightSide
from ...native.updates import Update, carry_out
from ...operators.diagonal import stiffness_diagonal
from ...operators.matrix_free import MatrixFree
from ...operators.operator import Known
from .system import Equation, System

ACCURACY = 1.2e-13
"""The error left in a solve, relative to u. The velocity divides it by the step."""


class _Jacobi:
    """Jacobi's preconditioner, which remembers its last result.

    Conjugate gradients end on that, to test convergence. Added to the solution it is one more
    relaxation for free, and the next steps' guesses, which magnify the error, gain from it.

    Attributes:
        last: That result. It is a view of one of the solver's own vectors, and so is valid only
            until the next solve starts, or the solver is freed.
    """

    def __init__(self, diagonal: Array) -> None:
        self._inverse = 1 / diagonal
        self.last: Array | None = None

    def apply(self, _: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.last = np.multiply(x.array_r, self._inverse, out=y.array_w)


class Krylov(System):
    """A `System` for the LDG method, by conjugate gradients, or GMRES for a non-symmetric B.

    Attributes:
        rounds: How often at most a solve corrects its result by the right side's own residual. On
            simplices the matrix of a scalar PML is only near the right side's linear part, and one
            round leaves a small share of the guess's error.
    """

    rounds = 1

    def __init__(self, equation: Equation, options: PetscOptions) -> None:
        self._equation = equation
        self._operator = cast(MatrixFree, equation.operator)
        medium = equation.operator.medium
        self._space = medium.space
        components = medium.disc.components
        self._residual = self._space.zeros(components)
        self._correction = self._space.zeros(components)

        diagonal = equation.mass_factor * medium.mass.diagonal(components)
        diagonal += stiffness_diagonal(medium)
        if (damping := equation.damping) is not None and damping.terms:
            diagonal[damping.index] += equation.mass_factor * damping.mass_correction.diagonal()
        self._matrix = shell(self._space.comm, len(diagonal), self._multiply, diagonal)
        defaults = {"ksp_type": "cg" if equation.symmetric else "gmres", "pc_type": "jacobi"}
        self.linear = Linear(self._matrix, self._matrix, defaults, options)

        # Jacobi's preconditioned residual is in u's units, so it can be held against u. Any other
        # norm is left alone, and so are the user's own tolerances.
        ksp = self.linear.ksp
        in_units_of_u = ksp.norm_type == PETSc.KSP.NormType.PRECONDITIONED
        in_units_of_u &= ksp.pc.type == "jacobi"
        self._scales_tolerance = in_units_of_u and not {"ksp_atol", "ksp_rtol"} & set(options)
        self._jacobi = _Jacobi(diagonal)
        if in_units_of_u and ksp.type == "cg" and not options:
            ksp.pc.setType("python")
            ksp.pc.setPythonContext(self._jacobi)

    def _multiply(self, x: Array, y: Array) -> None:
        self._operator.apply(x, out=y, inertia=x, mass_factor=self._equation.mass_factor)
        self._equation.add_damping(x, y)

    @override
    def solve(
        self, right: RightSide, d: Array, u: Array | None = None, then: Sequence[Update] = ()
    ) -> None:
        operator = cast(MatrixFree, right.operator)
        if self._equation.varies:
            self._operator = operator
        unknowns = [d] if u is None else [d, u]
        for _ in range(self.rounds - 1):
            carry_out(*self._corrections(operator, right.known, unknowns))
            if not self.linear.ksp.its:
                break
        carry_out(*self._corrections(operator, right.known, unknowns), *then)
        if right.strain is not None:
            operator.apply(unknowns[-1], Known(dirichlet=right.known.dirichlet), q=right.strain)

    def _corrections(
        self, operator: MatrixFree, known: Known, unknowns: list[Array]
    ) -> list[Update]:
        """Solve for the error of d. Drop the result before the next call, or PETSc keeps a norm."""
        equation, residual, correction = self._equation, self._residual, self._correction
        d, u = unknowns[0], unknowns[-1]
        if self._scales_tolerance:
            self.linear.ksp.atol = ACCURACY * math.sqrt(self._space.dot(u, u)) + 1e-300
        operator.apply(u, known, out=residual, inertia=d, mass_factor=equation.mass_factor)
        equation.add_damping(d, residual)
        self.linear.solve(residual, correction)
        return [Update(x, (1, x), (-1, correction), (-1, self._jacobi.last)) for x in unknowns]

    @override
    def close(self) -> None:
        self._jacobi.last = None
        self.linear.close()
        self._matrix.destroy()
