"""Salome's MED files, through h5py.

meshio's reader fails on a family without groups and on complete cells of order 2.
"""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from ...base.arrays import Array
from ..encodings import decoded
from ..reading import library, through_library
from .decoding import integers
from .listing import Block, Listing, Name, NodeSet, select

_SHAPES = {
    "PO1": "point",
    **dict.fromkeys(["SE2", "SE3", "SE4"], "interval"),
    **dict.fromkeys(["TR3", "TR6"], "triangle"),
    **dict.fromkeys(["QU4", "QU8", "QU9"], "quadrilateral"),
    **dict.fromkeys(["TE4", "T10"], "tetrahedron"),
    **dict.fromkeys(["HE8", "H20", "H27"], "hexahedron"),
    **dict.fromkeys(["PE6", "P15", "P18"], "prism"),
    **dict.fromkeys(["PY5", "P13"], "pyramid"),
}


def read_med(path: Path) -> Listing:
    """What the file lists. Its groups are numbered from 1, in the order of their names."""
    h5py = library("h5py", "meshes", "reading MED")
    with through_library("MED"), h5py.File(path, "r") as file:
        name, mesh = _only(file["ENS_MAA"], "meshes")
        if mesh.attrs.get("REP", 0):
            raise ValueError("its coordinates are not Cartesian")
        step = mesh if "NOE" in mesh else _only(mesh, "time steps")[1]
        points = _table(step["NOE/COO"]).astype(float)
        if points.shape[1] not in (1, 2, 3):
            raise ValueError("its points are not a table of coordinates")
        blocks, families = [], []
        for kind, cells in step["MAI"].items():
            if kind not in _SHAPES:
                raise ValueError(f"cells of type {kind} are not supported")
            blocks.append(Block(_SHAPES[kind], integers(_table(cells["NOD"]), kind) - 1, "med"))
            families.append(_families(cells, len(blocks[-1].nodes)))
        cell_families = np.concatenate(families)
        node_families = _families(step["NOE"], len(points))
        tables = step["FAS"] if "FAS" in step else file.get(f"FAS/{name}", {})
        cell_groups = _groups(tables.get("ELEME", {}))
        node_groups = _groups(tables.get("NOEUD", {}))

    listing = Listing(points, list(blocks))
    for tag, group in enumerate(sorted(cell_groups.keys() | node_groups.keys()), start=1):
        listing.names.append(Name(tag, group))
        rows = np.flatnonzero(np.isin(cell_families, cell_groups.get(group, [])))
        listing.blocks.extend(select(blocks, rows, tag))
        if group in node_groups:
            nodes = np.flatnonzero(np.isin(node_families, node_groups[group]))
            listing.node_sets.append(NodeSet(tag, nodes))
    return listing


def _only(parent: Any, what: str) -> tuple[str, Any]:
    if len(parent) != 1:
        raise ValueError(f"it holds {len(parent)} {what}, and may hold only one")
    return next(iter(parent.items()))


def _table(dataset: Any) -> Array:
    """MED stores a table column after column."""
    return dataset[()].reshape(-1, dataset.attrs["NBR"]).T


def _families(entities: Any, count: int) -> Array:
    """Each node or element is in one family, which is in any number of groups."""
    return entities["FAM"][()].reshape(count) if "FAM" in entities else np.zeros(count, np.int64)


def _groups(families: Any) -> dict[str, list[int]]:
    """The families in each group."""
    groups = defaultdict(list)
    for family in families.values():
        for row in family["GRO/NOM"][()] if "GRO" in family else ():
            name = decoded(row.tobytes().partition(b"\0")[0]).strip()
            groups[name].append(int(family.attrs["NUM"]))
    return dict(groups)
