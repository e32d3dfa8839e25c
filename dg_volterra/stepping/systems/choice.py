"""Which path takes the steps."""

from mpi4py import MPI

from ...base.combine import routine
from ...base.compiler import native_lanes
from ...base.parallel import together
from ...model.problem import Problem
from ...space.discretisation import Discretisation
from ...space.flux import Flux
from ...space.matrices import couplings
from ...space.matrix_free import MatrixFree, covers
from ...space.operator import Operator
from ...space.space import Degree
from .assembled import Assembled
from .direct import Condensed, Direct, Mixed, Monolithic
from .krylov import Krylov
from .linear import PetscOptions
from .system import Equation, System

STIFFEST = 25
"""Past this ratio of the stiffness's diagonal to the shifted mass's, factors beat iterations."""

LARGEST_FACTORISATION = {1: float("inf"), 2: 2e6, 3: 5e4}
"""By dimension, the unknowns beyond which factors cost too much at any step."""


def discretise(
    problem: Problem,
    degree: Degree,
    flux: Flux | None,
    system: str,
    shift: float | None,
    options: PetscOptions,
) -> tuple[Discretisation, str]:
    """The path to take, and the discretisation laid out for it. Collective.

    Args:
        problem: The problem.
        degree: The degree.
        flux: The flux.
        system: The path that the user asks for.
        shift: The factor of the mass matrix in the system, or None for an explicit method.
        options: The user's PETSc options.
    """
    with together(comm := problem.mesh.comm):
        routine()
    if system in ("auto", "matrix-free"):
        scheme = Discretisation(problem, degree, flux, comm.allreduce(native_lanes(), MPI.MIN))
        obstacle = covers(scheme) or _needs_matrix(options)
        if system == "matrix-free" and obstacle:
            raise NotImplementedError(
                f"system='matrix-free' does not apply here: {obstacle}. Use 'auto' or 'condensed'"
            )
        if not obstacle and (
            system == "matrix-free" or shift is None or _iterates_well(scheme, shift)
        ):
            return scheme, "matrix-free"
        return scheme.with_lanes(1), "condensed"
    return Discretisation(problem, degree, flux), system


def _needs_matrix(options: PetscOptions) -> str | None:
    if (
        options.get("pc_type", "none") not in ("none", "jacobi")
        or options.get("ksp_type") == "preonly"
    ):
        return f"petsc_options {options} need a matrix"
    return None


def _iterates_well(scheme: Discretisation, shift: float) -> bool:
    space = scheme.space
    ratio = (scheme.stiffness_diagonal() / scheme.mass.diagonal(scheme.components)).max(
        initial=0
    ) / shift
    return (
        space.comm.allreduce(ratio, MPI.MAX) <= STIFFEST
        or space.unknowns > LARGEST_FACTORISATION[space.dim]
    )


def direct_system(scheme: Discretisation, equation: Equation, options: PetscOptions) -> Direct:
    """The condensed system for the scheme's flux. Collective."""
    return (Condensed if scheme.flux.ldg else Mixed)(scheme, equation, options)


def make_system(
    scheme: Discretisation, path: str, equation: Equation, options: PetscOptions
) -> System:
    """The system of that path. Collective."""
    if path == "condensed":
        return direct_system(scheme, equation, options)
    return (Krylov if path == "matrix-free" else Monolithic)(scheme, equation, options)


def make_operator(scheme: Discretisation, path: str) -> Operator:
    """The operator alone, for an explicit method. Collective."""
    return MatrixFree(scheme) if path == "matrix-free" else Assembled(scheme, couplings(scheme))
