"""The weights of a recursion, laid out for the compiled routines."""

import ctypes
import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ...base.arrays import Array, aligned_zeros, cache_lines, chunks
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
        rows: How many fields of Q's kind would hold the variables.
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
                They are kept as such if that saves one of the `rows`.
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
        """The variables at rest: the wide ones with some padding after each, then the narrow."""
        size = len(self._wide) * self._stride + len(self._narrow) * self._space.size
        return aligned_zeros(size, dtype=self._space.dtype)

    def fields(self, variables: Array) -> Array:
        """The wide variables as rows, in place."""
        shape = len(self._wide), self._stride
        return variables[: math.prod(shape)].reshape(shape)[:, : self._size]

    def add(self, variables: Array, weights: Sequence[Array], q: Array) -> None:
        """Add q to each variable, with its weight, if there are no `moduli`."""
        for row, j in zip(self.fields(variables), self._wide, strict=True):
            if weights[j].any():
                self._space.weigh([weights[j], np.ones((1, 1))], [q, row], out=row)
        for group, j, variable in self._narrow_parts(variables):
            weight, first = _of_first_component(group, weights[j]), self._first_component(group, q)
            for part in chunks(group.batches, first[0].size):
                variable[part] += weight[part] * first[part]

    def weighted_sum(self, variables: Array, weights: Sequence[Array]) -> Array:
        """The sum of the variables times their weights, as a new field, likewise."""
        total = self._space.weigh([weights[j] for j in self._wide], list(self.fields(variables)))
        for group, j, variable in self._narrow_parts(variables):
            first = self._first_component(group, total)
            first += _of_first_component(group, weights[j]) * variable
        return total

    def stored(self, variables: Array) -> list[Array]:
        """The variables as `rows` fields of Q's kind, in which the narrow ones lie side by side."""
        shared = [self._space.zeros(self._components) for _ in range(len(self._wide), self.rows)]
        rows = [*self.fields(variables), *shared]
        for group, j, variable in self._narrow_parts(variables):
            row, component = self._narrow_place(j)
            group.view(rows[row], self._components)[:, component] = variable
        return rows

    def restore(self, variables: Array, rows: Array) -> None:
        """Take what was `stored`. Older checkpoints have a whole row for each narrow variable."""
        is_older = len(rows) == len(self._wide) + len(self._narrow)
        if not is_older and len(rows) != self.rows:
            raise ValueError(f"{len(rows)} fields cannot be the memory's {self.rows}")
        for row, field in enumerate(self.fields(variables)):
            field[:] = rows[self._wide[row] if is_older else row]
        for group, j, variable in self._narrow_parts(variables):
            row, component = (j, 0) if is_older else self._narrow_place(j)
            variable[:] = group.view(rows[row], self._components)[:, component]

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

    def _narrow_place(self, j: int) -> tuple[int, int]:
        """A narrow variable's row and component, in the weights' table and in a checkpoint."""
        row, component = divmod(self._narrow.index(j), self._components)
        return len(self._wide) + row, component

    def _narrow_parts(self, variables: Array) -> Iterator[tuple[Group, int, Array]]:
        """For each group, each narrow variable's number and its values there, in place."""
        field = variables[len(self._wide) * self._stride :]
        for group in self._space.groups:
            for component, j in enumerate(self._narrow):
                yield group, j, group.view(field, len(self._narrow))[:, component]

    def _first_component(self, group: Group, field: Array) -> Array:
        return group.view(field, self._components)[:, 0]

    def _by_row(self, by_variable: Array) -> Array:
        """The variables' weights, each in its variable's place."""
        by_row = np.zeros((self.rows, *by_variable.shape[1:]))
        by_row[: len(self._wide)] = by_variable[self._wide]
        for j in self._narrow:
            by_row[self._narrow_place(j)] = by_variable[j, 0]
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
    return group.spread(weight[0])[:, None]


def _packed(group: Group, by_cell: Array) -> Array:
    """A group's `struct term`s, on the axes (batches or 1, components or 1, terms)."""
    if len(by_cell) != 1:
        return group.pack(by_cell[group.cells])
    table = aligned_zeros(*by_cell.shape, group.lanes, dtype=group.dtype)
    table[:] = by_cell[..., None]
    return table
