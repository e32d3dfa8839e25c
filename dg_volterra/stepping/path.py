"""Which path takes the steps: "matrix-free", "condensed" or "monolithic".

The last two need sparse matrices, which are slow to import. They load when such a path is taken.
"""

import math
from typing import TYPE_CHECKING

from mpi4py import MPI

from ..base import log
from ..base.arrays import REAL, Precision
from ..base.compiler import native_lanes
from ..base.linear import PetscOptions, require_indexable
from ..base.parallel import together
from ..medium.medium import Medium
from ..operators.diagonal import stiffness_diagonal
from ..operators.matrix_free import Layout, MatrixFree, why_unsupported
from ..operators.operator import Operator
from .systems import Equation, System
from .systems.krylov import Krylov

if TYPE_CHECKING:
    from .systems.direct import Direct

STIFFEST = 25
"""Past this ratio of K's diagonal to that of the system's mass term, factors beat iterations."""

LARGEST_FACTORISATION = {1: math.inf, 2: 2e6, 3: 5e4}
"""By dimension, the unknowns beyond which factors cost too much at any step."""


def lanes_for(comm: MPI.Comm, path: str, dtype: Precision = REAL) -> int:
    """The cells in a batch: a SIMD vector's if the path may be matrix-free, or 1. Collective."""
    return comm.allreduce(native_lanes(dtype), MPI.MIN) if path in ("auto", "matrix-free") else 1


def choose_path(
    medium: Medium, asked: str, mass_factor: float | None, options: PetscOptions
) -> str:
    """The path to take. Collective.

    Args:
        medium: The medium.
        asked: The path that the user asks for, or "auto".
        mass_factor: That of the system, or None for an explicit method.
        options: The user's PETSc options.
    """
    if medium.disc.pml and medium.disc.kinematics.solid:
        return _path_for_solid_pml(medium, asked, mass_factor, options)
    if asked not in ("auto", "matrix-free"):
        return asked
    unsupported = why_unsupported(medium)
    obstacle = unsupported or _needs_matrix(options)
    if asked == "matrix-free":
        if obstacle:
            raise NotImplementedError(
                f"system='matrix-free' does not apply here: {obstacle}. Use 'auto' or 'condensed'"
            )
        return asked
    if unsupported and medium.facets.ldg:
        log.warn(medium.space.comm, "%s, so the steps take slower sparse matrices", unsupported)
    if obstacle or (mass_factor is not None and not iterates_well(medium, mass_factor)):
        return "condensed"
    return "matrix-free"


def _path_for_solid_pml(
    medium: Medium, asked: str, mass_factor: float | None, options: PetscOptions
) -> str:
    """Its stretching has no assembled form."""
    obstacle = why_unsupported(medium) or _needs_matrix(options)
    if asked not in ("auto", "matrix-free"):
        obstacle = f"you ask for system={asked!r}"
    if obstacle:
        raise NotImplementedError(
            f"a PML in a solid or a fluid needs the matrix-free routine, but {obstacle}"
        )
    if mass_factor is not None and not iterates_well(medium, mass_factor):
        log.warn(
            medium.space.comm,
            "with a PML, a solid's system is not factored, and so long a step takes many "
            "iterations; shorter steps may be faster",
        )
    return "matrix-free"


def _needs_matrix(options: PetscOptions) -> str | None:
    factors = options.get("pc_type", "none") not in ("none", "jacobi")
    if factors or options.get("ksp_type") in ("preonly", "none"):
        return f"petsc_options {options} need a matrix"
    return None


def iterates_well(medium: Medium, mass_factor: float) -> bool:
    """Whether the matrix-free system is the faster one. Collective."""
    space = medium.space
    ratios = stiffness_diagonal(medium) / medium.mass.diagonal(medium.disc.components)
    stiffness = space.comm.allreduce(ratios.max(initial=0), MPI.MAX) / mass_factor
    return stiffness <= STIFFEST or space.unknowns > LARGEST_FACTORISATION[space.dim]


def make_operator(path: str, medium: Medium, layout: Layout | None) -> Operator:
    """The operator of a path. The matrix-free one has a `layout`. Collective."""
    if layout is not None:
        return MatrixFree(layout, medium)
    disc = medium.disc
    require_indexable((disc.components + 2 * disc.strains) * disc.space.global_size, "unknowns")
    if path == "monolithic":
        with together(disc.space.comm):
            from ..operators.assembled.from_forms import FromForms
        return FromForms(medium)
    with together(disc.space.comm):
        from ..operators.assembled.from_tables import couplings
        from ..operators.assembled.operator import Assembled
    return Assembled(medium, couplings(medium))


def make_system(path: str, equation: Equation, options: PetscOptions) -> System:
    """The system of a path. Collective."""
    if path == "condensed":
        return condensed_system(equation, options)
    if path == "matrix-free":
        return Krylov(equation, options)
    with together(equation.operator.medium.space.comm):
        from .systems.direct import Monolithic
    return Monolithic(equation, options)


def condensed_system(equation: Equation, options: PetscOptions) -> "Direct":
    """The system in as few unknowns as the flux allows. Collective."""
    medium = equation.operator.medium
    with together(medium.space.comm):
        from .systems.direct import Condensed, Mixed
    return (Condensed if medium.facets.ldg else Mixed)(equation, options)
