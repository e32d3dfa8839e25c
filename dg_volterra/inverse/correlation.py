"""Sums over the steps of forward fields y times adjoint fields z, point by point.

The derivative of ∫ C y·z by a coefficient C is such a product. With a memory, z is also filtered
over the later steps, once for each decay d:

    fⁿ = Σ_{m>n} d^(m−n−1) zᵐ,    gⁿ = ∂fⁿ/∂d,

and fⁿ yⁿ and gⁿ yⁿ are summed too. `docs/theory/gradients.md` says why.
"""

import ctypes
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array, aligned_zeros
from ..base.parallel import together
from ..native.structs import INTEGER, POINTER, address, declare, function, load
from ..space.space import Group, Space

MOST_STEPS = 8
"""The steps that one call may take."""

CORRELATION = declare(
    "correlation",
    start=INTEGER,
    batches=INTEGER,
    filters=INTEGER,
    slopes=INTEGER,
    decays=POINTER,
    sums=POINTER,
    variables=POINTER,
    to_points=POINTER,
    room=POINTER,
)


class Form(NamedTuple):
    """What is known of the coefficient C.

    Attributes:
        components: Those of the fields.
        entries: 1 for a multiple of the identity; 2 for a diagonal matrix, with one number for the
            first component and one for the rest; or else all of a matrix's, row by row.
        pointwise: Whether it may vary inside a cell. If not, the products are summed over the cell.
    """

    components: int
    entries: int
    pointwise: bool

    def products(self, z: Array, y: Array) -> Array:
        """Σ z y over a first axis, from the components on the last axis to the entries."""
        if self.entries > 2:
            outer = np.einsum("n...a,n...b->...ab", z, y)
            return outer.reshape(*outer.shape[:-2], self.entries)
        by_component = np.einsum("n...,n...->...", z, y)
        return np.add.reduceat(by_component, np.arange(self.entries), axis=-1)

    def symmetric_part(self, by_entry: Array) -> Array:
        """That of the matrices whose entries are on the last axis."""
        if self.entries <= 2:
            return by_entry
        matrices = by_entry.reshape(*by_entry.shape[:-1], self.components, self.components)
        return ((matrices + matrices.mT) / 2).reshape(by_entry.shape)


class Filters(NamedTuple):
    """The decays, each for every owned cell or one for all. The first `slopes` have a g too."""

    decays: Sequence[Array] = ()
    slopes: int = 0

    @property
    def rows(self) -> int:
        """How many f's and g's there are. The f's come first."""
        return len(self.decays) + self.slopes


NO_FILTERS = Filters()


class Correlation:
    """The sums. Making one is collective, and using it is not."""

    def __init__(
        self, space: Space, form: Form, filters: Filters = NO_FILTERS, pairs: int = 1
    ) -> None:
        """With two `pairs`, a step has the fields of both of Numerov's products, in their order."""
        self._space = space
        self._pairs = pairs
        with together(space.comm):
            self._groups = [_GroupSums(group, form, filters, pairs) for group in space.groups]
        self._components = form.components

    def add(self, forward: Sequence[Array], adjoint: Sequence[Array]) -> None:
        """Take in some steps' fields, from the latest step to the earliest."""
        pointers = POINTER * len(forward)
        fields = pointers(*map(address, forward)), pointers(*map(address, adjoint))
        for group in self._groups:
            group.correlate(group.struct, len(forward) // self._pairs, *fields)

    def forget_future(self) -> None:
        """Put the filters at rest, for another shot. The sums go on."""
        for group in self._groups:
            group.variables.fill(0)

    def filtered(self, row: int) -> Array:
        """One f or g, for the step before the last that was taken in, as a new field."""
        field = self._space.zeros(self._components)
        for sums in self._groups:
            values = sums.variables[:, row]
            if sums.at_points:
                values = sums.group.reference.to_points.T @ values
            sums.group.view(field, self._components)[:] = values
        return field

    def sums(self, group: int) -> Array:
        """A group's, with det J, on the axes (1 + filters' rows, cells, points or 1, entries)."""
        sums = self._groups[group]
        values = sums.group.unpack(sums.sums).transpose(1, 0, 3, 2) * sums.group.det[..., None]
        return values if sums.pointwise else values.sum(axis=2, keepdims=True)


class _GroupSums:
    def __init__(self, group: Group, form: Form, filters: Filters, pairs: int) -> None:
        shape, lanes = group.reference, group.lanes
        self.group = group
        self.pointwise = form.pointwise
        is_summed = group.affine and not form.pointwise
        self.at_points = not (shape.tensor or is_summed)
        nodes = len(shape.points) if self.at_points else shape.dofs
        width = 1 if is_summed else nodes
        self.sums = aligned_zeros(group.batches, 1 + filters.rows, form.entries, width, lanes)
        self.variables = aligned_zeros(group.batches, filters.rows, form.components, nodes, lanes)
        self._decays = aligned_zeros(group.batches, len(filters.decays), lanes)
        for i, decay in enumerate(filters.decays):
            self._decays[:, i] = group.pack(group.own(decay))
        self._table = np.ascontiguousarray(shape.to_points) if self.at_points else None
        self._room = aligned_zeros(
            2 * MOST_STEPS * pairs * self.at_points, form.components, nodes, lanes
        )
        self.struct = CORRELATION(
            start=group.start // lanes,
            batches=group.batches,
            filters=len(filters.decays),
            slopes=filters.slopes,
            decays=address(self._decays),
            sums=address(self.sums),
            variables=address(self.variables),
            to_points=address(self._table),
            room=address(self._room),
        )
        library = load(
            Path(__file__).with_suffix(".c"),
            [CORRELATION],
            LANES=lanes,
            DOFS=shape.dofs,
            NODES=nodes,
            AT_POINTS=self.at_points,
            COMPONENTS=form.components,
            ENTRIES=form.entries,
            SUMMED=is_summed,
            PAIRS=pairs,
            MOST_STEPS=MOST_STEPS,
        )
        arguments = ctypes.POINTER(CORRELATION), INTEGER, POINTER, POINTER
        self.correlate = function(library, "correlate", *arguments)
