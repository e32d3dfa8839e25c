"""A vector of the controls' values as a function or an array for each control, and back."""

from collections.abc import Sequence
from contextlib import closing
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import assemble_matrix

from ..base.arrays import Array
from ..base.cache import jit_options
from ..base.linear import Linear
from .controls import Control, Controls, entries_of

_FOR_A_MASS = {"ksp_type": "cg", "pc_type": "jacobi"}


def functions_of(controls: Controls, own: Array, density: bool) -> list[fem.Function | Array]:
    """An own vector as a new function for each function, and an array for each constant.

    With `density`, a function's part b becomes the g for which ∫ g·v = b·v for every v of its
    space. Collective.
    """
    copies = [_like(control) for control in controls.given]
    controls.assign(own, copies)
    for copy in copies:
        if density and isinstance(copy, fem.Function):
            _divide_by_mass(copy)
    return [copy if isinstance(copy, fem.Function) else copy.value.copy() for copy in copies]


def entries_from(controls: Controls, values: Any) -> list[Array]:
    """Each control's `entries_of`, from a list of values or from one for all. Not collective."""
    given = controls.given
    listed: Sequence[Any] = values if isinstance(values, list | tuple) else [values] * len(given)
    if len(listed) != len(given):
        raise ValueError(
            f"values must have an item for each of the {len(given)} controls, but has {len(listed)}"
        )
    return [
        _entries(control, value, f"the value for {controls.name(control)}")
        for control, value in zip(given, listed, strict=True)
    ]


def _like(control: Control) -> Control:
    if isinstance(control, fem.Function):
        return fem.Function(control.function_space, name=control.name)
    return fem.Constant(control.ufl_domain(), np.zeros(control.ufl_shape))


def _divide_by_mass(function: fem.Function) -> None:
    V = function.function_space
    with jit_options(V.mesh.comm) as options:
        form = ufl.inner(ufl.TrialFunction(V), ufl.TestFunction(V)) * ufl.dx
        mass = assemble_matrix(fem.form(form, jit_options=options))
    mass.assemble()
    owned = function.x.array[: mass.local_size[0]]
    with closing(Linear(mass, mass, _FOR_A_MASS, {})) as system:
        system.solve(owned.copy(), owned)
    mass.destroy()
    function.x.scatter_forward()


def _entries(control: Control, value: Any, name: str) -> Array:
    if isinstance(value, ufl.core.expr.Expr) and not isinstance(value, fem.Function | fem.Constant):
        raise TypeError(f"{name} is UFL; interpolate it into a fem.Function")
    if isinstance(value, fem.Constant):
        value = value.value
    if isinstance(control, fem.Function) and callable(value):
        return _interpolated(control, value, name)
    numbers = np.asarray(None if isinstance(value, fem.Function) else value)
    if numbers.dtype.kind not in "iuf":
        raise TypeError(f"{name} must be a number or an array of numbers, got {value!r}")
    if numbers.shape not in ((), control.ufl_shape):
        raise ValueError(f"{name} must be a number, or have the shape {control.ufl_shape}")
    is_field = isinstance(control, fem.Function)
    if is_field and numbers.size not in (1, control.function_space.dofmap.index_map_bs):
        raise ValueError(f"{name} must be a number or a function, as its dofs are not components")
    return np.resize(numbers.astype(float), len(entries_of(control)))


def _interpolated(control: fem.Function, value: Any, name: str) -> Array:
    if isinstance(value, fem.Function):
        if value.function_space == control.function_space:
            return value.x.array
        is_beside = value.function_space.mesh is control.function_space.mesh
        if not is_beside or value.ufl_shape != control.ufl_shape:
            raise ValueError(f"{name} must have that control's mesh and shape")
    function = fem.Function(control.function_space)
    function.interpolate(value)
    return function.x.array
