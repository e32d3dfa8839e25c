"""Which of a problem's data depend on the controls, and whether they can be differentiated."""

from collections.abc import Iterator
from typing import Any

import ufl
from dolfinx import fem
from ufl.algorithms.analysis import extract_type

from ..base import log
from ..model.boundaries import Dirichlet, Neumann
from ..model.data import origin_of
from ..model.kernels import RelaxationKernel
from ..model.kernels.relaxation import fields_in
from ..model.problem import Problem
from ..symbolic.exponentials import exponentials
from ..symbolic.program import Program
from ..symbolic.pullback import terminal_of
from ..symbolic.scalars import Expr, scalars
from .controls import Control, Controls
from .gradient import Gradient


def varies_in_cells(program: Program) -> bool:
    """Whether, by its form, a program can have several values in one cell."""
    return not all(map(_is_cellwise, map(terminal_of, program.fields)))


def _is_cellwise(terminal: Expr) -> bool:
    if isinstance(terminal, fem.Function):
        return terminal.ufl_element().embedded_superdegree == 0
    return isinstance(terminal, fem.Constant)


class Dependence:
    """Making one refuses, by name, any control that has no gradient. Not collective.

    Attributes:
        rho: Whether the density depends on a control.
        A: Whether the instantaneous modulus does.
        response: Whether that or the kernel does.
        f: Whether the load does.
        initial: Whether u0 or u1 does.
    """

    def __init__(self, problem: Problem, controls: Controls) -> None:
        controls_in = Gradient(problem.mesh, controls).controls_in
        kernel = [problem.B, *([share.modulus, share.kernel.fields] for share in problem.kernels)]
        data = problem.rho, problem.A, kernel, problem.f, [problem.u0, problem.u1]
        rho, A, B, f, initial = found = [controls_in(datum) for datum in data]
        self.rho, self.A, self.f, self.initial = map(bool, (rho, A, f, initial))
        self.response = bool(A or B)

        if obstacle := next(_obstacles(problem, controls), None):
            raise _refusal(controls, *obstacle)
        _require_used(controls, set().union(*found), data)
        _warn_of_held_values(problem, controls, data)


def _refusal(controls: Controls, control: Control, reason: str) -> NotImplementedError:
    return NotImplementedError(f"{controls.name(control)} cannot be differentiated: {reason}")


def _require_used(controls: Controls, used: set[Control], data: Any) -> None:
    """Refuse any control but those on which the data depend smoothly."""
    for control in controls.given:
        if control in used:
            continue
        if control in _mentioned(controls, data):
            reason = (
                "it is only in conditions, so the misfit changes with it in jumps. Take a smooth "
                "step, such as ufl.tanh"
            )
            raise _refusal(controls, control, reason)
        raise ValueError(
            f"the problem does not depend on {controls.name(control)} so there is no gradient "
            "by it. It must be in the UFL of rho, A, B, the material, f, u0 or u1 itself, and "
            "not only in what was interpolated or computed from it"
        )


def _warn_of_held_values(problem: Problem, controls: Controls, data: Any) -> None:
    """Name each control from whose earlier values a function in the data was computed."""
    origins = list(map(origin_of, _terminals(data)))
    for control in _mentioned(controls, origins):
        log.warn(
            problem.mesh.comm,
            "unrelaxed_modulus keeps the values that %s had when it was called, so the phase "
            "speed will drift as that changes; to hold the speed, take a Material",
            controls.name(control),
        )


def _terminals(data: Any) -> set[Expr]:
    """Those of some UFL, or of dicts and lists of it."""
    return set().union(*(extract_type(field, ufl.classes.Terminal) for field in fields_in(data)))


def _mentioned(controls: Controls, data: Any) -> list[Control]:
    """The controls that are anywhere in some data, if only in a condition, in their order."""
    found = {id(controls.behind(terminal)) for terminal in _terminals(data)}
    return [control for control in controls.given if id(control) in found]


def _obstacles(problem: Problem, controls: Controls) -> Iterator[tuple[Control, str]]:
    """Each control that is in a datum which has no gradient, with the reason."""
    for i, value in (problem.values_of(Dirichlet) | problem.values_of(Neumann)).items():
        for control in _mentioned(controls, value):
            yield control, f"it is in the value of bcs[{i}], and boundary values have no gradient"
    for share in problem.kernels:
        kind = type(share.kernel)
        if kind.derivatives is RelaxationKernel.derivatives:
            for control in _mentioned(controls, share.kernel.fields):
                yield control, f"its kernel, a {kind.__name__}, has no method `derivatives`"
    if problem.B is not None:
        terms = [term for entry in scalars(problem.B).flat for term in exponentials(entry) or ()]
        for _, of_t, of_s in terms:
            with_t, with_s = (set(_mentioned(controls, rate)) for rate in (of_t, of_s))
            for control in _mentioned(controls, [of_t, of_s]):
                if (control in with_t) != (control in with_s):
                    yield control, "it is in a rate of B that multiplies t or s alone, not t − s"
                if not _is_cellwise(control):
                    yield control, "it is in a rate of B, which is cellwise; take ('DG', 0)"
