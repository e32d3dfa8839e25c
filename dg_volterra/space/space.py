"""The hp space, and how its fields lie in memory."""

import copy
import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from dolfinx import fem, mesh

from ..base.arrays import REAL, Array, Precision, aligned_zeros, alike, chunks, dot, join
from ..base.parallel import starts, together
from ..base.resources import Machines
from ..mesh import geometry
from ..mesh.reference import Reference, reference
from ..mesh.regions import owned_cells
from ..symbolic.points import Points

MAX_DEGREE = 12

type Degree = int | Callable[[Array], Array] | fem.Function | Array


def cell_degrees(msh: mesh.Mesh, degree: Degree) -> Array:
    """The degree of each owned cell, checked. Collective."""
    cells = owned_cells(msh)
    with together(msh.comm):
        if isinstance(degree, fem.Function):
            V = degree.function_space
            if V.mesh.ufl_domain() is not msh.ufl_domain():
                raise ValueError("degree is defined on another mesh than the problem's")
            if V.element.space_dimension != 1:
                raise ValueError("degree, as a fem.Function, must be a scalar in ('DG', 0)")
            values = degree.x.array[V.dofmap.list[:cells, 0]]
        else:
            values = np.asarray(degree(geometry.midpoints(msh)) if callable(degree) else degree)
        if values.dtype.kind not in "iuf":
            raise TypeError(f"degree must be an integer or a function of midpoints, got {degree!r}")
        if values.shape not in ((), (cells,)):
            raise ValueError(
                f"degree must give one value for each of this rank's {cells} cells, "
                f"got an array of shape {values.shape}"
            )
        bad = ~np.isin(values, range(1, MAX_DEGREE + 1))
        if bad.any():
            raise ValueError(
                f"degree must be a whole number from 1 to {MAX_DEGREE}, got {values[bad][0]:g}"
            )
    return np.broadcast_to(values.astype(np.int64), cells)


class Group:
    """The cells of one degree and one kind of geometry, in batches of `lanes` cells.

    A field's part in a group has the shape (batches, components, dofs, lanes), so that one SIMD
    instruction serves a whole batch. The lanes that pad the last batch hold zeros.

    Attributes:
        cells: The owned cells, in the order of the batches' lanes.
        reference: Their polynomials on the reference cell.
        affine: Whether the map from the reference cell is affine.
        start: Where the group's part of a scalar field starts.
        stop: Where it ends.
    """

    def __init__(
        self,
        msh: mesh.Mesh,
        cells: Array,
        shape: Reference,
        affine: bool,
        lanes: int,
        start: int,
        dtype: Precision = REAL,
    ) -> None:
        self.mesh = msh
        self.cells = cells
        self.reference = shape
        self.affine = affine
        self.lanes = lanes
        self.dtype = dtype
        self.batches = math.ceil(len(cells) / lanes)
        self.start = start
        self.stop = start + self.batches * shape.dofs * lanes

    def view(self, field: Array, components: int = 1) -> Array:
        """This group's part of a field, or of each row of fields, in place."""
        part = field[..., components * self.start : components * self.stop]
        return part.reshape(
            *field.shape[:-1], self.batches, components, self.reference.dofs, self.lanes
        )

    def pack(self, values: Array, *, repeat: bool = False) -> Array:
        """From (cells, ...) to (batches, ..., lanes), padded with zeros or with the last cell."""
        shape = values.shape[1:]
        count = len(self.cells)
        values = np.broadcast_to(values, (count, *shape))
        packed = aligned_zeros(self.batches, *shape, self.lanes, dtype=self.dtype)
        by_cell = np.moveaxis(packed, -1, 1)
        full, left = divmod(count, self.lanes)
        by_cell[:full] = values[: count - left].reshape(full, self.lanes, *shape)
        if left:
            by_cell[full, :left] = values[-left:]
            by_cell[full, left:] = values[-1] if repeat else 0
        return packed

    def own(self, values: Array) -> Array:
        """This group's rows of an array that has one for each owned cell, or one for all."""
        return values[self.cells] if len(values) > 1 else values

    def spread(self, values: Array) -> Array:
        """Those rows, packed and not to be changed. One that serves all cells takes no memory."""
        if len(values) > 1:
            return self.pack(values[self.cells])
        shape = self.batches, *values.shape[1:], self.lanes
        return np.broadcast_to(values[..., None].astype(self.dtype), shape)

    def places_of(self, cells: Array) -> tuple[Array, Array]:
        """The entries of a list of owned cells that are in this group, and their places in it."""
        place = np.full(owned_cells(self.mesh), -1)
        place[self.cells] = np.arange(len(self.cells))
        held = np.flatnonzero(place[cells] >= 0)
        return held, place[cells[held]]

    def unpack(self, packed: Array) -> Array:
        """From (batches, ..., lanes) to (cells, ...)."""
        return np.moveaxis(packed, -1, 1).reshape(-1, *packed.shape[1:-1])[: len(self.cells)]

    def first(self, components: int = 1) -> Array:
        """Where each cell's first unknown lies in a field."""
        batch, lane = np.divmod(np.arange(len(self.cells)), self.lanes)
        return components * (self.start + batch * self.reference.dofs * self.lanes) + lane

    def indices(self, components: int = 1) -> Array:
        """Where each unknown lies in a field, of shape (cells, components, dofs)."""
        everything = np.arange(components * self.start, components * self.stop)
        return self.unpack(everything.reshape(self.batches, components, -1, self.lanes))

    def points(
        self, reference_points: Array | None = None, part: slice | Array = slice(None)
    ) -> Points:
        """Points in the cells; by default, those at which the bilinear forms are integrated."""
        given = self.reference.points if reference_points is None else reference_points
        return Points(self.mesh, self.cells[part], given)

    def metric(
        self, reference_points: Array | None = None, part: slice | Array = slice(None)
    ) -> tuple[Array, Array]:
        """`geometry.metric` at these points, or at one point if the cells are affine."""
        given = geometry.centre(self.mesh) if self.affine else reference_points
        return geometry.metric(self.points(given, part))

    @cached_property
    def det(self) -> Array:
        """|det J| at the quadrature points, of shape (cells, points or 1)."""
        return self.metric()[0]


