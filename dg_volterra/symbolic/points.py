"""Points of a mesh's cells, and the values there of x and of functions."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

from mpi4py import MPI

import basix
import numpy as np
import ufl
from dolfinx import fem, mesh
from ufl import classes as c
from ufl.algorithms import extract_coefficients

from ..base.arrays import Array
from ..base.cache import jit_options
from .program import Program, indexed
from .scalars import Expr


def coordinate_element(msh: mesh.Mesh) -> basix.finite_element.FiniteElement:
    """The scalar element that maps the reference cell onto the mesh's cells."""
    domain = msh.ufl_domain()
    assert domain is not None
    return domain.ufl_coordinate_element().basix_element


class Points:
    """The same reference points in each of some cells. Nothing here communicates."""

    def __init__(
        self, msh: mesh.Mesh, cells: Array, reference: Array, normals: Array | None = None
    ) -> None:
        """Points on a facet bring their `normals`, in the shape of `x`."""
        self.mesh = msh
        self.cells = cells
        self.reference = np.ascontiguousarray(reference)
        self._normals = normals
        self._fields: dict[Expr, Array] = {}

    @cached_property
    def _nodes(self) -> Array:
        geometry = self.mesh.geometry
        return geometry.x[geometry.dofmaps[0][self.cells], : geometry.dim]

    @cached_property
    def x(self) -> Array:
        """The coordinates, of shape (cells, points, dimension)."""
        table = coordinate_element(self.mesh).tabulate(0, self.reference)[0, :, :, 0]
        return np.tensordot(self._nodes, table, (1, 1)).transpose(0, 2, 1)

    @cached_property
    def jacobian(self) -> Array:
        """dx_i / dξ_a, of shape (cells, points, i, a)."""
        table = coordinate_element(self.mesh).tabulate(1, self.reference)[1:, :, :, 0]
        nodes = self._nodes - self._nodes[:, :1]  # Far from the origin, this keeps the digits.
        return np.tensordot(nodes, table, (1, 2)).transpose(0, 3, 1, 2)

    def values(self, program: Program, **times: float | Array) -> Array:
        """The program's values, of shape (cells, points, *its shape), after any axes of `times`.

        An axis along which the values do not vary by their form has length 1.
        """
        shaped = {name: np.reshape(time, (*np.shape(time), 1, 1)) for name, time in times.items()}
        values = program(self.leaf, **shaped)
        return values[None, None] if values.ndim == len(program.shape) else values

    def leaf(self, leaf: Expr) -> Array:
        """One of a program's `fields`, of shape (cells, points or 1)."""
        field, component = indexed(leaf)
        if field not in self._fields:
            self._fields[field] = self._field(field)
        index: Any = (..., *component)
        return self._fields[field][index]

    def leaf_transposed(self, leaf: Expr, function: fem.Function, weights: Array) -> Array:
        """The derivative of Σ weights · `leaf(leaf)` by the entries of a function in that leaf.

        The weights have the shape (cells, points), and the result that of `function.x.array`.
        """
        total = np.zeros(len(function.x.array))
        for points, at_points in self._origins(weights):
            entries, derivatives = points._by_entry(leaf, function, at_points)
            total += np.bincount(entries.ravel(), derivatives.ravel(), minlength=len(total))
        return total

    def _origins(self, weights: Array) -> Iterator[tuple["Points", Array]]:
        """The points at which functions are read, each with the weights that fall to them."""
        yield self, weights

    def _by_entry(self, leaf: Expr, function: fem.Function, weights: Array) -> tuple[Array, Array]:
        """For each cell, the places of the function's entries that it reads, and their weights."""
        field, component = indexed(leaf)
        V = function.function_space
        first = V.dofmap.bs * V.dofmap.list[self.cells]
        if field is function and _is_lagrange(V):
            table = V.element.basix_element.tabulate(0, self.reference)[0, :, :, 0]
            offset = np.ravel_multi_index(component, function.ufl_shape) if component else 0
            return first + offset, weights @ table
        basis = self._compiled(ufl.replace(leaf, {function: ufl.TestFunction(V)}))
        return first[..., None] + np.arange(V.dofmap.bs), np.einsum("kp,kpi->ki", weights, basis)

    def _field(self, field: Expr) -> Array:
        if isinstance(field, c.SpatialCoordinate):
            return self.x
        if isinstance(field, c.FacetNormal):
            if self._normals is None:
                raise ValueError("ufl.FacetNormal has a value only in boundary data")
            return self._normals
        if isinstance(field, fem.Function) and _is_lagrange(field.function_space):
            return self._lagrange(field)
        for function in extract_coefficients(field):
            self._check_quadrature(function, differentiated=function is not field)
        return self._compiled(field)

    def _compiled(self, field: Expr) -> Array:
        with jit_options(MPI.COMM_SELF) as options:
            compiled = fem.Expression(field, self.reference, MPI.COMM_SELF, jit_options=options)
        return compiled.eval(self.mesh, self.cells)

    def _lagrange(self, function: fem.Function) -> Array:
        V = function.function_space
        element = V.element.basix_element
        points = self.reference[:1] if element.degree == 0 else self.reference
        table = element.tabulate(0, points)[0, :, :, 0]
        dofs = function.x.array.reshape(-1, V.dofmap.bs)[V.dofmap.list[self.cells]]
        values = np.tensordot(dofs, table, (1, 1)).transpose(0, 2, 1)
        return values.reshape(len(self.cells), len(points), *function.ufl_shape)

    def _check_quadrature(self, function: fem.Function, differentiated: bool) -> None:
        """Refuse to read a quadrature element anywhere but at its own points.

        The form compiler compares only their number, and would take its values for ours.
        """
        for own in _quadrature_points(function.ufl_element()):
            same = own.shape == self.reference.shape and np.allclose(own, self.reference, 0, 1e-12)
            if differentiated or not same:
                raise ValueError(
                    f"the function {function.name!r} is in a quadrature element, so it has values "
                    "only at that element's points, and the solver needs others; project it into "
                    "a discontinuous Lagrange space"
                )


def _quadrature_points(element: Any) -> list[Array]:
    """The points of each quadrature element that an element is made of."""
    if element.sub_elements:
        return [points for part in element.sub_elements for points in _quadrature_points(part)]
    return [element.custom_quadrature()[0]] if element.is_quadrature else []


def _is_lagrange(V: fem.FunctionSpace) -> bool:
    """Whether a function's values are its dofs times a table, with nothing to map or permute."""
    element = V.ufl_element()
    return (
        not element.is_mixed
        and not element.is_quadrature
        and element.element_family == basix.ElementFamily.P
        and not V.element.needs_dof_transformations
        and not V.component()
        and V.dofmap.bs == V.value_size
    )
