"""Gmsh's formats 2.2 and 4.1, as text or in binary.

meshio's reader allocates by the largest node tag, fails if only some elements are in groups or
their numbers of tags differ, and keeps only the first of an element's unnamed groups.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array, join
from ..encodings import decoded
from .decoding import integers, like_rows, numbers
from .listing import Block, CellArray, Labels, Listing, Name
from .sections import Cursor, Sections

# For each shape, Gmsh's element types by their numbers of nodes.
_TYPES_BY_SHAPE = {
    "point": {1: 15},
    "interval": {2: 1, 3: 8, 4: 26, 5: 27, 6: 28, 7: 62, 8: 63, 9: 64, 10: 65, 11: 66},
    "triangle": {3: 2, 6: 9, 10: 21, 15: 23, 21: 25, 28: 42, 36: 43, 45: 44, 55: 45, 66: 46},
    "quadrilateral": {4: 3, 8: 16, 9: 10, 16: 36, 25: 37, 36: 38},
    "tetrahedron": {4: 4, 10: 11, 20: 29, 35: 30, 56: 31},
    "hexahedron": {8: 5, 20: 17, 27: 12, 64: 92, 125: 93},
    "prism": {6: 6, 15: 18, 18: 13},
    "pyramid": {5: 7, 13: 19, 14: 14},
}
_TYPES = {
    code: (shape, count)
    for shape, codes in _TYPES_BY_SHAPE.items()
    for count, code in codes.items()
}
_PERIODIC = (
    "its $Periodic section is ignored: periodic boundaries are not supported, so the sides that it "
    "ties take boundary conditions like any others"
)


class _Elements(NamedTuple):
    """Elements of one type, with each one's number, elementary entity and physical group or 0."""

    shape: str
    nodes: Array
    labels: Array
    entities: Array
    groups: Array


def read_gmsh(path: Path, with_data: bool = False) -> Listing:
    """What the file lists. `with_data` adds its $ElementData to the arrays."""
    sections = Sections(path.read_bytes())
    if not re.fullmatch(r"2(\.\d+)?|4\.10*", sections.version):
        raise ValueError(
            f"Gmsh's format {sections.version} is not supported; save it in format 4.1 or 2.2"
        )
    if "PartitionedEntities" in sections.contents:
        raise ValueError("Gmsh has partitioned it; save it whole, and read_mesh shares it out")
    is_old = sections.version.startswith("2")
    labels, points = _nodes_2(sections) if is_old else _nodes_4(sections)
    if (labels <= 0).any():
        raise ValueError("it has a node 0, but Gmsh's formats count from 1; renumber the nodes")
    nodes = Labels(labels, "node")

    listing = Listing(points, [], list(_names(sections)))
    data = list(_element_data(sections)) if with_data else []
    for elements in _elements_2(sections) if is_old else _elements_4(sections, listing.warnings):
        block = Block(elements.shape, nodes.rows(elements.nodes), "gmsh")
        # A negative tag says that the group holds the entity reversed.
        groups = np.abs(elements.groups)
        listing.blocks.extend(block.by_tag(groups, untagged=0))
        listing.arrays.append(CellArray("gmsh:physical", block, groups))
        listing.arrays.append(CellArray("gmsh:geometrical", block, elements.entities))
        for name, known, values in data:
            rows = known.find(elements.labels)
            part = replace(block, nodes=block.nodes[rows >= 0])
            listing.arrays.append(CellArray(name, part, values[rows[rows >= 0]], real=True))
    if any(section.strip(b"0\0 \r\n") for section in sections.contents.get("Periodic", [])):
        listing.warnings.append(_PERIODIC)
    return listing


def _type(code: int) -> tuple[str, int]:
    if code not in _TYPES:
        raise ValueError(
            f"its elements are damaged, or of a type that is not supported ({code}); save it "
            "again from Gmsh, with complete elements and Mesh.ElementOrder = 2"
        )
    return _TYPES[code]


def _check_count(section: str, announced: int, listed: int) -> None:
    if announced != listed:
        raise ValueError(
            f"${section} announces {announced} {section.lower()} but lists {listed}; save it again"
        )


def _counted(sections: Sections, name: str) -> tuple[int, Cursor]:
    """A section of format 2, which starts with a count as text, even in a binary file."""
    first, _, rest = sections[name].partition(b"\n")
    count = integers(numbers(first, f"${name}"), f"${name}")
    if len(count) != 1:
        raise ValueError(f"${name} does not start with a count; save it again")
    cursor = Cursor(sections, name, rest)
    if sections.is_text:
        _check_count(name, count[0], rest.count(b"\n"))
    return int(count[0]), cursor


def _nodes_2(sections: Sections) -> tuple[Array, Array]:
    count, cursor = _counted(sections, "Nodes")
    labels, points = cursor.table(count, ("int", 1), ("real", 3))
    cursor.finish()
    return labels[:, 0], points


def _elements_2(sections: Sections) -> Iterator[_Elements]:
    count, cursor = _counted(sections, "Elements")
    data = cursor.rest()
    runs = defaultdict[int, list[Array]](list)
    while len(data):
        code, tags, rows, size = (_text_run if sections.is_text else _binary_run)(data)
        # Of the tags, the first is the physical group and the second the entity.
        table = np.zeros((len(rows), 3 + _type(code)[1]), np.int64)
        table[:, : 1 + min(tags, 2)] = rows[:, : 1 + min(tags, 2)]
        table[:, 3:] = rows[:, 1 + tags :]
        runs[code].append(table)
        data = data[size:]
    tables = {code: np.vstack(parts) for code, parts in runs.items()}
    _check_count("Elements", count, sum(map(len, tables.values())))
    for code, table in tables.items():
        yield _Elements(_type(code)[0], table[:, 3:], table[:, 0], table[:, 2], table[:, 1])


