"""XDMF files, as DOLFINx and meshio write them.

meshio's reader takes only files of one grid, which rules out DOLFINx's tags, and needs h5py.
"""

from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from ...base.arrays import Array
from .hdf5 import read_dataset
from .listing import DIMENSIONS, Block, Listing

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
    48: ("hexahedron", 20),
    50: ("hexahedron", 27),
}


def read_xdmf(path: Path) -> Listing:
    """What the file lists. Whole numbers on the cells of any of its grids are tags."""
    try:
        root = ElementTree.fromstring(path.read_bytes().lstrip(b" \t\r\n"))
    except ElementTree.ParseError as error:
        raise ValueError(f"its XML is truncated or damaged ({error}); save it again") from None
    grids = [grid for grid in root.findall("Domain/Grid") if grid.find("Topology") is not None]
    geometries = [geometry for grid in grids for geometry in grid.findall("Geometry")]
    if len(geometries) != 1:
        raise ValueError(f"it holds {len(geometries)} meshes; save one mesh to a file")
    points = _array(geometries[0], path.parent)
    if _type(geometries[0], "XYZ") not in ("X", "XY", "XYZ") or points.ndim != 2:
        raise ValueError("its geometry is not a table of points; save it with DOLFINx or meshio")

    blocks, sources = [], dict[tuple[int, int], str]()
    for grid in grids:
        runs = list(_runs(grid.findall("Topology")[0], path.parent))
        if grid.find("Geometry") is not None:
            blocks += [Block(shape, nodes, "vtk") for shape, nodes in runs]
        ends = np.cumsum([0, *(len(nodes) for _, nodes in runs)])
        for name, values in _tags(grid, path.parent, ends[-1]):
            for (shape, nodes), tags in zip(runs, np.split(values, ends[1:-1]), strict=False):
                for tag in np.unique(tags[tags != 0] if name == "gmsh:physical" else tags).tolist():
                    if (other := sources.setdefault((DIMENSIONS[shape], tag), name)) != name:
                        raise ValueError(
                            f"both {other!r} and {name!r} use the tag {tag}; save only the array "
                            "that holds the regions"
                        )
                    blocks.append(Block(shape, nodes[tags == tag], "vtk", tag))
    return Listing(points, blocks, [])


def _type(node: Element, default: str = "") -> str:
    return node.get(f"{node.tag}Type", node.get("Type", default))


def _array(parent: Element, folder: Path) -> Array:
    """The numbers under an element, as floats."""
    item = parent.find("DataItem")
    if item is None or "Dimensions" not in item.attrib:
        raise ValueError(f"its {parent.tag} holds no array; save it with DOLFINx or meshio")
    content, form = (item.text or "").strip(), item.get("Format", "XML")
    if form == "XML":
        try:
            values = np.array(content.split(), dtype=float)
        except ValueError as error:
            raise ValueError(
                f"its {parent.tag} is not plain numbers ({error}); write them with decimal points "
                "and spaces between"
            ) from None
    elif form == "HDF":
        file, _, name = content.rpartition(":")
        values = read_dataset(_beside(folder, file), name)
    elif form != "Binary":
        raise ValueError(f"its {parent.tag} has the format {form!r}, not XML, HDF or Binary")
    else:
        kind = item.get("DataType", item.get("NumberType", "Float"))[0].lower()
        values = np.fromfile(_beside(folder, content), kind + item.get("Precision", "4"))
    shape = [int(size) for size in item.attrib["Dimensions"].split()]
    if values.size != np.prod(shape):
        raise ValueError(
            f"its {parent.tag} should have the shape {shape} but has {values.size} numbers; "
            "save it again"
        )
    return values.reshape(shape).astype(float, copy=False)


def _beside(folder: Path, name: str) -> Path:
    for path in folder / name, folder / Path(name).name:
        if path.is_file():
            return path
    raise FileNotFoundError(f"{folder / name} holds the mesh's arrays and is missing; copy it too")


def _runs(topology: Element, folder: Path) -> Iterator[tuple[str, Array]]:
    """The shape and the nodes of each run of like elements."""
    kind, data = _type(topology).lower(), _array(topology, folder).astype(np.int64)
    if kind != "mixed":
        shape = next((shape for start, shape in _SHAPES.items() if kind.startswith(start)), None)
        if shape is None:
            raise ValueError(f"cells of type {kind!r} are not supported; mesh with simpler ones")
        if data.size:
            width = data.shape[1] if data.ndim > 1 else int(topology.get("NodesPerElement", 1))
            yield shape, data.reshape(-1, width)
        return
    data = data.ravel()
    while data.size:
        shape, width = _CODES.get(data[0], ("", 0))
        # Points and lines give their number of nodes after their code.
        stride = width + (2 if data[0] in (1, 2) else 1)
        if not shape or data.size < stride:
            raise ValueError("its mixed topology is damaged, or has cells of an unknown type")
        rows = data[: data.size // stride * stride].reshape(-1, stride)
        count = np.append(rows[:, 0] == data[0], False).argmin()
        yield shape, rows[:count, -width:]
        data = data[count * stride :]


def _tags(grid: Element, folder: Path, cells: int) -> Iterator[tuple[str, Array]]:
    """The names and values of a grid's arrays of tags."""
    arrays = {a.get("Name", ""): a for a in grid.findall("Attribute") if a.get("Center") == "Cell"}
    arrays.pop("gmsh:geometrical", None)
    for name in ["gmsh:physical"] if "gmsh:physical" in arrays else arrays:
        values = _array(arrays[name], folder).ravel()
        # meshio states every array's type; DOLFINx states none for its tags.
        real = arrays[name].find("DataItem[@DataType='Float']") is not None
        whole = values.size == cells and (values == values.round()).all()
        if whole and (not real or name == "gmsh:physical"):
            yield name, values.astype(np.int64)
