"""The functions and constants by which a misfit is differentiated, as one vector."""

from collections.abc import Sequence
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from ufl.domain import extract_unique_domain

from ..base import checks
from ..base.arrays import Array, join
from ..base.parallel import together
from ..mesh.regions import TaggedMesh, owned_cells
from ..symbolic.time import Clock
from .ensemble import Ensemble

type Control = fem.Function | fem.Constant

_ROUNDING = 1e-9
"""Optimisers on unlike machines may differ by this share of a control's largest value."""


def entries_of(control: Control) -> Array:
    """Its values on this rank, with any ghosts', in place."""
    return control.x.array if isinstance(control, fem.Function) else control.value.reshape(-1)


def _storage(terminal: object) -> int:
    """What tells where its values are kept. A function's parts, from `sub`, share its vector."""
    return id(terminal.x._cpp_object if isinstance(terminal, fem.Function) else terminal)


class Controls:
    """The controls' values, one control after the other. Everything is collective over the group.

    A *whole* vector has all of them, and is the same on all ranks. A function's are in the order of
    its global dofs in the first group. An *own* vector has this rank's part: the dofs that it owns,
    and on the group's first rank the constants.

    Attributes:
        given: The controls.
        size: The length of a whole vector.
        places: For each entry of an own vector, its place in a whole one.
        slices: For each control, its part of a whole vector.
    """

    def __init__(self, msh: TaggedMesh, controls: object, ensemble: Ensemble) -> None:
        """Collective over the ensemble."""
        self._comm = msh.comm
        self._everyone = ensemble.whole
        with together(ensemble.whole):
            self.given = _checked(msh, controls)
        self._by_storage = {_storage(control): control for control in self.given}
        sizes = [_global_size(control) for control in self.given]
        ensemble.require_same({"the controls' sizes": sizes})
        ends = np.cumsum(sizes).tolist()
        self.size: int = ends[-1]
        self.slices = [slice(end - size, end) for size, end in zip(sizes, ends, strict=True)]
        places = [self._own_places(control, ensemble) for control in self.given]
        self._own_sizes = [len(own) for own in places]
        shifted = [part.start + own for part, own in zip(self.slices, places, strict=True)]
        self.places = join(shifted, np.int64)

    def name(self, control: Control) -> str:
        """What to call one in a message."""
        return _name(next(i for i, given in enumerate(self.given) if given is control), control)

    def behind(self, terminal: object) -> Control | None:
        """The control that a terminal of UFL is, or is a part of, if any. Not collective."""
        return self._by_storage.get(_storage(terminal))

    def own(self, entries: Sequence[Array] | None = None) -> Array:
        """Their present values as an own vector, or others that are laid out like `entries_of`."""
        arrays = map(entries_of, self.given) if entries is None else entries
        return join([array[:size] for array, size in zip(arrays, self._own_sizes, strict=True)])

    def whole(self, own: Array) -> Array:
        """The whole vector of which each rank has this part."""
        vector = np.zeros(self.size)
        vector[self.places] = own
        self._comm.Allreduce(MPI.IN_PLACE, vector)
        return vector

    def checked(self, name: str, vector: Any, finite: bool = True) -> Array:
        """A user's whole vector, as an array. Not collective."""
        values = checks.finite_numbers(name, vector) if finite else np.array(vector, float)
        if np.isnan(values).any():
            raise ValueError(f"{name} must not hold nan")
        if values.shape != (self.size,):
            raise ValueError(
                f"{name} must be a vector of the controls' {self.size} values, got an array of "
                f"shape {values.shape}"
            )
        return values

    def require_agreement(self, name: str, vector: Array) -> None:
        """Refuse a whole vector unless all ranks of all groups have it, up to rounding."""
        first = vector.copy()
        self._everyone.Bcast(first)
        with together(self._everyone):
            if np.array_equal(vector, first):
                return
            for control, part in zip(self.given, self.slices, strict=True):
                size = np.abs(first[part]).max(where=np.isfinite(first[part]), initial=0)
                if not np.allclose(vector[part], first[part], rtol=0, atol=_ROUNDING * size):
                    raise ValueError(
                        f"{name} must be the same on all ranks, but for {self.name(control)} rank "
                        f"{MPI.COMM_WORLD.rank} differs from the first; seed any random numbers"
                    )

    def assign(self, own: Array, targets: Sequence[Control] | None = None) -> None:
        """Give an own vector's values to the controls, or to others of the same kinds."""
        parts = np.split(own, np.cumsum(self._own_sizes)[:-1])
        for control, part in zip(self.given if targets is None else targets, parts, strict=True):
            if isinstance(control, fem.Function):
                control.x.array[: len(part)] = part
                control.x.scatter_forward()
            else:
                entries_of(control)[:] = self._comm.bcast(part)

    def _own_places(self, control: Control, ensemble: Ensemble) -> Array:
        if isinstance(control, fem.Constant):
            return np.arange(control.value.size if self._comm.rank == 0 else 0)
        dofmap = control.function_space.dofmap
        blocks = np.arange(*dofmap.index_map.local_range)
        if ensemble.size > 1:
            blocks = _in_first_group(control.function_space, ensemble)[blocks]
        return (dofmap.index_map_bs * blocks[:, None] + np.arange(dofmap.index_map_bs)).ravel()