def _text_run(data: Array) -> tuple[int, int, Array, int]:
    """The like elements at the start: their type, number of tags, rows and size in the data.

    A line has an element's number, its type, its number of tags, the tags and the nodes.
    """
    _require(len(data) > 3)
    code, tags = data[1:3].tolist()
    width = 3 + tags + _type(code)[1]
    _require(tags >= 0 and width <= len(data))
    rows = like_rows(data, width, slice(1, 3))
    return code, tags, np.delete(rows, [1, 2], axis=1), rows.size


def _binary_run(data: Array) -> tuple[int, int, Array, int]:
    """The same in binary, where a header gives the type, a count and the number of tags.

    Gmsh itself writes a header for every element.
    """
    _require(len(data) > 3)
    code, count, tags = data[:3].tolist()
    width = 1 + tags + _type(code)[1]
    _require(min(count, tags) >= 0 and 3 + count * width <= len(data))
    runs = like_rows(data, 3 + count * width, slice(3))
    return code, tags, runs[:, 3:].reshape(-1, width), runs.size


def _require(holds: bool) -> None:
    if not holds:
        raise ValueError("an element in $Elements has too few or too many numbers; save it again")


def _nodes_4(sections: Sections) -> tuple[Array, Array]:
    cursor = Cursor(sections, "Nodes")
    blocks, count, lowest, _ = cursor.take("size", 4)
    if count and not lowest:
        raise ValueError("it has a node 0, but Gmsh's formats count from 1; renumber the nodes")
    labels, points = [], []
    for _ in range(blocks):
        dim, _, parametric = cursor.take("int", 3)
        (size,) = cursor.take("size")
        labels += cursor.table(size, ("size", 1))
        points.append(cursor.table(size, ("real", 3), ("real", dim if parametric else 0))[0])
    cursor.finish()
    _check_count("Nodes", count, sum(map(len, labels)))
    return join(labels, np.int64), join(points).reshape(-1, 3)


def _elements_4(sections: Sections, warnings: list[str]) -> Iterator[_Elements]:
    """The elements of each entity, once for each of its groups."""
    entities = _entities(sections)
    has_groups = any(entities.values())
    cursor = Cursor(sections, "Elements")
    blocks, count, _, _ = cursor.take("size", 4)
    listed = 0
    for _ in range(blocks):
        dim, entity, code = cursor.take("int", 3)
        (size,) = cursor.take("size")
        shape, width = _type(code)
        labels, nodes = cursor.table(size, ("size", 1), ("size", width))
        listed += size
        if size and has_groups and (dim, entity) not in entities:
            warnings.append(
                f"$Entities lacks the entity {entity} of dimension {dim}, so its elements are in "
                "no group"
            )
        for group in entities.get((dim, entity)) or [0]:
            yield _Elements(shape, nodes, labels[:, 0], np.full(size, entity), np.full(size, group))
    cursor.finish()
    _check_count("Elements", count, listed)


def _entities(sections: Sections) -> dict[tuple[int, int], list[int]]:
    """The physical groups of each entity, by its dimension and tag."""
    if "Entities" not in sections.contents:
        return {}
    cursor = Cursor(sections, "Entities")
    groups = {}
    for dim, count in enumerate(cursor.take("size", 4)):
        for _ in range(count):
            (entity,) = cursor.take("int")
            cursor.take("real", 6 if dim else 3)  # Its bounding box.
            groups[dim, entity] = cursor.take("int", *cursor.take("size"))
            if dim:
                cursor.take("int", *cursor.take("size"))  # The entities that bound it.
    cursor.finish()
    return groups


def _names(sections: Sections) -> Iterator[Name]:
    for section in sections.contents.get("PhysicalNames", []):
        lines = decoded(section).strip().split("\n")
        if not lines[0].strip().isdigit():
            raise ValueError("$PhysicalNames does not start with a count; save it again")
        for line in lines[1:]:
            entry = re.fullmatch(r'(\d)\s+-?(\d+)\s+"?(.*?)"?', line.strip())
            if not entry:
                raise ValueError(f'{line!r} in $PhysicalNames should read: dimension tag "name"')
            yield Name(int(entry[2]), entry[3], int(entry[1]))


def _element_data(sections: Sections) -> Iterator[tuple[str, Labels, Array]]:
    """The name, the elements and the values of each scalar $ElementData."""
    for section in sections.contents.get("ElementData", []):
        # Three lists, of strings, reals and integers, each with its length first and a line each.
        lists = []
        for _ in range(3):
            length, _, section = section.partition(b"\n")
            *lines, section = section.split(b"\n", min(abs(int(length)), len(section)))
            lists.append(lines)
        if not lists[0] or len(lists[2]) < 3:
            raise ValueError("an $ElementData lacks its name or its size; save it again")
        components, count = map(int, lists[2][1:3])
        if components == 1:
            cursor = Cursor(sections, "ElementData", section)
            labels, values = cursor.table(count, ("int", 1), ("real", 1))
            yield decoded(lists[0][0]).strip('" \n'), Labels(labels[:, 0], "element"), values[:, 0]
