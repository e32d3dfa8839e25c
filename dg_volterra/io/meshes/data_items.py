"""The arrays of an XDMF file, with the references and attributes that tell how to read them."""

import bz2
import gzip
import math
import os
import re
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from mpi4py import MPI

import numpy as np

from ...base.arrays import Array
from ...base.parallel import together
from ..encodings import decoded
from ..reading import through_library
from .decoding import beside, integers, numbers
from .hdf5 import dataset_size, read_dataset
from .slabs import anywhere, even_bounds, from_first, require_one_rank

_KINDS = {"float": "f", "int": "i", "uint": "u", "char": "i", "uchar": "u", "short": "i"}
_PRECISIONS = {"char": "1", "uchar": "1", "short": "2"}
_ENDIANS = {"native": "=", "big": ">", "little": "<"}
_UNPACKERS: dict[str, Callable[[bytes], bytes]] = {"zlib": zlib.decompress, "bzip2": bz2.decompress}
_HOLDS = "holds the mesh's arrays"
# No file needs so many references in a row, unless they run in a circle.
_DEEPEST = 20
# An array that is not in HDF5 goes whole to every rank, if it has no more numbers or characters.
_SMALL = 1 << 16


def attribute(node: Element, *names: str, default: str = "") -> str:
    """The first of these attributes that the node has. XDMF ignores their case."""
    given = {name.lower(): value.strip() for name, value in node.attrib.items()}
    return next((given[name.lower()] for name in names if name.lower() in given), default)


def whole_numbers(node: Element, *names: str) -> list[int]:
    """Those in an attribute, none of them negative. There are none if it is missing."""
    where = f"the {names[0]} of a {node.tag}"
    values = integers(numbers(attribute(node, *names), where), where)
    if (values < 0).any():
        raise ValueError(f"{where} is negative; save it again")
    return values.tolist()