class Space:
    """Discontinuous polynomials with a degree for each cell.

    A field is a flat array of this rank's unknowns, group after group.

    Attributes:
        degrees: That of each owned cell.
        all_degrees: Those that occur on any rank, rising.
        dtype: The scalar type of its fields, and of all that is packed.
        size: The length of a scalar field on this rank, with its padding.
        start: The sum of that over the lower ranks.
        global_size: Its sum over all ranks.
        unknowns: Those of a scalar field on all ranks, without the padding.
    """

    def __init__(
        self,
        msh: mesh.Mesh,
        degrees: Array,
        lanes: int,
        pml_cells: Array,
        border: Array,
        dtype: Precision = REAL,
    ) -> None:
        """Collective. The cells of the mask `pml_cells` come first, in groups of their own.

        Within a group, those of `border` come first.
        """
        self.mesh = msh
        self.comm = msh.comm
        self.dim = msh.topology.dim
        self.cell = msh.topology.cell_name()
        self.degrees = degrees
        self.lanes = lanes
        self.dtype = dtype
        self.groups: list[Group] = []
        self.size = 0
        self._pml_cells = pml_cells
        affine = geometry.are_affine(msh)
        with together(self.comm):
            for cells in alike(~pml_cells, degrees, affine):
                cells = cells[np.argsort(~border[cells], kind="stable")]
                shape = reference(self.cell, int(degrees[cells[0]]))
                group = Group(msh, cells, shape, bool(affine[cells[0]]), lanes, self.size, dtype)
                # This raises for a cell that is flat or folded, at a point of the rule or a corner.
                near_corners = 0.01 * geometry.centre(msh) + 0.99 * shape.vertices
                group.metric(np.vstack([shape.points, near_corners]))
                self.groups.append(group)
                self.size = group.stop
        bounds = starts(self.comm, self.size)
        self.start = int(bounds[self.comm.rank])
        self.global_size = int(bounds[-1])
        self.all_degrees = sorted(set().union(*self.comm.allgather(np.unique(degrees).tolist())))
        self.unknowns = self.comm.allreduce(
            sum(len(g.cells) * g.reference.dofs for g in self.groups)
        )

    @cached_property
    def machines(self) -> Machines:
        """The machines that hold the fields. Collective on first use."""
        return Machines(self.comm)

    def in_pml(self) -> "Space":
        """The space on the PML's cells alone. Its fields are the first part of this one's."""
        part = copy.copy(self)
        part.groups = [group for group in self.groups if self._pml_cells[group.cells[0]]]
        part.size = part.groups[-1].stop if part.groups else 0
        return part

    def zeros(self, components: int = 1) -> Array:
        """A new field."""
        return aligned_zeros(components * self.size, dtype=self.dtype)

    def components(self, field: Array) -> int:
        """How many components a field has, or each row of fields. On a rank with no cell, 0."""
        return field.shape[-1] // max(1, self.size)

    def batches_with(self, cells: Array) -> Array:
        """For each batch, group after group, whether it holds any of these owned cells."""
        chosen = np.zeros(len(self.degrees))
        chosen[cells] = 1
        return join([group.pack(chosen[group.cells]).any(axis=1) for group in self.groups], bool)

    def by_cell(self, values: Callable[[Group], Array], dtype: type = float) -> Array:
        """One number for each owned cell, from one for each cell of each group."""
        result: Array = np.empty(len(self.degrees), dtype)
        parts = [np.broadcast_to(values(g), len(g.cells)) for g in self.groups]
        result[join([g.cells for g in self.groups], np.int64)] = join(parts, dtype)
        return result

    def adopt(self, other: "Space", field: Array) -> Array:
        """A field of the same space in another layout, in this one."""
        components = other.components(field)
        out = self.zeros(components)
        for mine, theirs in zip(self.groups, other.groups, strict=True):
            mine.view(out, components)[:] = mine.pack(theirs.unpack(theirs.view(field, components)))
        return out

    def weigh(
        self,
        weights: Sequence[Array] | Array,
        fields: Sequence[Array | None],
        out: Array | None = None,
    ) -> Array:
        """The sum of fields times weights of shape (components or 1, owned cells or 1)."""
        terms = [(w, field) for w, field in zip(weights, fields, strict=False) if field is not None]
        if out is None:
            out = aligned_zeros(len(terms[0][1]), dtype=self.dtype)
        components = self.components(out)
        for group in self.groups:
            packed = [group.spread(w.T)[:, :, None] for w, _ in terms]
            views = [group.view(field, components) for _, field in terms]
            for part in chunks(group.batches, views[0][0].size):
                group.view(out, components)[part] = sum(
                    w[part] * v[part] for w, v in zip(packed, views, strict=True)
                )
        return out

    def dot(self, a: Array, b: Array) -> float:
        """The sum of a·b over all ranks. Collective."""
        return self.comm.allreduce(dot(a, b))
