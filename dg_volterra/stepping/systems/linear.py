"""A PETSc solve that takes arrays, passes the user's options through, and never fails silently."""

import itertools
import warnings
from collections.abc import Callable, Mapping
from typing import Any

from mpi4py import MPI

from petsc4py import PETSc

from ...base.arrays import Array

type PetscOptions = Mapping[str, Any]

_prefixes = itertools.count()


class Shell:
    """The context of a PETSc matrix that is known by its product, and perhaps its diagonal."""

    def __init__(self, multiply: Callable[[Array, Array], None], diagonal: Array | None) -> None:
        self._multiply, self._diagonal = multiply, diagonal

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """y = A x."""
        self._multiply(x.array_r, y.array_w)

    def getDiagonal(self, _: PETSc.Mat, diagonal: PETSc.Vec) -> None:
        """What Jacobi's preconditioner divides by."""
        diagonal.array_w[:] = self._diagonal


def shell(
    comm: MPI.Comm,
    size: int,
    multiply: Callable[[Array, Array], None],
    diagonal: Array | None = None,
) -> PETSc.Mat:
    """The matrix with `size` rows on this rank for which `multiply(x, y)` sets y = A x."""
    matrix = PETSc.Mat().createPython(((size, None),) * 2, Shell(multiply, diagonal), comm=comm)
    matrix.setUp()
    return matrix


def checked_options(options: PetscOptions | None) -> dict[str, Any]:
    """The options, by their names without a dash."""
    if not isinstance(options, Mapping | None) or not all(
        isinstance(key, str) for key in options or {}
    ):
        raise TypeError(f"petsc_options must be a dict by option name, got {options!r}")
    return {key.lstrip("-"): value for key, value in (options or {}).items()}


def factorisation(symmetric: bool) -> dict[str, Any]:
    """The options for a direct solve."""
    options = {"ksp_type": "preonly", "pc_type": "cholesky" if symmetric else "lu"}
    for package in ("mumps", "superlu_dist"):
        if PETSc.Sys.hasExternalPackage(package):
            return options | {"pc_factor_mat_solver_type": package}
    return options


class Linear:
    """A KSP with its own options prefix. Everything here is collective.

    Attributes:
        iterations: The total over all solves.
    """

    def __init__(
        self,
        matrix: PETSc.Mat,
        preconditioner: PETSc.Mat,
        defaults: PetscOptions,
        options: PetscOptions,
    ) -> None:
        """Set up the solver, and factor the preconditioner if the options ask for that."""
        self.ksp = ksp = PETSc.KSP().create(matrix.comm)
        self.iterations, self._given = 0, list(options)
        self._prefix = f"dg_volterra_{next(_prefixes)}_"
        self._options = {"ksp_rtol": 1e-13, "ksp_max_it": 2000, **defaults, **options}
        self._x, self._b = matrix.createVecs()
        ksp.setOptionsPrefix(self._prefix)
        ksp.setOperators(matrix, preconditioner)
        database = PETSc.Options(self._prefix)
        for key, value in self._options.items():
            database[key] = value
        try:
            ksp.setFromOptions()
            if ksp.type == "preonly" and ksp.pc.type not in ("lu", "cholesky", "redundant", "svd"):
                raise ValueError(
                    f"petsc_options: ksp_type 'preonly' with pc_type {ksp.pc.type!r} would not "
                    "solve the system; choose a Krylov method, or pc_type 'lu'"
                )
            ksp.setUp()
        except PETSc.Error as error:
            self.close()
            raise ValueError(
                f"PETSc cannot set up a solver with {self._options}:\n{error}"
            ) from None
        except ValueError:
            self.close()
            raise

    def __call__(self, b: Array, x: Array) -> None:
        """Solve into x."""
        self._b.placeArray(b)
        self._x.placeArray(x)
        try:
            self.ksp.solve(self._b, self._x)
        finally:
            self._b.resetArray()
            self._x.resetArray()
        self.iterations += self.ksp.its
        if (code := self.ksp.getConvergedReason()) <= 0:
            reasons = vars(PETSc.KSP.ConvergedReason).items()
            reason = next((name for name, value in reasons if value == code), code)
            raise RuntimeError(
                f"the linear solve did not converge ({reason} after {self.ksp.its} iterations); "
                "take shorter steps, or Implicit(system='condensed') with its default options"
            )
        if self._given:
            used = PETSc.Options().used
            unused, self._given = [key for key in self._given if not used(self._prefix + key)], []
            if unused:
                warnings.warn(f"PETSc did not use the options {unused}", stacklevel=2)

    def close(self) -> None:
        """Free the solver and its options."""
        database = PETSc.Options(self._prefix)
        for key in self._options:
            database.delValue(key)
        for item in (self.ksp, self._x, self._b):
            item.destroy()
