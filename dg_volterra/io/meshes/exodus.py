"""Exodus II files. meshio's reader leaves out the blocks' numbers and names, and the side sets."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from ...base.arrays import Array
from ..encodings import decoded
from ..reading import library, through_library
from .decoding import integers
from .listing import Block, Listing, Name, NodeSet, select

# By the first letters of a block's type.
_SHAPES = {
    "SPH": "point",
    "CIR": "point",
    "BAR": "interval",
    "BEA": "interval",
    "EDG": "interval",
    "TRU": "interval",
    "TRI": "triangle",
    "QUA": "quadrilateral",
    "SHE": "quadrilateral",
    "TET": "tetrahedron",
    "HEX": "hexahedron",
    "WED": "prism",
    "PYR": "pyramid",
}
# The vertices of sides 1, 2, ...
_SIDES = {
    "interval": "0 1",
    "triangle": "01 12 20",
    "quadrilateral": "01 12 23 30",
    "tetrahedron": "013 123 032 021",
    "hexahedron": "0154 1265 2376 0473 0321 4567",
    "prism": "0143 1254 0352 021 345",
    "pyramid": "014 124 234 043 0321",
}
# A shell's two faces come before its edges.
_SHELL_SIDES = {"triangle": "012 021 01 12 20", "quadrilateral": "0123 0321 01 12 23 30"}


def read_exodus(path: Path) -> Listing:
    """What the file lists. Blocks, side sets and node sets keep their numbers and names."""
    with closing(_open(path)) as file, through_library("Exodus"):
        variables = file.variables
        listing = Listing(_points(variables), [])
        is_shell = []
        for i, tag, name in _entries(variables, "eb", "connect"):
            block, kind = _block(variables[f"connect{i}"], tag)
            listing.blocks.append(block)
            listing.names.append(Name(tag, name, block.dim))
            is_shell.append(block.dim == 2 and "SHELL" in kind)
        cells = list(listing.blocks)

        facet_dim = listing.dim - 1
        side_sets = {}
        for i, tag, name in _entries(variables, "ss", "elem_ss"):
            elements = _integers(variables[f"elem_ss{i}"]) - 1
            side_sets[tag] = elements, _integers(variables[f"side_ss{i}"])
            listing.names.append(Name(tag, name, facet_dim))
        # Programs differ on whether a triangle in space is a shell, so its sides must tell.
        only_triangles = {block.shape for block in cells if block.dim > 1} == {"triangle"}
        if only_triangles and any(sides.max() > 3 for _, sides in side_sets.values()):
            is_shell = [block.dim == 2 for block in cells]
        for tag, (elements, sides) in side_sets.items():
            listing.blocks.extend(_sides(cells, is_shell, elements, sides, tag))

        node_sets = list(_entries(variables, "ns", "node_ns"))
        taken = {*side_sets, *(block.tag for block in cells if block.dim == facet_dim)}
        side_names = {name for _, name, dim in listing.names if name and dim == facet_dim}
        for i, tag, name in node_sets:
            # Side sets and node sets are numbered apart, and a side set comes first.
            if name not in side_names:
                if tag in taken:
                    name = name or f"nodeset {tag}"
                    tag = 1 + max([*filter(None, taken), *(other for _, other, _ in node_sets)])
                taken.add(tag)
                listing.node_sets.append(NodeSet(tag, _integers(variables[f"node_ns{i}"]) - 1))
                listing.names.append(Name(tag, name, facet_dim))
    return listing


def _open(path: Path) -> Any:
    """SciPy reads netCDF's two classic formats."""
    with path.open("rb") as file:
        start = file.read(4)
    if start in (b"CDF\1", b"CDF\2"):
        from scipy.io import netcdf_file

        with through_library("Exodus"), warnings.catch_warnings(action="ignore"):
            return netcdf_file(io.BytesIO(path.read_bytes()))
    if start not in (b"CDF\5", b"\x89HDF"):
        raise ValueError("not an Exodus mesh, since it is not a netCDF file")
    netcdf = library("netCDF4", "meshes", "reading Exodus in netCDF's newer formats")
    with through_library("Exodus"):
        dataset = netcdf.Dataset(path)
        dataset.set_auto_mask(False)
        dataset.set_auto_chartostring(False)
        return dataset


def _integers(variable: Any) -> Array:
    return integers(np.asarray(variable[:]), "a list of numbers")


def _points(variables: dict[str, Any]) -> Array:
    if "coord" in variables:
        return np.column_stack(list(variables["coord"][:3])).astype(float)
    columns = [variables[name][:] for name in ("coordx", "coordy", "coordz") if name in variables]
    return np.column_stack(columns).astype(float)


def _entries(variables: dict[str, Any], kind: str, prefix: str) -> Iterator[tuple[int, int, str]]:
    """For each block or set that is not empty: its place from 1, its number and its name."""
    matches = [re.fullmatch(rf"{prefix}(\d+)", key) for key in variables]
    for i in sorted(int(match[1]) for match in matches if match):
        tag = i
        if f"{kind}_prop1" in variables:
            tag = int(variables[f"{kind}_prop1"][i - 1])
        name = ""
        if f"{kind}_names" in variables:
            name = decoded(variables[f"{kind}_names"][i - 1].tobytes().partition(b"\0")[0])
        yield i, tag, name.strip()


def _block(variable: Any, tag: int) -> tuple[Block, str]:
    """The block, and its type."""
    kind = variable.elem_type
    kind = (decoded(kind) if isinstance(kind, bytes) else kind).upper()
    if kind[:3] not in _SHAPES:
        raise ValueError(f"cells of type {kind} are not supported")
    nodes = _integers(variable) - 1
    shape = _SHAPES[kind[:3]]
    if kind.startswith("SHELL"):
        shape = {2: "interval", 3: "triangle", 6: "triangle"}.get(nodes.shape[1], shape)
    return Block(shape, nodes, "exodus", tag), kind


def _sides(
    cells: list[Block], is_shell: list[bool], elements: Array, sides: Array, tag: int
) -> Iterator[Block]:
    """A side set's facets. Its elements are counted through all the blocks."""
    ends = np.cumsum([len(block.nodes) for block in cells])
    if elements.min() < 0 or elements.max() >= ends[-1]:
        raise ValueError(f"side set {tag} has an element that the file does not list")
    owner = np.searchsorted(ends, elements, side="right")
    for i, side in np.unique(np.column_stack([owner, sides]), axis=0).tolist():
        faces = (_SHELL_SIDES if is_shell[i] else _SIDES).get(cells[i].shape, "").split()
        if not 1 <= side <= len(faces):
            raise ValueError(f"side set {tag} has a side {side}, which a {cells[i].shape} lacks")
        (part,) = select(cells, elements[(owner == i) & (sides == side)], tag)
        face = part.face(faces[side - 1], tag)
        if face.dim < part.dim or part.dim < max(block.dim for block in cells):
            yield face
