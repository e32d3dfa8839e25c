"""The sections of a Gmsh file, and the numbers in them, as text or in binary."""

import re

import numpy as np

from ...base.arrays import Array
from ..encodings import narrowed
from .decoding import integers, numbers

_HEADING = re.compile(rb"\$(\w+)[ \t]*\r?\n")


class Sections:
    """A Gmsh file, cut into its sections.

    Attributes:
        version: That of the format.
        is_text: Whether it is not binary.
        contents: For each name, what the sections of that name hold.
    """

    def __init__(self, data: bytes) -> None:
        data = narrowed(data)
        header = re.search(rb"\$MeshFormat\s+(\S+)\s+([01])\s+(\d*)\s?", data)
        if not header:
            raise ValueError(
                "not a Gmsh mesh, since it has no $MeshFormat section with a version and a file "
                "type; save it from Gmsh in format 4.1 or 2.2. Other formats are known by their "
                "suffix"
            )
        self.version = header[1].decode(errors="replace")
        self.is_text = header[2] == b"0"
        # A binary file has the integer 1 here, which shows its byte order.
        endian = ">" if data[header.end() :].startswith(b"\0\0\0\1") else "<"
        size = "i4" if header[3] == b"4" else "i8"
        self.types = {"int": endian + "i4", "size": endian + size, "real": endian + "f8"}
        if self.is_text:
            data = b"\n".join(filter(None, map(bytes.strip, data.splitlines()))) + b"\n"
        self.contents = _split(data)

    def __getitem__(self, name: str) -> bytes:
        """What the one section of that name holds."""
        if name not in self.contents:
            raise ValueError(
                f"it has no ${name} section, so it is truncated, or was saved before meshing or "
                "with Mesh.SaveParametric; save it again"
            )
        if len(self.contents[name]) > 1:
            raise ValueError(f"it has two ${name} sections; save one mesh to a file")
        return self.contents[name][0]


def _split(data: bytes) -> dict[str, list[bytes]]:
    contents: dict[str, list[bytes]] = {}
    position = 0
    while heading := _HEADING.search(data, position):
        name = heading[1].decode()
        closing = b"$End" + heading[1]
        end = data.find(closing, heading.end())
        if end < 0:
            raise ValueError(
                f"the file is truncated or damaged: ${name} has no $End{name}; "
                "save or copy it again"
            )
        contents.setdefault(name, []).append(data[heading.end() : end])
        position = end + len(closing)
    return contents


class Cursor:
    """Takes a section's numbers in turn. It trusts no count beyond what the section holds."""

    def __init__(self, sections: Sections, name: str, content: bytes | None = None) -> None:
        self._name = f"${name}"
        self._types = sections.types
        self._bytes = sections[name] if content is None else content
        self._numbers = numbers(self._bytes, self._name) if sections.is_text else None
        self._position = 0

    def table(self, rows: int, *columns: tuple[str, int]) -> list[Array]:
        """Rows that hold so many numbers of each kind, "int", "size" or "real": an array a kind."""
        if self._numbers is None:
            sizes = [count * np.dtype(self._types[kind]).itemsize for kind, count in columns]
            source: Array = np.frombuffer(self._bytes, np.uint8)
        else:
            sizes = [count for _, count in columns]
            source = self._numbers
        end = self._position + rows * sum(sizes)
        if min(rows, *sizes) < 0 or end > len(source):
            raise ValueError(f"{self._name} lists less than it announces; save it again")
        data = source[self._position : end].reshape(rows, sum(sizes))
        self._position = end

        arrays = []
        for (kind, _), part in zip(columns, np.hsplit(data, np.cumsum(sizes)), strict=False):
            if self._numbers is None:
                part = np.ascontiguousarray(part).view(self._types[kind])
            arrays.append(part.astype(float) if kind == "real" else integers(part, self._name))
        return arrays

    def take(self, kind: str, count: int = 1) -> list[int]:
        """The next few numbers."""
        return self.table(1, (kind, count))[0][0].tolist()

    def rest(self) -> Array:
        """All that is left, as integers."""
        if self._numbers is None:
            return self.table(1, ("int", (len(self._bytes) - self._position) // 4))[0][0]
        return self.table(1, ("int", len(self._numbers) - self._position))[0][0]

    def finish(self) -> None:
        """Refuse a section that has more."""
        if self._numbers is None:
            left = len(self._bytes[self._position :].strip())
        else:
            left = len(self._numbers) - self._position
        if left:
            raise ValueError(f"{self._name} lists more than it announces; save it again")
