"""The weights of a recursion, laid out for the compiled routines."""

import ctypes
import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ...base.arrays import Array, aligned_zeros, cache_lines
from ...base.parallel import together
from ...native.structs import INTEGER, POINTER, address, declare, function, load
from ...space.space import Group, Space
from ..coefficient import Coefficient

RELAXATION = declare(
    "relaxation",
    table=POINTER,
    batch_stride=INTEGER,
    component_stride=INTEGER,
    variables=INTEGER,
    stride=INTEGER,
    narrow_variables=INTEGER,
)


class Relaxation:
    """How memory variables take in each new Q; see `relax.h`. Making one is collective.

    Attributes:
        structs: For each group, what `relax.h` reads.
        moduli: Those of a `PointwiseRecursion`, or none.
        rows: How many fields of Q's kind hold the variables.
    """

    def __init__(
        self,
        space: Space,
        components: int,
        decay: Array,
        weight: Array,
        own_weight: Array,
        moduli: Sequence[Coefficient] = (),
        narrow: Sequence[int] = (),
    ) -> None:
        """Each array ends in the axes (components or 1, cells or 1).

        Args:
            space: The space.
            components: Those of Q.
            decay: For each variable, as in `struct term`.
            weight: Likewise.
            own_weight: That of Q beside the first variable, in an operator that takes both.
            moduli: If there are any, the arrays have an axis for them in the components' place.
            narrow: The variables that only Q's first component needs, the same on every rank.
                They share rows, if that saves one.
        """
        self.moduli = moduli
        self._space = space
        self._components = components
        shared_rows = math.ceil(len(narrow) / components)
        self._narrow = list(narrow) if shared_rows < len(narrow) else []
        self._wide = [j for j in range(len(decay)) if j not in self._narrow]
        self.rows = len(self._wide) + (shared_rows if self._narrow else 0)
        self._size = components * space.size
        # An odd number of cache lines keeps the variables out of each other's cache sets.
        lines, in_line = cache_lines(self._size, space.dtype)
        self._stride = (lines | 1) * in_line

        shape = np.broadcast_shapes(decay.shape[1:], weight.shape[1:], own_weight.shape)
        terms = np.zeros((1 + self.rows, 2, *shape))
        terms[0, 1] = own_weight
        terms[1:, 0] = self._by_row(decay)
        terms[1:, 1] = self._by_row(weight)
        by_cell = terms.transpose(3, 2, 0, 1)
        self._tables = [_packed(group, by_cell) for group in space.groups]
        self.structs = [self._struct(table) for table in self._tables]
        with together(space.comm):
            source = Path(__file__).with_suffix(".c")
            library = load(
                source, [RELAXATION], space.dtype, LANES=space.lanes, MEMORY_MODULI=len(moduli)
            )
        arguments = [ctypes.POINTER(RELAXATION), *[INTEGER] * 4, POINTER, POINTER]
        if moduli:
            self._sweep = function(library, "filter", *arguments, POINTER, INTEGER)
        else:
            self._sweep = function(library, "commit", *arguments)

    def new_variables(self) -> Array:
        """The variables at rest, as rows with some padding at their ends."""
        return aligned_zeros(self.rows, self._stride, dtype=self._space.dtype)

    def fields(self, variables: Array) -> Array:
        """The rows without their padding, in place."""
        return variables[:, : self._size]

    def add(self, variables: Array, weights: Sequence[Array], q: Array) -> None:
        """Add q to each variable, with its weight, if there are no `moduli`."""
        for row, j in zip(self.fields(variables), self._wide, strict=False):
            if weights[j].any():
                self._space.weigh([weights[j], np.ones((1, 1))], [q, row], out=row)
        for group, j, variable in self._narrow_parts(variables):
            variable += _of_first_component(group, weights[j]) * self._first_component(group, q)

    def weighted_sum(self, variables: Array, weights: Sequence[Array]) -> Array:
        """The sum of the variables times their weights, as a new field, likewise."""
        total = self._space.weigh([weights[j] for j in self._wide], list(self.fields(variables)))
        for group, j, variable in self._narrow_parts(variables):
            first = self._first_component(group, total)
            first += _of_first_component(group, weights[j]) * variable
        return total

    def restore(self, variables: Array, rows: Array) -> None:
        """Take stored `fields`. Older checkpoints have a whole row for each narrow variable."""
        fields = self.fields(variables)
        if len(rows) != len(self._wide) + len(self._narrow):
            fields[:] = rows
            return
        for field, j in zip(fields, self._wide, strict=False):
            field[:] = rows[j]
        for group, j, variable in self._narrow_parts(variables):
            variable[:] = self._first_component(group, rows[j])

    def commit(self, variables: Array, q: Array) -> None:
        """Let the variables take in Q, if there are no `moduli`."""
        self._sweep_groups(address(variables, self._space.dtype), address(q, self._space.dtype))

    def filter(self, variables: Array, q: Array, sums: Array) -> None:
        """The same if there are. The first variable still needs each times its row of `sums`."""
        stride = self._size // self._space.lanes
        self._sweep_groups(
            address(variables, self._space.dtype),
            address(q, self._space.dtype),
            address(sums, self._space.dtype),
            stride,
        )

    def _narrow_places(self) -> Iterator[tuple[int, int, int]]:
        """Each narrow variable's number, its row, and its place among that row's components."""
        for count, j in enumerate(self._narrow):
            row, component = divmod(count, self._components)
            yield j, len(self._wide) + row, component

    def _narrow_parts(self, variables: Array) -> Iterator[tuple[Group, int, Array]]:
        """For each group, each narrow variable's number and its values there, in place."""
        for group in self._space.groups:
            rows = group.view(self.fields(variables), self._components)
            for j, row, component in self._narrow_places():
                yield group, j, rows[row, :, component]

    def _first_component(self, group: Group, field: Array) -> Array:
        return group.view(field, self._components)[:, 0]

    def _by_row(self, by_variable: Array) -> Array:
        """The variables' weights, each in its variable's place."""
        by_row = np.zeros((self.rows, *by_variable.shape[1:]))
        by_row[: len(self._wide)] = by_variable[self._wide]
        for j, row, component in self._narrow_places():
            by_row[row, component] = by_variable[j, 0]
        return by_row

    def _sweep_groups(self, *fields: int) -> None:
        components, lanes = self._components, self._space.lanes
        for group, struct in zip(self._space.groups, self.structs, strict=True):
            start = components * group.start // lanes
            self._sweep(struct, start, group.batches, components, group.reference.dofs, *fields)

    def _struct(self, table: Array) -> ctypes.Structure:
        batches, components, terms, *_ = table.shape
        return RELAXATION(
            table=address(table, self._space.dtype),
            batch_stride=components * terms if batches > 1 else 0,
            component_stride=terms if components > 1 else 0,
            variables=len(self._wide),
            stride=self._stride // self._space.lanes,
            narrow_variables=len(self._narrow),
        )


def _of_first_component(group: Group, weight: Array) -> Array:
    """A weight, on the axes (batches, 1, lanes)."""
    return group.pack(group.own(weight[0]))[:, None]


def _packed(group: Group, by_cell: Array) -> Array:
    """A group's `struct term`s, on the axes (batches or 1, components or 1, terms)."""
    if len(by_cell) != 1:
        return group.pack(by_cell[group.cells])
    table = aligned_zeros(*by_cell.shape, group.lanes, dtype=group.dtype)
    table[:] = by_cell[..., None]
    return table
