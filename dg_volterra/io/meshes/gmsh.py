"""Gmsh files, through meshio.

meshio is shown the nodes and elements apart from the groups. Given a whole file of format 4.1, it
fails if only some elements are in groups, and keeps only the first of an element's unnamed groups.
"""

import contextlib
import io
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .listing import Block, Listing
from .sections import joined, split

_SHAPES = {
    "vertex": "point",
    "line": "interval",
    "quad": "quadrilateral",
    "tetra": "tetrahedron",
    "wedge": "prism",
}
_REORDERED_BY_MESHIO = ("tetra10", "hexahedron20", "hexahedron27")


def read_gmsh(path: Path) -> Listing:
    """What a file of format 2.2 or 4.1 lists."""
    sections, text = split(path.read_bytes())
    version = sections["MeshFormat"].split()[0].decode(errors="replace")
    if not re.fullmatch(r"2(\.\d+)?|4\.10*", version):
        raise ValueError(f"Gmsh's format {version} is not supported; save it in format 4.1 or 2.2")
    if "PartitionedEntities" in sections:
        raise ValueError("Gmsh has partitioned it; save it whole, and read_mesh shares it out")
    old = version.startswith("2")
    if text:
        _check_numbering(sections["Nodes"], old)
    found, groups = _parse(sections, text)
    if text:
        _check_count(sections["Elements"], found.cells, old)
    blocks = []
    for i, cells in enumerate(found.cells):
        kind = cells.type.rstrip("0123456789")
        shape = _SHAPES.get(kind, kind)
        order = "vtk" if cells.type in _REORDERED_BY_MESHIO else "gmsh"
        if old and "gmsh:physical" in found.cell_data:
            tags = np.abs(found.cell_data["gmsh:physical"][i])
            blocks += [
                Block(shape, cells.data[tags == t], order, int(t) or None) for t in np.unique(tags)
            ]
        elif len(cells):
            held = (
                groups[cells.dim].get(found.cell_data["gmsh:geometrical"][i][0]) if groups else []
            )
            # A negative tag says that the group holds the entity reversed.
            blocks += [Block(shape, cells.data, order, abs(int(t)) or None) for t in held or [0]]
    return Listing(found.points, blocks, list(_names(sections.get("PhysicalNames", b""))))


def _parse(sections: dict[str, bytes], text: bool) -> tuple[Any, Any]:
    """meshio's mesh, and for each dimension the groups of each entity, if the file has those."""
    import meshio.gmsh
    from meshio.gmsh._gmsh41 import _read_entities

    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stderr(io.StringIO()):
        plain, entities = Path(folder, "mesh"), Path(folder, "entities")
        plain.write_bytes(joined(sections, "MeshFormat", "Nodes", "Elements"))
        try:
            found = meshio.gmsh.read(plain)
            if "Entities" not in sections:
                return found, None
            entities.write_bytes(sections["Entities"] + b"$EndEntities\n")
            with entities.open("rb") as file:
                return found, _read_entities(file, text, int(sections["MeshFormat"].split()[2]))[0]
        except Exception as error:  # On a damaged file, meshio fails in any way at all.
            raise ValueError(_diagnosis(sections, text, error)) from error


def _diagnosis(sections: dict[str, bytes], text: bool, error: Exception) -> str:
    if "parametric" in str(error):
        return "it has parametric nodes; save it with Mesh.SaveParametric = 0"
    for name in ("Entities", "Nodes", "Elements") if text else ():
        if stray := re.search(rb"(?m)^.*[^-+.0-9eE\s].*$", sections.get(name, b"")):
            return (
                f"the line {stray[0][:80].decode(errors='replace')!r} in ${name} is not plain "
                "numbers; write them with decimal points and spaces between"
            )
    return (
        f"its nodes or elements are damaged, or of a kind that meshio does not know ({error!r}); "
        "save it again from Gmsh, with complete elements"
    )


def _check_numbering(section: bytes, old: bool) -> None:
    """meshio would take a node 0 for the last one."""
    if re.search(rb"\n0\s" if old else rb"\A\d+\s+[1-9]\d*\s+0\s", section):
        raise ValueError("it has a node 0, but Gmsh's formats count from 1; renumber the nodes")


def _check_count(section: bytes, blocks: list[Any], old: bool) -> None:
    """meshio trusts the counts in the file, and would drop any elements beyond them."""
    read, lines = sum(map(len, blocks)), section.count(b"\n") - 1 - (0 if old else len(blocks))
    if lines > read:
        raise ValueError(f"$Elements announces {read} elements but lists {lines}; save it again")


def _names(section: bytes) -> Iterator[tuple[int, int, str]]:
    """Unlike meshio's, these let groups of two dimensions share a name."""
    try:
        content = section.decode()
    except UnicodeDecodeError:
        content = section.decode("cp1252", errors="replace")
    for line in content.strip().split("\n")[1:]:
        if not (entry := re.fullmatch(r'(\d)\s+(\d+)\s+"?(.*?)"?', line.strip())):
            raise ValueError(f'{line!r} in $PhysicalNames should read: dimension tag "name"')
        yield int(entry[1]), int(entry[2]), entry[3]
