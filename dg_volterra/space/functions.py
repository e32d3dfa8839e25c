"""From fields to DOLFINx's functions."""

import math
from weakref import WeakValueDictionary

import numpy as np
from dolfinx import fem

from ..base.arrays import Array, chunks
from ..base.parallel import everywhere
from .discretisation import Discretisation

FIELDS = ("u", "v", "q", "sigma")
"""What a user can read of a solution."""

_living: WeakValueDictionary[tuple[object, ...], fem.Function] = WeakValueDictionary()
"""For each mesh, degree and shape, a function that somebody still holds."""


class Functions:
    """Writes fields into new discontinuous Lagrange functions of the space's highest degree.

    All of it is collective.
    """

    def __init__(self, disc: Discretisation) -> None:
        self._space = disc.space
        self._kinematics = disc.kinematics
        self._spaces: dict[tuple[int, ...], fem.FunctionSpace] = {}

    def __call__(self, name: str, field: Array) -> fem.Function:
        """One of the `FIELDS`. For a solid, q and sigma become the matrices that they stand for."""
        if name in ("u", "v"):
            return self._function(name, field, self._kinematics.shape)
        dim = self._space.dim
        if not self._kinematics.solid:
            return self._function(name, field, (dim,))
        field = self._matrix_entries(field)
        return self._function(name, field, (dim, dim))

    def _matrix_entries(self, field: Array) -> Array:
        strains, entries = self._kinematics.strains, self._space.dim**2
        basis = self._kinematics.table.reshape(strains, entries).astype(field.dtype)
        out = self._space.zeros(entries)
        for group in self._space.groups:
            given = group.view(field, strains)
            np.einsum("se,bsil->beil", basis, given, out=group.view(out, entries))
        return out

    def _new_function(self, name: str, shape: tuple[int, ...]) -> fem.Function:
        """A function with any values. It shares the communicators of a like one, if there is one.

        MPI has only some two thousand communicators, and a new space or vector takes several.
        """
        msh, degree = self._space.mesh, self._space.all_degrees[-1]
        # Two meshes may share one UFL domain. The function keeps its mesh alive, and so its id.
        key = id(msh._cpp_object), degree, shape
        model = _living.get(key)
        # Python may free a function sooner on one rank than on another.
        if not everywhere(self._space.comm, model is not None):
            model = None
        if shape not in self._spaces and model is None:
            self._spaces[shape] = fem.functionspace(msh, ("DG", degree, shape))
        elif shape not in self._spaces and model is not None:
            like = model.function_space
            self._spaces[shape] = fem.FunctionSpace(msh, like.ufl_element(), like._cpp_object)
        vector = None if model is None else model.copy().x
        function = fem.Function(self._spaces[shape], vector, name=name)
        if model is None:
            _living[key] = function
        return function

    def _function(self, name: str, field: Array, shape: tuple[int, ...]) -> fem.Function:
        space = self._space
        components = math.prod(shape)
        function = self._new_function(name, shape)
        V = function.function_space
        rows = function.x.array.reshape(-1, components)
        for group in space.groups:
            table = group.reference.values(V.element.interpolation_points)
            for batches in chunks(group.batches, components * len(table) * group.lanes):
                cells = group.cells[batches.start * group.lanes : batches.stop * group.lanes]
                values = np.tensordot(group.view(field, components)[batches], table, (2, 1))
                by_cell = values.transpose(0, 2, 3, 1).reshape(-1, len(table), components)
                rows[V.dofmap.list[cells]] = by_cell[: len(cells)]
        function.x.scatter_forward()
        return function
