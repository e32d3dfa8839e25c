"""XDMF with its arrays in HDF5: each rank reads a slab, and gets what one rank gets alone."""

import logging
import os
import re
from collections import Counter

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import io, mesh

from dg_volterra import read_mesh
from dg_volterra.io.meshes import hdf5, read
from dg_volterra.mesh.regions import owned_cells

h5py = pytest.importorskip("h5py")
pytestmark = pytest.mark.partition
COMM = MPI.COMM_WORLD
UTM = np.array([5e5, 5.2e6])


def squares(n=6):
    """The points of an n by n grid of unit squares, the squares, and their edges on x = 0 and 2.

    All are listed in no order, so that each rank's cells need the other ranks' points.
    """
    rng = np.random.default_rng(0)
    number = rng.permutation((n + 1) ** 2).reshape(n + 1, n + 1)
    points = np.empty((number.size, 2))
    points[number] = np.indices(number.shape).transpose(1, 2, 0)
    corners = number[:-1, :-1], number[1:, :-1], number[1:, 1:], number[:-1, 1:]
    edges = np.stack([number[[0, 2], :-1], number[[0, 2], 1:]], axis=-1)
    cells = np.stack(corners, axis=-1).reshape(-1, 4)
    return points, rng.permutation(cells), rng.permutation(edges.reshape(-1, 2))


POINTS, CELLS, EDGES = squares()


def column(elements, points=POINTS):
    """A tag that the position tells: the least x."""
    return points[elements, 0].min(axis=1).astype(int)


@pytest.fixture
def written(shared_tmp):
    """Writes grids, each of a kind, its elements and its arrays. The first has the points."""

    def write(*grids, points=POINTS, name="m", stored=np.asarray, rest="", **options):
        path = shared_tmp / f"{name}.xdmf"
        COMM.barrier()
        if COMM.rank == 0:
            with h5py.File(path.with_suffix(".h5"), "w") as file:

                def item(values):
                    key, values = f"d{len(file)}", np.asarray(values)
                    file.create_dataset(key, data=stored(values), **options)
                    kind = "Float" if values.dtype.kind == "f" else "Int"
                    shape = " ".join(map(str, values.shape))
                    head = f'DataItem Format="HDF" DataType="{kind}" Dimensions="{shape}"'
                    return f"<{head}>{name}.h5:/{key}</DataItem>"

                text, geometry = "", f"<Geometry>{item(points)}</Geometry>{rest}"
                for kind, elements, arrays in grids:
                    text += f'<Grid><Topology Type="{kind}">{item(elements)}</Topology>{geometry}'
                    for label, values in arrays.items():
                        text += (
                            f'<Attribute Name="{label}" Center="Cell">{item(values)}</Attribute>'
                        )
                    text, geometry = text + "</Grid>", ""
            path.write_text(f"<Xdmf><Domain>{text}</Domain></Xdmf>")
        COMM.barrier()
        return path

    return write


@pytest.fixture
def reads(monkeypatch):
    """For each dataset that this rank reads, the share of its entries that it takes from HDF5."""
    shares = Counter()
    read_box = hdf5._Dataset.read

    def counted(dataset, box):
        values = read_box(dataset, box)
        shares[dataset._path.name, dataset._name] += values.size / dataset.size
        return values

    monkeypatch.setattr(hdf5._Dataset, "read", counted)
    return shares


