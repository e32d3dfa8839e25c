"""The sections of a Gmsh file, however it was saved."""

import codecs
import re

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_STARTS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    b"$\0": "utf-16-le",
    b"\0$": "utf-16-be",
}
_HEADING = re.compile(rb"\$(\w+)[ \t]*\r?\n")


def split(data: bytes) -> tuple[dict[str, bytes], bool]:
    """What each section holds, by its name, and whether the file is text."""
    if encoding := next((name for start, name in _STARTS.items() if data.startswith(start)), None):
        data = data.decode(encoding, errors="replace").encode()
    header = re.search(rb"\$MeshFormat\s+\S+\s+([01])\s", data)
    if not header:
        raise ValueError(
            "not a Gmsh mesh, since it has no $MeshFormat section with a version and a file "
            "type; save it from Gmsh in format 4.1 or 2.2"
        )
    if text := header[1] == b"0":
        data = b"\n".join(filter(None, map(bytes.strip, data.splitlines()))) + b"\n"
    sections: dict[str, bytes] = {}
    position = 0
    while heading := _HEADING.search(data, position):
        name, closing = heading[1].decode(), b"$End" + heading[1]
        end = data.find(closing, heading.end())
        if end < 0:
            raise ValueError(
                f"the file is truncated or damaged: ${name} has no $End{name}; "
                "save or copy it again"
            )
        if name in sections and name in ("Nodes", "Elements"):
            raise ValueError(f"it has two ${name} sections; save one mesh to a file")
        sections[name], position = data[heading.end() : end], end + len(closing)
    for name in "MeshFormat", "Nodes", "Elements":
        if name not in sections:
            raise ValueError(
                f"it has no ${name} section, so it is truncated, or was saved before meshing or "
                "with Mesh.SaveParametric; save it again"
            )
    return sections, text


def joined(sections: dict[str, bytes], *names: str) -> bytes:
    """A file of the named sections."""
    return b"".join(b"$%b\n%b$End%b\n" % (n.encode(), sections[n], n.encode()) for n in names)
