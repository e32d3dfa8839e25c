"""Lines cut into cells, at a delimiter that is found from the numbers."""

import csv
import re
from dataclasses import dataclass

from .numerals import is_number
from .text import Text

MAX_ROWS = 20_000
MAX_WIDTH = 10_000

_DELIMITERS = ";\t,| "
# A spreadsheet's #N/A or #DIV/0! is a bad value, not a comment.
_HASH = r"#(?!N/A|NV\b|[A-Z/0]+[!?])"
_COMMENT = re.compile(rf'\s*"?({_HASH}|[!%]|//|\*\*)+')
_REMARK = re.compile(rf"\s({_HASH}|!|//).*")
_DECORATION = re.compile(r"```.*|sep=.|[-=_|+:\s]*([-=_]{3})[-=_|+:\s]*|[,;\s\"]*")


@dataclass(frozen=True)
class Row:
    """A line's number, its words, and its cells. A comment has lost its marker."""

    line: int
    words: str
    cells: list[str]
    comment: bool

    @property
    def numeric(self) -> tuple[int, ...]:
        """The places of the cells that hold numbers."""
        return tuple(i for i, cell in enumerate(self.cells) if is_number(cell))

    def labels(self, width: int) -> list[str]:
        """The line as `width` labels if it can be cut so, since labels may have spaces inside."""
        words = self.words.strip()
        cuts = (r"\s*[,;\t]\s*", r"\s{2,}", r"\s+(?![\s(\[])", r"(?<=[)\]])\s+")
        ways = [self.cells, *(re.split(cut, words) for cut in cuts)]
        return next((way for way in ways if len(way) == width), self.cells)


def rows_of(text: Text) -> tuple[list[Row], str]:
    """The rows of a file that say something, and its delimiter."""
    if len(text.lines) > MAX_ROWS:
        raise text.error(None, f"more than {MAX_ROWS:,} rows; thin the table out")
    lines = []
    for line, words in text.lines:
        if len(words) > MAX_WIDTH:
            raise text.error(line, f"longer than {MAX_WIDTH:,} characters, so not a row of a table")
        marker = _COMMENT.match(words)
        words = words[marker.end() :] if marker else words
        if not _DECORATION.fullmatch(words.strip()):
            lines.append((line, words, bool(marker)))
    sample = [words for _, words, comment in lines if not comment][-200:]
    delimiter = max(_DELIMITERS, key=lambda mark: sum(_score(words, mark) for words in sample))
    rows = [Row(line, words, _split(words, delimiter), comment) for line, words, comment in lines]
    return rows, delimiter


def _split(words: str, delimiter: str) -> list[str]:
    words = _REMARK.sub("", words)
    if delimiter == " ":
        words = " ".join(words.split())
    cells = [
        c.strip() for c in next(csv.reader([words], delimiter=delimiter, skipinitialspace=True))
    ]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _score(words: str, delimiter: str) -> float:
    """How well a delimiter cuts a line: into more numbers or, failing that, fewer other cells."""
    cells = _split(words, delimiter)
    found = sum(map(is_number, cells))
    return found + found / max(1, len(cells))
