"""A level's own copy of its cells, shared out among the ranks by work."""

import ctypes
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...base.arrays import Array, aligned_zeros, join
from ...base.parallel import Route, together
from ...mesh.reference import reference
from ...native.structs import address
from ...native.transfer import Transfer
from ...operators.matrix_free import MatrixFree
from ...operators.matrix_free.routine import GROUP, passes
from ...space import mass
from ...space.space import Group, Space


@dataclass(frozen=True)
class Seats:
    """Where each owned cell's unknowns lie in some layout.

    Attributes:
        rank: The rank that holds them, or −1.
        first: The place of the first in a field of u's kind there.
    """

    rank: Array
    first: Array

    @classmethod
    def at_home(cls, space: Space, components: int) -> "Seats":
        """Those in the space's own fields."""
        first = space.by_cell(lambda group: group.first(components), np.int64)
        return cls(np.full(len(first), space.comm.rank), first)


@dataclass(frozen=True)
class Part:
    """The cells of a patch, on this rank, that share a variant of the routine.

    Attributes:
        group: Their batches. Its `cells` only count them.
        is_fine: Whether they are the level's own, and not their neighbours.
        tables: What `struct group` points to, by its members' names, and the true "mass".
        slot: Where their facet values start, in vectors.
    """

    group: Group
    is_fine: bool
    tables: dict[str, Array]
    slot: int

    @property
    def facet_values(self) -> int:
        """How many a batch has, in vectors."""
        shape = self.group.reference
        return len(shape.normals) * len(shape.facet.points)


class Patch:
    """Some fine cells and their neighbours, in batches of their own. Making one is collective.

    A field on it is laid out as one of a `Space` is. The fine cells come first.

    Attributes:
        fine: Which owned cells are fine.
        seats: Where the owned cells' unknowns lie in it.
        first_value: Where each owned cell's first facet value lies, on the rank of its seat.
        parts: This rank's.
        size: The length of a field of u's kind on this rank.
        fine_size: That of the fine cells' part of it.
        facet_size: The number of this rank's facet values, for each component.
        transfer: From a field of the layout around it to one of its own.
    """

    def __init__(self, operator: MatrixFree, fine: Array, ranks: Array, around: Seats) -> None:
        """`ranks` are those of `share_out`, and `around` is a layout that has all these cells."""
        self.medium = medium = operator.medium
        space, components = medium.space, medium.disc.components
        self.fine = fine
        self.seats = Seats(ranks, np.full(len(ranks), -1))
        self.first_value = np.full(len(ranks), -1)
        self.parts: list[Part] = []
        self.size = self.fine_size = self.facet_size = 0

        copied = []
        for is_fine, degree, affine, cells, rows in _kinds(operator, fine, ranks >= 0):
            route = Route(space.comm, ranks[cells])
            count, shape = len(route.senders), reference(space.cell, degree)
            start = self.size // components
            group = Group(
                space.mesh, np.arange(count), shape, affine, space.lanes, start, space.dtype
            )
            tables = {name: group.pack(route.send(row), repeat=True) for name, row in rows.items()}
            part = Part(group, is_fine, tables, self.facet_size // space.lanes)
            batch, lane = np.divmod(group.cells, space.lanes)
            first_value = self.facet_size + batch * part.facet_values * space.lanes + lane
            self.first_value[cells] = route.reply(first_value)
            self.seats.first[cells] = route.reply(group.first(components))

            lengths = np.full(count, components * shape.dofs)
            holders, origins = route.send(around.rank[cells]), route.send(around.first[cells])
            copied.append((holders, origins, group.first(components), lengths))
            if count:
                self.parts.append(part)
            self.facet_size += group.batches * part.facet_values * space.lanes
            self.size = components * group.stop
            if is_fine:
                self.fine_size = self.size
        runs = np.array([join(list(column), np.int64) for column in zip(*copied, strict=True)])
        # The layout around it is the larger, so that is the one to pass over in order.
        holders, origins, places, lengths = runs[:, np.argsort(runs[1])]
        self.transfer = Transfer(
            space.comm, holders, origins, places, space.dtype, lengths, space.lanes
        )

    def zeros(self) -> Array:
        """A new field."""
        return aligned_zeros(self.size, dtype=self.medium.space.dtype)

    def times_mass(self, field: Array, out: Array) -> Array:
        """M times a field."""
        components = self.medium.disc.components
        for part in self.parts:
            view = part.group.view
            mass.product(part.tables["mass"], view(field, components), view(out, components))
        return out

    def bound(self, across: Array) -> list[tuple[Part, ctypes.Structure, list[int]]]:
        """Each part with its `struct group` and its passes, given what each facet value faces."""
        found = []
        with together(self.medium.space.comm):
            for part in self.parts:
                group, tables = part.group, part.tables
                struct = GROUP(
                    **{name: address(table, group.dtype) for name, table in tables.items()}
                )
                struct.across = address(across, np.int32) + 4 * group.lanes * part.slot
                struct.start = group.start // group.lanes
                work = passes(self.medium, group, tables["modulus"], tables["mass"], False)
                found.append((part, struct, work))
        return found


def _kinds(
    operator: MatrixFree, fine: Array, members: Array
) -> Iterator[tuple[bool, int, bool, Array, dict[str, Array]]]:
    """The members by the routine's variant, in an order that all ranks share. Collective.

    Yields whether they are fine, their degree, whether they are affine, the cells, and their rows
    of each of the operator's tables.
    """
    space = operator.medium.space
    found: dict[tuple[Any, ...], list[tuple[Array, dict[str, Array]]]] = {}
    for i, group in enumerate(space.groups):
        tables = operator.tables(i)
        shapes = tuple((name, table.shape[1:-1]) for name, table in tables.items())
        for is_halo in (False, True):
            places = np.flatnonzero((members & (fine != is_halo))[group.cells])
            batch, lane = np.divmod(places, group.lanes)
            rows = {name: table[batch, ..., lane] for name, table in tables.items()}
            if len(places):
                key = is_halo, group.reference.degree, group.affine, shapes
                found.setdefault(key, []).append((group.cells[places], rows))
    for key in sorted(set().union(*space.comm.allgather(set(found)))):
        is_halo, degree, affine, shapes = key
        own = found.get(key, [])
        rows = {
            name: np.concatenate(
                [np.zeros((0, *shape), space.dtype), *(part[name] for _, part in own)]
            )
            for name, shape in shapes
        }
        yield not is_halo, degree, affine, join([cells for cells, _ in own], np.int64), rows
