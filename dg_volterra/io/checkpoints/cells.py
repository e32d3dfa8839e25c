"""Fields as a file holds them: cell by cell, degree after degree.

A cell is known by its nodes' coordinates, since every numbering may depend on the ranks.
"""

from collections.abc import Iterator

import numpy as np

from ...base.arrays import Array, aligned_zeros, join
from ...base.parallel import Lookup, Route, together
from ...mesh import geometry
from ...space.space import Group, Space
from .container import FileReader, FileWriter


def _groups(space: Space, degree: int) -> list[Group]:
    return [group for group in space.groups if group.reference.degree == degree]


def _cells(space: Space, degree: int) -> Array:
    return join([group.cells for group in _groups(space, degree)], np.int64)


def _nodes(space: Space) -> Array:
    nodes = space.mesh.geometry
    return nodes.x[nodes.dofmaps[0][: len(space.degrees)], : space.dim]


def _dofs(space: Space, degree: int) -> int:
    return space.comm.allreduce(
        max((g.reference.dofs for g in _groups(space, degree)), default=0), max
    )


def components(space: Space, rows: Array) -> int:
    """How many components the fields in `rows` have. Collective."""
    return space.comm.allreduce(space.components(rows), max)


def write_cells(file: FileWriter, space: Space, name: str, values: Array | None = None) -> None:
    """Write a row of `values` for each owned cell; by default its nodes. Collective."""
    values = _nodes(space) if values is None else values
    for degree in space.all_degrees:
        part = values[_cells(space, degree)]
        file.add(f"{name}/{degree}", (1, *part.shape), [part])


def write_fields(file: FileWriter, space: Space, name: str, rows: Array | list[Array]) -> None:
    """Write fields, each as (cells, components, dofs). Collective."""
    n = components(space, rows[0] if isinstance(rows, list) else rows)

    def by_cell(groups: list[Group]) -> Iterator[Array]:
        return (join([g.unpack(g.view(row, n)) for g in groups]) for row in rows)

    for degree in space.all_degrees:
        shape = len(rows), len(_cells(space, degree)), n, _dofs(space, degree)
        file.add(f"{name}/{degree}", shape, by_cell(_groups(space, degree)))


class Matching:
    """Finds this rank's cells in a file, or refuses it. All of it is collective."""

    def __init__(self, file: FileReader, space: Space) -> None:
        self._file = file
        self._space = space
        comm = space.comm
        degrees = file.facts["degrees"]
        nodes = _nodes(space)
        stored = sum(file.shape(f"nodes/{degree}")[1] for degree in degrees)
        theirs = stored, file.facts["cell"], file.shape(f"nodes/{degrees[0]}")[2]
        ours = comm.allreduce(len(nodes)), space.cell, nodes.shape[1]
        if theirs != ours:
            one, other = ("{:,} {} cells of {} nodes".format(*x) for x in (theirs, ours))
            raise file.refusal(f"it is for another mesh, with {one}; this one has {other}")
        offered = np.concatenate([file.read(f"nodes/{degree}") for degree in degrees])
        keys = np.array(
            [
                join([np.full(len(file.slab(f"nodes/{p}")), p) for p in degrees], np.int64),
                join([_numbers(file.slab(f"nodes/{p}")) for p in degrees], np.int64),
            ]
        ).T
        degree, number = self._match(nodes, offered, keys).T
        with together(comm):
            if len(wrong := np.flatnonzero(degree != space.degrees)):
                cell = wrong[0]
                raise file.refusal(
                    f"it is for another degree: {degree[cell]}, not {space.degrees[cell]}, in the "
                    f"cell at {geometry.place(nodes[cell].mean(axis=0))}"
                )
        self._lookups = {
            p: Lookup(comm, len(file.slab(f"nodes/{p}")), number[_cells(space, p)]) for p in degrees
        }

    def _match(self, nodes: Array, offered: Array, keys: Array) -> Array:
        """For each owned cell, the key of the offered cell, on any rank, that has its nodes."""
        from scipy.spatial import KDTree

        comm = self._space.comm
        own, middles = nodes.mean(axis=1), offered.mean(axis=1)
        slack = 1e-9 * np.ptp(nodes, axis=1).max(axis=1) + 1e-14 * np.abs(nodes).max(axis=(1, 2))
        low = (own - slack[:, None]).min(axis=0, initial=np.inf)
        high = (own + slack[:, None]).max(axis=0, initial=-np.inf)
        wanted = [
            np.flatnonzero(((middles >= a) & (middles <= b)).all(axis=1))
            for a, b in comm.allgather((low, high))
        ]
        route = Route(comm, np.repeat(np.arange(comm.size), [len(part) for part in wanted]))
        offered, keys = (route.send(rows[join(wanted, np.int64)]) for rows in (offered, keys))
        distance, nearest = KDTree(offered.mean(axis=1)).query(own, p=np.inf)
        with together(comm):
            if (lost := distance > slack).any():
                raise self._file.refusal(
                    f"it is for another mesh, which has no cell at {geometry.place(own[lost][0])}"
                )
            if (bent := np.abs(offered[nearest] - nodes).max(axis=(1, 2)) > slack).any():
                raise self._file.refusal(
                    f"it is for another mesh, whose cell at {geometry.place(own[bent][0])} has "
                    "other nodes, or has them in another order"
                )
        return keys[nearest]

    def cells(self, name: str) -> Array:
        """What `write_cells` wrote, for the owned cells."""
        parts = [lookup(self._file.read(f"{name}/{p}")) for p, lookup in self._lookups.items()]
        order = join([_cells(self._space, p) for p in self._lookups], np.int64)
        return np.concatenate(parts)[np.argsort(order)]

    def fields(self, name: str) -> Array:
        """What `write_fields` wrote, in this space's layout."""
        space = self._space
        count, _, n, _ = self._file.shape(f"{name}/{space.all_degrees[0]}")
        rows = aligned_zeros(count, n * space.size, dtype=space.dtype)
        for degree, lookup in self._lookups.items():
            for row, stored in zip(rows, self._file.rows(f"{name}/{degree}"), strict=True):
                values = lookup(stored)
                for group in _groups(space, degree):
                    part, values = np.split(values, [len(group.cells)])
                    group.view(row, n)[:] = group.pack(part)
        return rows


def _numbers(slab: range) -> Array:
    return np.arange(slab.start, slab.stop)
