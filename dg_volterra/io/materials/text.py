"""The lines of a text file or of a workbook's sheets, however they were saved."""

import logging
import os
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

from ..encodings import marked_encoding, utf8_or_western
from ..paths import PathLike
from .workbook import is_workbook, read_sheets

logger = logging.getLogger(__name__)

type Line = tuple[int, str]

MAX_BYTES = 16 << 20
MAX_ROWS = 20_000

_TYPOGRAPHY = str.maketrans("−–’′”", "--''\"", "\ufeff\u200b\x1a")


@dataclass(frozen=True)
class Text:
    """The lines that are not blank, with their numbers, of a file or of one of its sheets."""

    path: Path
    lines: list[Line]
    sheet: str | None = None

    def error(self, line: int | None, cause: str) -> ValueError:
        """An error that names the file and, if one is to blame, the line."""
        return ValueError(f"{self._place(line)}: {cause}")

    def warn(self, line: int, assumption: str) -> None:
        """Log what the result takes for granted."""
        logger.warning("%s: %s", self._place(line), assumption)

    def _place(self, line: int | None) -> str:
        sheet = "" if self.sheet is None else f", sheet {self.sheet!r}"
        return f"{self.path}{sheet}, line {line}" if line else f"{self.path}{sheet}"

    def check_row_count(self) -> None:
        """Refuse more lines than a table may have. A solver's input may be longer."""
        if len(self.lines) > MAX_ROWS:
            raise self.error(None, f"more than {MAX_ROWS:,} rows; thin the table out")


def read_texts(path: PathLike, encoding: str | None) -> list[Text]:
    """A text file, or each sheet of a workbook with tabs between its cells."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a string or a Path, got {type(path).__name__}")
    whole = Text(Path(path).expanduser(), [])
    with whole.path.open("rb") as file:
        data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise whole.error(None, f"larger than {MAX_BYTES >> 20} MiB; save the material on its own")

    contents: dict[str | None, str] = {}
    try:
        if is_workbook(data):
            contents.update(read_sheets(data, MAX_ROWS).items())
        else:
            contents[None] = _decode(data, encoding)
    except UnicodeError as error:
        raise whole.error(None, f"not text ({error}); give the right encoding=") from None
    except ValueError as error:
        raise whole.error(None, str(error)) from None

    texts = [Text(whole.path, _plain_lines(content), sheet) for sheet, content in contents.items()]
    if not any(text.lines for text in texts):
        raise whole.error(None, "the file is empty")
    return [text for text in texts if text.lines]


def _decode(data: bytes, encoding: str | None) -> str:
    encoding = marked_encoding(data) or encoding
    content = data.decode(encoding) if encoding else _decode_unmarked(data)
    if re.search(r"[\x00-\x08]", content):
        raise ValueError("a binary file; export it as text or as an Excel workbook")
    return content


def _decode_unmarked(data: bytes) -> str:
    # In UTF-16, the high byte of every digit and Latin letter is zero.
    for name, high_bytes in ("utf-16-le", data[1::2]), ("utf-16-be", data[::2]):
        if high_bytes.count(0) > 0.8 * len(high_bytes):
            return data.decode(name, errors="replace")
    return utf8_or_western(data)


def _plain_lines(content: str) -> list[Line]:
    """The lines that are not blank, with digits, signs and spaces spelled plainly."""
    # Normalising alone would turn 10³ into 103.
    content = re.sub("[⁺⁻⁰¹²³⁴-⁹]+", r"^\g<0>", content)
    content = unicodedata.normalize("NFKC", content).translate(_TYPOGRAPHY)
    lines = re.split(r"\r\n|\r|\n", content)
    return [(number, line) for number, line in enumerate(lines, 1) if line.strip()]