def _in_first_group(V: fem.FunctionSpace, ensemble: Ensemble) -> Array:
    """For each global dof, its number in the first group. A cell is known by its nodes."""
    cells, geometry = slice(owned_cells(V.mesh)), V.mesh.geometry
    local = V.dofmap.list[cells]
    dofs = V.dofmap.index_map.local_to_global(local.ravel()).reshape(local.shape)
    nodes = geometry.x[geometry.dofmaps[0][cells]]
    nodes, dofs = (np.concatenate(ensemble.group.allgather(rows)) for rows in (nodes, dofs))
    nodes = nodes.reshape(len(nodes), -1)
    order = np.lexsort(nodes.T)
    ensemble.require_same({"the mesh's cells, with their nodes' order,": nodes[order].tobytes()})
    numbers = np.empty(V.dofmap.index_map.size_global, np.int64)
    numbers[dofs[order]] = ensemble.whole.bcast(dofs[order])
    return numbers


def _global_size(control: Control) -> int:
    if isinstance(control, fem.Constant):
        return control.value.size
    dofmap = control.function_space.dofmap
    return dofmap.index_map.size_global * dofmap.index_map_bs


def _name(number: int, control: object) -> str:
    if not isinstance(control, fem.Function):
        return f"controls[{number}], a Constant,"
    return f"controls[{number}], the Function {control.name!r},"


def _checked(msh: TaggedMesh, controls: object) -> tuple[Control, ...]:
    given = tuple(controls) if isinstance(controls, list | tuple) else (controls,)
    if not given:
        raise ValueError("controls is empty; give at least one fem.Function or fem.Constant")
    stored = set()
    for number, control in enumerate(given):
        if not isinstance(control, fem.Function | fem.Constant) or isinstance(control, Clock):
            raise TypeError(
                f"controls[{number}] must be a fem.Function or a fem.Constant, got {control!r}; "
                "write the problem in terms of one"
            )
        name = _name(number, control)
        if isinstance(control, fem.Function) and control.function_space.component():
            raise ValueError(f"{name} is a part of another; give the whole one, or collapse it")
        if _storage(control) in stored:
            raise ValueError(f"{name} is among the controls twice")
        stored.add(_storage(control))
        if extract_unique_domain(control) is not msh.ufl_domain():
            raise ValueError(f"{name} is defined on another mesh than the problem's")
        if not np.isfinite(entries_of(control)).all():
            raise ValueError(f"{name} must be finite; for no loss, write Q as 1 over a control")
    return given
