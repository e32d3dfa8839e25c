"""From UFL expressions to fields."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array, chunks
from ..base.parallel import together
from ..mesh import geometry
from ..mesh.reference import quadrature
from ..symbolic.points import Points
from ..symbolic.program import Program
from ..symbolic.scalars import Expr, is_zero, scalars
from .discretisation import Discretisation
from .space import Group, Space

EXTRA_DEGREE = 6
"""Data are integrated by a rule of degree 2p plus this."""


def project(disc: Discretisation, name: str, expression: Expr) -> Array:
    """The L2 projection of an expression g in u's shape. Collective.

    Where det J varies, the rule of the mass matrix may not be exact, and M⁻¹ ∫ g φ would change
    even a g that lies in the space. So g is first projected on the reference cell, where the basis
    is orthonormal, and only the remainder goes through the mass matrix.
    """
    space, components = disc.space, disc.components
    field = space.zeros(components)
    if is_zero(expression):
        return field
    program = Program(scalars(expression))
    with together(space.comm):
        for i, group in enumerate(space.groups):
            coefficients = np.empty((len(group.cells), components, group.reference.dofs))
            for chunk in _chunks(group):
                values = _values(name, program, chunk, {}).swapaxes(0, 1)
                projected = np.tensordot(values, chunk.weighted_basis, 1)
                if not group.affine:
                    remainder = values - np.tensordot(projected, chunk.basis, (2, 1))
                    moments = np.tensordot(remainder * chunk.det[:, None], chunk.weighted_basis, 1)
                    inverse = disc.unit_mass.inverse.parts[i][chunk.cells]
                    is_diagonal = inverse.ndim == 2
                    projected += moments * inverse[:, None] if is_diagonal else moments @ inverse
                coefficients[chunk.cells] = projected
            group.view(field, components)[:] = group.pack(coefficients)
    return field


def projection_transposed(disc: Discretisation, weights: Array) -> Iterator[tuple[Points, Array]]:
    """The transpose of `project`: points, and weights of shape (cells, points, components)."""
    for i, group in enumerate(disc.space.groups):
        by_cell = group.unpack(group.view(weights, disc.components))
        for chunk in _chunks(group):
            on_projected = by_cell[chunk.cells]
            on_remainder = np.zeros(())
            if not group.affine:
                inverse = disc.unit_mass.inverse.parts[i][chunk.cells]
                is_diagonal = inverse.ndim == 2
                on_moments = (
                    on_projected * inverse[:, None] if is_diagonal else on_projected @ inverse
                )
                on_remainder = on_moments @ chunk.weighted_basis.T * chunk.det[:, None]
                on_projected = on_projected - on_remainder @ chunk.basis
            on_values = on_projected @ chunk.weighted_basis.T + on_remainder
            yield chunk.points, on_values.swapaxes(1, 2)


class _Chunk(NamedTuple):
    """Some cells, their points, det J there, and the basis without and with the weights."""

    cells: slice
    points: Points
    det: Array
    basis: Array
    weighted_basis: Array


class Moments:
    """∫ g φ for scalars g and each basis function φ.

    Once it is called with a time, it keeps the points and weights for the calls to come.
    """

    def __init__(self, space: Space, name: str, components: int) -> None:
        self._space = space
        self._name = name
        self._components = components
        self._kept: dict[Group, list[_Chunk]] = {}

    def __call__(self, program: Program, **times: float) -> Array:
        """One field for every `components` of the program's scalars, as rows. Collective."""
        space, components = self._space, self._components
        count = int(np.prod(program.shape))
        out = np.zeros((count // components, components * space.size), space.dtype)
        with together(space.comm):
            for group in space.groups:
                if times and group not in self._kept:
                    self._kept[group] = list(_chunks(group))
                moments = np.empty((count, len(group.cells), group.reference.dofs))
                for chunk in self._kept.get(group) or _chunks(group):
                    values = _values(self._name, program, chunk, times)
                    moments[:, chunk.cells] = (values * chunk.det) @ chunk.weighted_basis
                for field, own in zip(out, np.split(moments, len(out)), strict=True):
                    group.view(field, components)[:] = group.pack(own.swapaxes(0, 1))
        return out

    def transposed(self, weights: Array) -> Iterator[tuple[Points, Array]]:
        """From weights on one field to weights on g, as `projection_transposed` gives them."""
        for group in self._space.groups:
            if group not in self._kept:
                self._kept[group] = list(_chunks(group))
            by_cell = group.unpack(group.view(weights, self._components))
            for chunk in self._kept[group]:
                on_values = by_cell[chunk.cells] @ chunk.weighted_basis.T * chunk.det[:, None]
                yield chunk.points, on_values.swapaxes(1, 2)


def _values(name: str, program: Program, chunk: _Chunk, times: dict[str, float]) -> Array:
    """The program's scalars, of shape (scalars, cells, points)."""
    points = chunk.points
    count = int(np.prod(program.shape))
    values = points.values(program, **times)
    values = values.reshape(*values.shape[:2], count)
    values = np.broadcast_to(values, (len(points.cells), len(chunk.weighted_basis), count))
    finite = np.isfinite(values).all(axis=-1)
    if not finite.all():
        at = geometry.place(points.x[~finite][0])
        raise ValueError(f"{name} is not finite at {at}")
    return np.moveaxis(values, -1, 0)


def _chunks(group: Group) -> Iterator[_Chunk]:
    rule, weights = quadrature(group.reference.cell, 2 * group.reference.degree + EXTRA_DEGREE)
    basis = group.reference.values(rule)
    weighted_basis = weights[:, None] * basis
    for part in chunks(len(group.cells), len(rule)):
        det = group.det[part] if group.affine else group.metric(rule, part)[0]
        yield _Chunk(part, group.points(rule, part), det, basis, weighted_basis)