def described(msh):
    """Each cell by its number, with its nodes' numbers and places; and the groups, with names."""
    numbers = msh.topology.original_cell_index[: owned_cells(msh)]
    dofs = msh.geometry.dofmaps[0][: len(numbers)]
    nodes = msh.geometry.input_global_indices[dofs].tolist()
    cells = list(zip(numbers.tolist(), nodes, msh.geometry.x[dofs].tolist(), strict=True))
    groups = []
    for regions, width in (msh.cell_regions, 1), (msh.facet_regions, msh.ufl_cell().num_facets):
        every = {}
        for tag, members in regions.members.items():
            own = numbers[members // width] * width + members % width
            every[tag] = sorted(msh.comm.allreduce(own.tolist()))
        groups.append(every)
    return sorted(msh.comm.allreduce(cells)), groups, msh.names, msh.geometry.dim


def read_both_ways(path, reads, most=None, **options):
    """The mesh, once it is seen that no rank read much more than its share of any dataset."""
    msh = read_mesh(path, **options)
    largest = COMM.allreduce(max(reads.values(), default=0), MPI.MAX)
    assert 0 < largest <= (most or 1 / COMM.size + 0.15)
    assert described(msh) == described(read_mesh(path, MPI.COMM_SELF, **options))
    return msh


def check_columns(msh, origin=0):
    """Each cell, and each facet on x = 0 and 2, has its x for a tag."""
    for tags, count in (msh.cell_tags, 36), (msh.facet_tags, 12):
        msh.topology.create_connectivity(tags.dim, 2)
        x = mesh.compute_midpoints(msh, tags.dim, tags.indices)[:, 0] - origin
        assert tags.values.tolist() == np.floor(x).tolist()
        owned = tags.indices < msh.topology.index_map(tags.dim).size_local
        assert COMM.allreduce(owned.sum()) == count


SQUARES = "Quadrilateral", CELLS, {"rock": column(CELLS)}
WALLS = "Polyline", EDGES, {"walls": column(EDGES)}
STORAGE = {
    "plain": {},
    "flat": {"stored": np.ravel},
    "in one row": {"stored": lambda values: values.reshape(1, -1)},
    "in three axes": {"stored": lambda v: v.reshape(2, 1, -1) if v.size % 2 == 0 else v},
    "big-endian": {"stored": lambda values: values.astype(values.dtype.newbyteorder(">"))},
    "in chunks": {"chunks": True},
}


@pytest.mark.parametrize("storage", STORAGE)
def test_cells_and_facets_with_their_tags(written, reads, storage):
    path = written(SQUARES, WALLS, points=POINTS + UTM, **STORAGE[storage])
    msh = read_both_ways(path, reads)
    check_columns(msh, UTM[0])
    assert [cell[2][0][:2] for cell in described(msh)[0]] == (POINTS + UTM)[CELLS[:, 0]].tolist()


def test_arrays_that_only_h5py_unpacks(written, monkeypatch):
    path = written(SQUARES, WALLS, compression="lzf")
    shares, take = [], h5py.Dataset.__getitem__

    def counted(dataset, box):
        shares.append((values := take(dataset, box)).size / dataset.size)
        return values

    monkeypatch.setattr(h5py.Dataset, "__getitem__", counted)
    check_columns(read_mesh(path))
    assert max(shares) < 1 / COMM.size + 0.1


@pytest.mark.parametrize("shape", ["interval", "tetrahedron"])
def test_a_file_from_dolfinx(shared_tmp, reads, shape):
    is_line = shape == "interval"
    source = (
        mesh.create_unit_interval(COMM, 40) if is_line else mesh.create_unit_cube(COMM, 3, 3, 3)
    )
    dim = source.topology.dim
    source.topology.create_connectivity(dim - 1, dim)
    with io.XDMFFile(COMM, shared_tmp / "m.xdmf", "w") as file:
        file.write_mesh(source)
        for d in dim, dim - 1:
            entities = mesh.locate_entities(source, d, lambda x: x[0] < 0.7)
            tags = mesh.meshtags(source, d, entities, 10 + d)
            tags.name = f"tags{d}"
            file.write_meshtags(tags, source.geometry)
    msh = read_both_ways(shared_tmp / "m.xdmf", reads)
    assert list(msh.cell_regions.members) == [10 + dim]
    assert list(msh.facet_regions.members) == [9 + dim]


@pytest.mark.parametrize("interleaved", [False, True])
def test_a_mixed_topology(written, reads, interleaved):
    elements = [([2, 2, *edge], tag) for edge, tag in zip(EDGES, column(EDGES), strict=True)]
    elements += [([5, *cell], tag) for cell, tag in zip(CELLS, column(CELLS), strict=True)]
    if interleaved:
        elements = [elements[i] for i in np.random.default_rng(0).permutation(len(elements))]
    rows, tags = zip(*elements, strict=True)
    check_columns(read_both_ways(written(("Mixed", np.concatenate(rows), {"t": tags})), reads))


def test_facets_in_a_second_file(written, reads):
    check_columns(read_both_ways(written(SQUARES), reads, facets=written(WALLS, name="f")))


def test_cells_that_are_listed_again_or_only_with_their_tags(written, reads):
    first = "Quadrilateral", np.vstack([CELLS[:20], np.roll(CELLS[:9], 1, axis=1)]), {}
    path = written(first, ("Quadrilateral", CELLS[::-1], {"rock": column(CELLS[::-1])}), WALLS)
    check_columns(read_both_ways(path, reads))


def test_curved_cells_and_fewer_cells_than_ranks(written, reads):
    points = [[0, 0, 7], [1, 0, 7], [0, 1, 7], [0.5, 0, 7], [0.6, 0.6, 7], [0, 0.5, 7]]
    path = written(("Tri_6", [range(6)], {"rock": [3]}), points=points)
    msh = read_both_ways(path, reads, most=1)
    assert (msh.geometry.dim, described(msh)[1]) == (2, [{3: [0]}, {}])


def test_facets_of_no_cell_get_one_warning(written, caplog):
    strays = np.vstack([CELLS[:1, ::2], EDGES, CELLS[-1:, ::2]])
    check_columns(read_mesh(written(SQUARES, ("Polyline", strays, {"w": [8, *column(EDGES), 9]}))))
    (message,) = COMM.allreduce(caplog.messages)
    assert "2 facets with the tags [8, 9] belong to no cell" in message


def changed(array, where, value):
    array = np.array(array, float)
    array[where] = value
    return array


def with_cells(cells, points=POINTS, **arrays):
    return [("Quadrilateral", cells, arrays)], points


NEW = len(POINTS)
MIXED = np.column_stack([np.full(len(CELLS), 5), CELLS]).ravel()
# Each fault lies at the end of its array, where rank 0 does not see it.
FAULTS = {
    "a node that the file does not list": with_cells(changed(CELLS, (-1, 0), NEW)),
    "fractions": with_cells(changed(CELLS, (-1, 0), 0.5)),
    "not finite": with_cells(CELLS, changed(POINTS, -1, np.nan)),
    "do not lie at one z": with_cells(CELLS, changed(np.pad(POINTS, [(0, 0), (0, 1)]), (-1, 2), 1)),
    "inverted, tangled or flat": with_cells(changed(CELLS, -1, CELLS[-1, [0, 2, 1, 3]])),
    "more than two cells": with_cells(
        np.vstack([CELLS, [*EDGES[column(EDGES) == 2][0], NEW, NEW + 1]]),
        np.vstack([POINTS, POINTS[EDGES[column(EDGES) == 2][0, ::-1]] + [0.5, 0]]),
    ),
    "shares two facets": with_cells(
        [[0, 1, 2, 3], [5, 6, 7, 8], [0, 1, 2, 4]],
        [[0, 0], [1, 0], [1, 1], [0, 1], [-1, 2], [5, 0], [6, 0], [6, 1], [5, 1]],
    ),
    "do not fit in 32 bits": with_cells(CELLS, a=changed(column(CELLS), -1, 2**40).astype(int)),
    "could each hold the tags": (
        [SQUARES, ("Quadrilateral", CELLS[::-1], {"zone": column(CELLS) + 10})],
        POINTS,
    ),
    "both 'a' and 'b' use the tag 7": (
        [
            ("Quadrilateral", CELLS[:6], {"a": [1] * 5 + [7]}),
            ("Quadrilateral", CELLS, {"b": [7] * 36}),
        ],
        POINTS,
    ),
    "35 numbers for 36 cells": with_cells(CELLS, a=column(CELLS)[1:]),
    "mixed topology is damaged": ([("Mixed", changed(MIXED, -5, 99), {})], POINTS),
    "mixes triangles and quadrilaterals": ([("Mixed", [*MIXED, 4, 0, 1, 2], {})], POINTS),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_each_rank_gets_the_error_that_one_gets_alone(written, fault):
    grids, points = FAULTS[fault]
    path = written(*grids, points=points)
    messages = []
    for comm in COMM, MPI.COMM_SELF:
        with pytest.raises(ValueError, match=rf"m\.xdmf: .*{re.escape(fault)}") as error:
            read_mesh(path, comm)
        messages.append(str(error.value))
    assert messages[0] == messages[1]


@pytest.mark.parametrize(
    "reason",
    ["its XML", "Sets", "be split", "other points", "inner nodes", "can open", "not an XDMF file"],
)
def test_the_log_says_why_one_rank_reads_a_large_file(written, saved, monkeypatch, caplog, reason):
    path, options = written(("Quadrilateral", CELLS, {})), {}
    match reason:
        case "its XML":
            inline = f'<DataItem Dimensions="36 4">{" ".join(map(str, CELLS.flat))}{" " * 10**5}<'
            text = re.sub('<DataItem [^>]*"36 4">[^<]*<', inline, path.read_text())
            path = saved(text, "inline.xdmf")
        case "Sets":
            rest = '<Set Name="clay" SetType="Cell"><DataItem Dimensions="1">30</DataItem></Set>'
            path = written(("Quadrilateral", CELLS, {}), rest=rest)
        case "be split":
            halves = [[4, *CELLS[-1, :3]], [4, *CELLS[-1, [0, 2, 3]]]]
            path = written(("Mixed", np.concatenate([MIXED[:-5], *halves]), {}))
            options = {"split": True}
        case "other points":
            walls = "Polyline", NEW - 1 - EDGES, {"walls": column(EDGES)}
            options = {"facets": written(walls, points=POINTS[::-1], name="f")}
        case "inner nodes":
            points = [[0, 0], [2, 0], [2, 2], [0, 2], [1, 0], [2, 1], [1, 2], [0, 1]]
            path = written(("Quad_8", [range(8)], {}), points=points)
        case "can open":
            monkeypatch.setattr(os, "access", lambda *_: COMM.rank == 0)
        case "not an XDMF file":
            path = saved("*Node\n1,0,0\n2,1,0\n3,0,1\n*Element,type=CPE3\n1,1,2,3\n", "m.inp")

    alone = described(read_mesh(path, MPI.COMM_SELF, **options))
    assert described(read_mesh(path, **options)) == alone
    assert not caplog.messages
    monkeypatch.setattr(read, "LARGE", 1)
    with caplog.at_level(logging.WARNING):
        read_mesh(path, **options)
    said = COMM.allreduce(caplog.messages)
    assert len(said) == (COMM.size > 1)
    assert all(re.search(f"rank 0 reads and holds.*because.*{reason}", line) for line in said)
