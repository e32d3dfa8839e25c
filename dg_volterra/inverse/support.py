"""Which methods and media have a gradient."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..base import log
from ..base.arrays import REAL
from ..base.parallel import everywhere
from ..medium.memory.recursion import RecursiveHistory
from ..medium.pml.stretching import Stretching
from ..model.problem import Problem
from ..operators.matrix_free import why_unsupported
from ..simulation import Simulation
from ..stepping.methods import Explicit, Implicit
from ..stepping.path import iterates_well
from ..stepping.stepper import Method, Stepper
from ..stepping.systems.krylov import Krylov
from ..symbolic.scalars import is_zero, scalars

_SIMPLICES = "triangle", "tetrahedron"
_ROUNDS = 12


def differentiable(method: Method) -> Method:
    """The method, on the compiled routine. One that has no transpose is refused."""
    if reason := _obstacle_in(method):
        raise NotImplementedError(f"{method.name} has no gradient: {reason}")
    return replace(method, system="matrix-free") if isinstance(method, Implicit) else method


def _obstacle_in(method: Method) -> str | None:
    if type(method) not in (Explicit, Implicit) or (method.is_implicit and method.order != 2):
        return "its steps have no transpose. Take Explicit() or Implicit()"
    if method.local:
        return (
            "the short steps act as a mass that depends on the material, and that dependence is "
            "not differentiated. Take local=False"
        )
    if np.dtype(method.dtype) != REAL:
        return "rounding in single precision would swamp the last iterations. Leave out dtype"
    if method.history != "auto":
        return "it needs the memory as a recursion. Leave out history"
    if method.start != "l2":
        return "the Ritz projection depends on A, and is not differentiated. Leave out start"
    if method.system not in ("auto", "matrix-free"):
        return "it needs the matrix-free routine. Leave out system"
    return None


def records_for(problem: Problem, record: str | Sequence[str]) -> str | Sequence[str]:
    """The one record that is compared, and after it any that its gradient needs.

    Where a solid is isotropic, the pressure is read from the bulk modulus alone. But in 3D a
    control may couple it to the shear strains, and then its derivative needs the whole law.
    """
    names = list(record) if isinstance(record, list | tuple) else [record]
    if len(names) > 1:
        raise ValueError(f"an Objective compares one record, but got record={record!r}")
    if names != ["pressure"] or problem.mesh.topology.dim < 3 or not problem.kinematics.solid:
        return record
    moduli = [scalars(m) for m in (problem.A, problem.B) if m is not None and m.ufl_shape]
    may_couple = not all(is_zero(entry) for modulus in moduli for entry in modulus[0, 1:])
    return ["pressure", "sigma"] if may_couple else record


def require_transpose(simulation: Simulation) -> None:
    """Refuse a medium whose right side cannot be transposed. Collective."""
    if reason := _obstacle_at(simulation):
        raise NotImplementedError(f"this problem has no gradient: {reason}")


def _obstacle_at(simulation: Simulation) -> str | None:
    dynamics, space = simulation.dynamics, simulation.disc.space
    if simulation.path != "matrix-free":
        return f"it needs the matrix-free routine, but {why_unsupported(simulation.medium)}"
    if not all(isinstance(history, RecursiveHistory) for history in dynamics.memory.histories):
        return (
            "its kernel must be a named one, or a sum of exponentials of t − s with one rate in "
            "each cell, and this one is not"
        )
    if not dynamics.memory.symmetric:
        return "B must be symmetric"
    if isinstance(dynamics.stretching, Stretching) and "stretching" in dynamics.unfused:
        return "with a PML, the memory must be fused into the operator"
    layer = space.in_pml().groups
    if not everywhere(space.comm, all(group.affine or group.reference.tensor for group in layer)):
        return "the triangles or tetrahedra of a PML must not be curved"
    return None


def solve_exactly(stepper: Stepper[Any]) -> None:
    """Let a step's result not depend on its guess, on which no gradient is taken."""
    space = stepper.dynamics.disc.space
    is_approximate = (
        isinstance(stepper.dynamics.stretching, Stretching) and space.cell in _SIMPLICES
    )
    if is_approximate and isinstance(stepper.system, Krylov):
        stepper.system.rounds = _ROUNDS


def warn_if_stiff(simulation: Simulation) -> None:
    """Say so if `solve` would have factored the system. Collective."""
    mass_factor = simulation.method.mass_factor(simulation.grid.dt)
    if mass_factor is not None and not iterates_well(simulation.medium, mass_factor):
        log.warn(
            simulation.disc.space.comm,
            "for a gradient the system is not factored, and so long a step takes many iterations; "
            "shorter steps, or Explicit(), may be faster",
        )
