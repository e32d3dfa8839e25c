"""VTK, VTU, Medit and the other formats that are left to meshio."""

import contextlib
import io
import re
import tempfile
import warnings
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from ..encodings import decoded, narrowed
from ..reading import library, through_library
from .decoding import beside, integers
from .listing import Block, CellArray, Listing, Name, NodeSet

_SHAPES = {
    "vertex": "point",
    "line": "interval",
    "triangle": "triangle",
    "quad": "quadrilateral",
    "tetra": "tetrahedron",
    "hexahedron": "hexahedron",
    "wedge": "prism",
    "pyramid": "pyramid",
    "VTK_LAGRANGE_CURVE": "interval",
    "VTK_LAGRANGE_TRIANGLE": "triangle",
    "VTK_LAGRANGE_QUADRILATERAL": "quadrilateral",
    "VTK_LAGRANGE_TETRAHEDRON": "tetrahedron",
    "VTK_LAGRANGE_HEXAHEDRON": "hexahedron",
}
_POLYGONS = {3: "triangle", 4: "quadrilateral"}
_IN_HDF5 = ("cgns", "h5m", "hmf")
# Formats that are one file, which may be text.
_TEXTS = ("vtk", "vtu", "medit")
# Formats whose readers would wait for ever at the end of a truncated file, and whether they take
# bytes.
_UNGUARDED = {"ansys": True, "mdpa": True, "ply": True, "off": False, "tecplot": False}


class _Finite(io.FileIO):
    """A file that raises if it is read at its end again and again."""

    _empty_reads = 0

    def readinto(self, buffer: Any, /) -> int | None:
        count = super().readinto(buffer)
        self._empty_reads = 0 if count else self._empty_reads + 1
        if self._empty_reads > 1000:
            raise EOFError("the file ends too early")
        return count


def meshio_format(path: Path, start: bytes) -> str | None:
    """meshio's name for the format that the file's suffix stands for, if there is one."""
    import meshio

    if path.suffix.lower() == ".msh":
        return "ansys" if start.lstrip().startswith(b"(") else None
    if start.startswith(b"MFEM"):
        raise ValueError("MFEM's own format is not supported; save it as VTK, with PrintVTK")
    for suffix, (name, *_) in meshio.extension_to_filetypes.items():
        if path.name.lower().endswith(suffix) and name not in ("svg", "wkt"):
            return name
    return None


def read_with_meshio(path: Path, name: str) -> Listing:
    """What a file of that format lists."""
    if name in _IN_HDF5:
        library("h5py", "meshes", f"the format {name}")
    found = _parse(path, name)
    with through_library(name):
        points = np.array(found.points, dtype=float, ndmin=2)
        if points.ndim != 2 or not 1 <= points.shape[1] <= 3:
            raise ValueError("its points are not a table of coordinates")
        listing = Listing(points, [_block(cells) for cells in found.cells])
        listing.arrays.extend(_arrays(found.cell_data, listing.blocks))
        _add_sets(listing, found)
    return listing


def _parse(path: Path, name: str) -> Any:
    """meshio's mesh. `meshio.read` would print its errors and exit, so the reader is called."""
    reader = import_module("meshio." + name.removesuffix("-xml")).read
    # meshio reads these two kinds of cell, but its table of dimensions lacks them.
    dimensions = getattr(import_module("meshio._mesh"), "topological_dimension", {})
    dimensions.update(wedge15=3, pyramid13=3)
    printed = io.StringIO()
    with contextlib.ExitStack() as stack:
        source = _source(path, name, stack)
        stack.enter_context(contextlib.redirect_stderr(printed))
        stack.enter_context(warnings.catch_warnings(action="ignore"))
        with through_library(name):
            found = reader(source)
    if unknown := re.search(r"cannot handle \(type (\d+)", " ".join(printed.getvalue().split())):
        raise ValueError(
            f"cells of VTK's type {unknown[1]} are not supported; in ParaView, apply Tetrahedralize"
        )
    return found


def _source(path: Path, name: str, stack: contextlib.ExitStack) -> Any:
    """What meshio is given: the path, that of a mended copy, or an open file."""
    if name in _UNGUARDED:
        file = stack.enter_context(io.BufferedReader(_Finite(path)))
        return file if _UNGUARDED[name] else stack.enter_context(io.TextIOWrapper(file))
    if name == "tetgen":
        for suffix in ".node", ".ele":
            part = beside(path, path.stem + suffix, "is the mesh's other half")
            if not re.search(rb"(?m)^\s*\d", part.read_bytes()):
                raise ValueError(f"{part.name} has no numbers; save it again")
    if name in _TEXTS and path.suffix.lower() != ".meshb":
        copy = Path(stack.enter_context(tempfile.TemporaryDirectory()), path.name.lower())
        copy.write_bytes(_mended(path.read_bytes(), name))
        return str(copy)
    return str(path)


def _mended(data: bytes, name: str) -> bytes:
    """The file without what meshio would trip over or misread."""
    data = narrowed(data).lstrip()
    if name == "vtu" and len(re.findall(rb"<Piece\s", data.partition(b"<AppendedData")[0])) > 1:
        # meshio would keep only the last.
        raise ValueError("it has several pieces; join them, in ParaView with Clean to Grid")
    if name == "medit" or re.match(rb"(?i)# vtk[^\r\n]*\r?\n?[^\r\n]*\s+ASCII", data):
        data = decoded(data).encode()
    if name == "medit":
        # meshio rounds the text of version 1 to single precision, and wants counts on new lines.
        data = re.sub(rb"MeshVersionFormatted\s+\d", b"MeshVersionFormatted 2", data)
        data = re.sub(rb"(?m)^\s*(?!MeshVersion)([A-Z][A-Za-z]+)\s+(\d+)\s", rb"\1\n\2\n", data)
    return data


def _block(cells: Any) -> Block:
    shape = _SHAPES.get(cells.type.rstrip("0123456789"))
    if cells.type == "polygon":
        shape = _POLYGONS.get(cells.data.shape[1])
    if shape is None:
        raise ValueError(f"{cells.type} cells are not supported; mesh with simpler ones")
    return Block(shape, integers(cells.data, "a cell"))


def _arrays(cell_data: dict[str, list[Any]], blocks: list[Block]) -> Iterator[CellArray]:
    for name, parts in cell_data.items():
        for block, part in zip(blocks, parts, strict=True):
            values = np.asarray(part)
            if values.size == len(block.nodes) and values.dtype.kind in "iuf":
                yield CellArray(name, block, values.ravel(), real=values.dtype.kind == "f")


def _add_sets(listing: Listing, found: Any) -> None:
    """Make a group of each named set of cells or points."""
    blocks = list(listing.blocks)
    for tag, name in enumerate(dict.fromkeys([*found.cell_sets, *found.point_sets]), start=1):
        listing.names.append(Name(tag, name))
        for block, rows in zip(blocks, found.cell_sets.get(name, []), strict=False):
            if rows is not None and len(rows):
                listing.blocks.append(Block(block.shape, block.nodes[rows], tag=tag))
        if name in found.point_sets:
            listing.node_sets.append(NodeSet(tag, np.asarray(found.point_sets[name])))
