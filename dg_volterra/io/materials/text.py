"""The lines of a text file, however it was saved."""

import codecs
import os
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

type PathLike = str | os.PathLike[str]
type Line = tuple[int, str]

MAX_BYTES = 16 << 20

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_TYPOGRAPHY = str.maketrans("−–’′”", "--''\"", "\ufeff\u200b\x1a")


@dataclass(frozen=True)
class Text:
    """A file's path, and its lines that are not blank, with their numbers."""

    path: Path
    lines: list[Line]

    def error(self, line: int | None, cause: str) -> ValueError:
        """An error that names the file and, if one is to blame, the line."""
        return ValueError(f"{self.path}{f', line {line}' if line else ''}: {cause}")


def read_text(path: PathLike, encoding: str | None) -> Text:
    """Decode a file, and spell its digits, signs and spaces plainly."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a string or a Path, got {type(path).__name__}")
    text = Text(Path(path).expanduser(), [])
    with text.path.open("rb") as file:
        data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise text.error(None, f"larger than {MAX_BYTES >> 20} MiB; save the material on its own")
    try:
        content = _decode(data, encoding)
    except UnicodeError as error:
        raise text.error(None, f"not text ({error}); give the right encoding=") from None
    if re.search(r"[\x00-\x08]", content):
        raise text.error(None, "a binary file, not text; export a spreadsheet as CSV")
    # Normalising alone would turn 10³ into 103.
    content = unicodedata.normalize("NFKC", re.sub("[⁺⁻⁰¹²³⁴-⁹]+", r"^\g<0>", content))
    lines = re.split(r"\r\n|\r|\n", content.translate(_TYPOGRAPHY))
    text.lines.extend((number, line) for number, line in enumerate(lines, 1) if line.strip())
    if not text.lines:
        raise text.error(None, "the file is empty")
    return text


def _decode(data: bytes, encoding: str | None) -> str:
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if known := marked or encoding:
        return data.decode(known)
    for name, high_bytes in ("utf-16-le", data[1::2]), ("utf-16-be", data[::2]):
        if high_bytes.count(0) > 0.8 * len(high_bytes):
            return data.decode(name, errors="replace")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # Code pages agree on digits. A name or unit that this garbles is refused as unknown.
        return data.decode("cp1252", errors="replace")