@dataclass(frozen=True)
class Stored:
    """An array of floats that is read a slab at a time. Reading is collective.

    Attributes:
        comm: The ranks that read it.
        shape: As the file states it.
        entries: From a start and a stop to those entries of the flat array.
    """

    comm: MPI.Comm
    shape: list[int]
    entries: Callable[[int, int], Array]

    @property
    def size(self) -> int:
        """The number of entries."""
        return math.prod(self.shape)

    def read(self, start: int, stop: int) -> Array:
        """Some entries of the flat array. Each rank asks for its own."""
        with together(self.comm):
            return self.entries(int(start), int(stop))

    def slab(self, width: int) -> Array:
        """This rank's even share of the entries, in rows of that width."""
        bounds = width * even_bounds(self.comm, self.size // width)
        return self.read(bounds[self.comm.rank], bounds[self.comm.rank + 1]).reshape(-1, width)

    def whole(self) -> Array:
        """All of it, on every rank."""
        return self.read(0, self.size).reshape(self.shape)


def _parsed(path: Path, comm: MPI.Comm) -> Element:
    """The root of a file's XML, which is small if several ranks are to have it. Not collective."""
    # The text is decoded here, so what it declares of its encoding no longer holds.
    text = re.sub(r"\A\s*<\?xml.*?\?>", "", decoded(path.read_bytes()))
    # Some programs use the prefix xi without declaring it.
    text = re.sub(r"(</?)xi:", r"\1", text)
    try:
        root = ElementTree.fromstring(text.strip())
    except ElementTree.ParseError as error:
        raise ValueError(f"its XML is truncated or damaged ({error}); save it again") from None
    if any(len(item.text or "") > _SMALL for item in root.iter("DataItem")):
        require_one_rank(comm, "its arrays are written out in its XML")
    return root


class Document:
    """An XDMF file. Rank 0 reads its XML for all, and everything here is collective."""

    def __init__(self, path: Path, comm: MPI.Comm) -> None:
        self.path = path
        self.comm = comm
        self.root = from_first(comm, lambda: _parsed(path, comm))

    def children(self, parent: Element, tag: str) -> list[Element]:
        """The children of that kind, with includes and references followed."""
        found = []
        for child in parent:
            if child.tag.rpartition("}")[2] == "include":
                found += [node for node in self._included(child) if node.tag == tag]
            elif child.tag == tag:
                found.append(child)
        return [self._referent(node) for node in found]

    def _included(self, include: Element) -> list[Element]:
        """What an include points to, which is nothing if it points to a mesh that was not saved."""
        document = self
        if include.get("href"):
            document = Document(self._beside(include.attrib["href"], "is included"), self.comm)
        pointer = re.fullmatch(r"xpointer\((.*)\)", include.get("xpointer", "xpointer(/*)").strip())
        if not pointer:
            raise ValueError("it has an include that is not an xpointer(...); save it in one piece")
        return document._find(pointer[1])

    def _beside(self, name: str, role: str) -> Path:
        return from_first(self.comm, lambda: beside(self.path, name, role))

    def _find(self, xpath: str) -> list[Element]:
        top = Element("top")
        top.append(self.root)
        with through_library("XDMF"):
            return top.findall("." + xpath.strip())

    def _referent(self, node: Element) -> Element:
        for _ in range(_DEEPEST):
            reference = attribute(node, "Reference")
            if not reference:
                return node
            xpath = (node.text or "") if reference.upper() == "XML" else reference
            targets = self._find(xpath)
            if not targets:
                raise ValueError(f"it refers to {xpath.strip()[:200]}, which it lacks")
            node = targets[0]
        raise ValueError("its references run in a circle; save it again")

    def items(self, parent: Element) -> list[Element]:
        """The DataItems under an element, of which there must be one."""
        items = self.children(parent, "DataItem")
        if not items:
            raise ValueError(f"its {parent.tag} holds no array; save it with DOLFINx or meshio")
        return items

    def array(self, item: Element, owner: str, depth: int = 0) -> Stored:
        """A DataItem's numbers. `owner` says whose they are, for messages."""
        kind = attribute(item, "ItemType", "Type", default="Uniform")
        if kind.lower() == "hyperslab" and depth < _DEEPEST:
            parts = [self.array(part, owner, depth + 1) for part in self.items(item)]
            if any(part.size > _SMALL for part in parts):
                require_one_rank(self.comm, f"its {owner} is a HyperSlab")
            values = self._held(self._hyperslab([part.whole() for part in parts]))
        elif kind.lower() == "uniform":
            values = self._values(item, owner)
        else:
            raise ValueError(f"its {owner} is a DataItem of type {kind}, which is not supported")
        shape = whole_numbers(item, "Dimensions") or [values.size]
        if values.size != math.prod(shape):
            raise ValueError(
                f"its {owner} should have the shape {shape} but has {values.size} numbers; "
                "save it again"
            )
        if attribute(item, "Major", default="Row").lower() != "row":
            raise ValueError(f"its {owner} is stored by columns, which is not supported")
        return replace(values, shape=shape)

    def _held(self, values: Array) -> Stored:
        return Stored(self.comm, [values.size], lambda start, stop: values[start:stop])

    @staticmethod
    def _hyperslab(arrays: list[Array]) -> Array:
        """From a start, a stride and a count along each axis, and the array to take them from."""
        if len(arrays) != 2 or arrays[0].size != 3 * arrays[1].ndim or arrays[0].min() < 0:
            raise ValueError("a HyperSlab lacks a start, a stride and a count for each axis")
        ranges = integers(arrays[0], "a HyperSlab").reshape(3, -1).T.tolist()
        return arrays[1][tuple(slice(i, i + step * n, step) for i, step, n in ranges)].ravel()

    def _values(self, item: Element, owner: str) -> Stored:
        content = (item.text or "").strip()
        form = attribute(item, "Format", default="XML")
        match form.lower():
            case "xml":
                return self._held(numbers(content, f"its {owner}"))
            case "hdf":
                file, _, name = content.rpartition(":")
                shape = whole_numbers(item, "Dimensions")
                return self._dataset(self._beside(file, _HOLDS), name.strip(), shape)
            case "binary":
                path = self._beside(content, _HOLDS)
                if from_first(self.comm, lambda: path.stat().st_size) > _SMALL:
                    require_one_rank(self.comm, f"its {owner} is in a plain binary file")
                return self._held(from_first(self.comm, lambda: _binary(item, path)))
        raise ValueError(f"its {owner} has the format {form!r}, not XML, HDF or Binary")

    def _dataset(self, path: Path, name: str, shape: list[int]) -> Stored:
        count = from_first(self.comm, lambda: dataset_size(path, name))
        if shape and count != (size := math.prod(shape)):
            raise ValueError(f"{name} in {path} has {count} numbers, not {size}; save both again")
        if anywhere(self.comm, not os.access(path, os.R_OK)):
            require_one_rank(self.comm, f"not every rank can open {path}")
        return Stored(self.comm, [count], partial(read_dataset, path, name))


def _binary(item: Element, path: Path) -> Array:
    kind = attribute(item, "NumberType", "DataType", default="Float").lower()
    size = attribute(item, "Precision", default=_PRECISIONS.get(kind, "4"))
    endian = attribute(item, "Endian", default="Native").lower()
    compression = attribute(item, "Compression", default="Raw").lower()
    is_known = kind in _KINDS and endian in _ENDIANS and compression in ("raw", *_UNPACKERS)
    if not is_known or size not in ("1", "2", "4", "8") or (kind, size) == ("float", "1"):
        raise ValueError(f"it describes {path.name} by {item.attrib}, which is not supported")
    dtype = np.dtype(_ENDIANS[endian] + _KINDS[kind] + size)

    data = path.read_bytes()
    if compression != "raw":
        with through_library(f"XDMF with {compression}"):
            is_gzip = data.startswith(b"\x1f\x8b")
            data = gzip.decompress(data) if is_gzip else _UNPACKERS[compression](data)
    data = data[sum(whole_numbers(item, "Seek")) :]
    count = len(data) // dtype.itemsize
    # Several arrays may share a file, so it may hold more. But just twice as much, with no
    # Precision stated, is more likely an array of doubles.
    shape = whole_numbers(item, "Dimensions")
    is_in_doubt = not attribute(item, "Precision") and count == 2 * math.prod(shape)
    if shape and not is_in_doubt:
        count = min(count, math.prod(shape))
    with np.errstate(invalid="ignore"):
        return np.frombuffer(data, dtype, count).astype(float)
