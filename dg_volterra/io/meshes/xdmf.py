"""The grids of an XDMF file.

meshio's reader takes only files of one grid, which rules out DOLFINx's tags, and needs h5py.
Each rank reads a slab of each array, and everything here that takes a document is collective.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from xml.etree.ElementTree import Element

from mpi4py import MPI

import numpy as np

from ...base.arrays import Array
from ...base.parallel import everywhere, starts, together
from .data_items import Document, Stored, attribute, whole_numbers
from .decoding import integers, like_rows
from .listing import VERTICES, Block, CellArray, Listing, Name, NodeSet, select
from .slabs import even_bounds, require_one_rank

# By the first letters of a topology's type.
_SHAPES = {
    "polyv": "point",
    "polyl": "interval",
    "edge": "interval",
    "tri": "triangle",
    "quad": "quadrilateral",
    "tet": "tetrahedron",
    "hex": "hexahedron",
    "wedge": "prism",
    "pyramid": "pyramid",
}
# In a mixed topology: each code's shape and number of nodes.
_CODES = {
    1: ("point", 1),
    2: ("interval", 2),
    4: ("triangle", 3),
    5: ("quadrilateral", 4),
    6: ("tetrahedron", 4),
    7: ("pyramid", 5),
    8: ("prism", 6),
    9: ("hexahedron", 8),
    34: ("interval", 3),
    35: ("quadrilateral", 9),
    36: ("triangle", 6),
    37: ("quadrilateral", 8),
    38: ("tetrahedron", 10),
    39: ("pyramid", 13),
    40: ("prism", 15),
    41: ("prism", 18),
    48: ("hexahedron", 20),
    50: ("hexahedron", 27),
}
_LONGEST = 1 + max(width for _, width in _CODES.values())


def read_xdmf(path: Path, comm: MPI.Comm, points: Array | None = None) -> Listing:
    """What the file lists, in slabs. `points` serve if it has none of its own. Collective."""
    document = Document(path, comm)
    grids = list(_grids(document))
    owners = [grid for grid in grids if grid.find("Geometry") is not None]
    geometries = [g for grid in owners or grids for g in document.children(grid, "Geometry")]
    distinct = [_points(document, geometry) for geometry in dict.fromkeys(geometries)]
    agree = all(np.array_equal(other, distinct[0]) for other in distinct[1:])
    if distinct and everywhere(comm, agree):
        points = distinct[0]
    elif distinct or points is None:
        raise ValueError(
            f"it holds {len(distinct)} meshes; save one mesh to a file. If it has only the tags of "
            "facets, read the mesh's own file, with this as facets="
        )

    listing = Listing(points, [], comm=comm)
    for grid in grids:
        blocks = _blocks(document, document.children(grid, "Topology")[0])
        if grid in owners or not owners:
            listing.blocks.extend(blocks)
        listing.arrays.extend(_arrays(document, grid, blocks))
        _add_sets(listing, document, grid, blocks)
    return listing


def _grids(document: Document) -> Iterator[Element]:
    """The grids that have cells: those of the domain, or else those of its collections.

    Of a series in time, only the first is taken.
    """
    domains = document.children(document.root, "Domain")
    level = [grid for domain in domains for grid in document.children(domain, "Grid")]
    for _ in range(3):
        grids = [grid for grid in level if document.children(grid, "Topology")]
        if grids:
            yield from grids
            return
        collections, level = level, []
        for collection in collections:
            is_series = attribute(collection, "CollectionType").lower() == "temporal"
            level += document.children(collection, "Grid")[: 1 if is_series else None]


def _points(document: Document, geometry: Element) -> Array:
    kind = attribute(geometry, "GeometryType", "Type", default="XYZ").upper()
    arrays = [document.array(item, "Geometry") for item in document.items(geometry)]
    shape = arrays[0].shape
    if kind in ("X_Y", "X_Y_Z") and [a.size for a in arrays] == [arrays[0].size] * len(kind[::2]):
        points = np.hstack([array.slab(1) for array in arrays])
    elif kind in ("X", "XY", "XYZ") and len(shape) == 1 and not shape[0] % len(kind):
        points = arrays[0].slab(len(kind))
    elif kind in ("X", "XY", "XYZ") and len(shape) == 2 and 1 <= shape[1] <= 3:
        points = arrays[0].slab(shape[1])
    else:
        raise ValueError("its geometry is not a table of points; save it with DOLFINx or meshio")
    if attribute(geometry, "Origin").strip("0. "):
        raise ValueError("its geometry has an Origin, which is not supported; add it to the points")
    return points


def _blocks(document: Document, topology: Element) -> list[Block]:
    """A block for each run of like elements."""
    kind = attribute(topology, "TopologyType", "Type").lower()
    shape = next((shape for start, shape in _SHAPES.items() if kind.startswith(start)), None)
    if shape is None and kind != "mixed":
        raise ValueError(f"cells of type {kind!r} are not supported; mesh with simpler ones")
    data = document.array(document.items(topology)[0], "Topology")
    if shape is None:
        blocks = _mixed(data)
    else:
        blocks = [Block(shape, _table(topology, kind, shape, data))] if data.size else []

    announced = whole_numbers(topology, "NumberOfElements", "Dimensions")[:1]
    listed = document.comm.allreduce(sum(len(block.nodes) for block in blocks))
    if announced and announced[0] != listed:
        raise ValueError(f"its Topology announces {announced[0]} cells but lists {listed}")
    offset = sum(whole_numbers(topology, "BaseOffset"))
    return [replace(block, nodes=block.nodes - offset) for block in blocks]


def _table(topology: Element, kind: str, shape: str, data: Stored) -> Array:
    """The nodes of cells of one type, such as "triangle" or "tri_6", a cell to a row."""
    suffix = kind.lstrip("abcdefghijklmnopqrstuvwxyz_")
    stated = [int(suffix)] if suffix.isdecimal() else whole_numbers(topology, "NodesPerElement")
    if len(data.shape) == 2 and data.shape[1] > 1:
        width = data.shape[1]
    else:
        width = stated[0] if stated else VERTICES[shape]
    if not 0 < width <= data.size or data.size % width or stated not in ([], [width]):
        raise ValueError(f"its Topology does not have the number of nodes of a {kind} to a cell")
    order = whole_numbers(topology, "Order") or list(range(width))
    if sorted(order) != list(range(width)):
        raise ValueError(f"the Order of its Topology, {order}, is not one of {width} nodes")
    return _nodes(data.comm, data.slab(width))[:, order]


def _nodes(comm: MPI.Comm, values: Array) -> Array:
    with together(comm):
        return integers(values, "its Topology")


def _mixed(data: Stored) -> list[Block]:
    """The runs of a mixed topology. A rank has the elements that start in its slab."""
    comm = data.comm
    start, stop = even_bounds(comm, data.size)[comm.rank : comm.rank + 2]
    stream = _nodes(comm, data.read(start, min(stop + _LONGEST, data.size)))
    # Where a rank's first element starts is known only once the rank before has found its last.
    position = 0
    runs: list[Block] = []
    for turn in range(comm.size):
        with together(comm):
            if turn == comm.rank and position < stop:
                runs, length = _runs(stream[position - start :], stop - position)
                position += length
        position = comm.bcast(position, root=turn)

    # Every rank lists every run, and one that spans several ranks is a single block.
    kinds = comm.allgather([(run.shape, run.nodes.shape[1]) for run in runs])
    pieces = [(kind, rank) for rank, own in enumerate(kinds) for kind in own]
    mine = iter(runs)
    blocks = []
    for (shape, width), parts in groupby(pieces, key=lambda piece: piece[0]):
        is_here = any(rank == comm.rank for _, rank in parts)
        blocks.append(next(mine) if is_here else Block(shape, np.zeros((0, width), np.int64)))
    return blocks


def _runs(stream: Array, limit: int) -> tuple[list[Block], int]:
    """The runs of the elements that start before `limit`, and where they end. Not collective.

    Each element's code comes before its nodes.
    """
    runs, end = [], 0
    while end < limit:
        data = stream[end:]
        shape, width = _CODES.get(data[0], ("", 0))
        # Points and lines give their number of nodes after their code.
        header = 2 if data[0] in (1, 2) else 1
        length = header + width
        if not shape or data.size < length or (header == 2 and data[1] != width):
            raise ValueError("its mixed topology is damaged, or has cells of an unknown type")
        rows = like_rows(data[: limit - end + length - 1], length, slice(header))
        runs.append(Block(shape, rows[:, header:]))
        end += rows.size
    return runs, end


def _arrays(document: Document, grid: Element, blocks: list[Block]) -> Iterator[CellArray]:
    """A grid's scalar arrays on cells."""
    ends = np.cumsum([0, *(len(block.nodes) for block in blocks)])
    bounds = starts(document.comm, ends[-1])
    rank, count = document.comm.rank, bounds[-1]
    for node in document.children(grid, "Attribute"):
        if attribute(node, "Center").lower() != "cell":
            continue
        name = attribute(node, "Name")
        item = document.items(node)[0]
        values = document.array(item, f"Attribute {name!r}")
        # meshio states every array's type; DOLFINx states none for its tags.
        real = attribute(item, "NumberType", "DataType").lower() == "float"
        if values.size == count:
            parts = np.split(values.read(bounds[rank], bounds[rank + 1]), ends[1:])
            for block, part in zip(blocks, parts, strict=False):
                yield CellArray(name, block, part, real)
        elif not real and values.size % max(count, 1):
            raise ValueError(f"its array {name!r} has {values.size} numbers for {count} cells")


def _add_sets(listing: Listing, document: Document, grid: Element, blocks: list[Block]) -> None:
    """Make a group of each of a grid's sets of cells or nodes, unless an array may hold tags."""
    for node in document.children(grid, "Set"):
        name = attribute(node, "Name")
        kind = attribute(node, "SetType", "Type").lower()
        if kind not in ("cell", "node") or any(not array.real for array in listing.arrays):
            listing.warnings.append(f"its Set {name!r} is left out")
            continue
        require_one_rank(document.comm, "its groups are Sets, and not an array of tags")
        rows = integers(document.array(document.items(node)[0], "Set").whole(), "a Set").ravel()
        count = len(listing.points) if kind == "node" else sum(len(b.nodes) for b in blocks)
        if ((rows < 0) | (rows >= count)).any():
            raise ValueError(f"its Set {name!r} has a {kind} that the file does not list")
        tag = len(listing.names) + 1
        listing.names.append(Name(tag, name))
        if kind == "node":
            listing.node_sets.append(NodeSet(tag, rows))
        else:
            listing.blocks.extend(select(blocks, rows, tag))
