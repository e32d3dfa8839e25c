"""Abaqus input: under `*VISCOELASTIC, TIME=PRONY`, a line of g, k, tau for each term."""

import re
from collections.abc import Iterator

from .numerals import numbers
from .terms import Series
from .text import Line, Text

SIGN = re.compile(r"\s*\*\s*(viscoelastic|material)\s*(,|$)", re.I)
COMMENT = re.compile(r"\s*\*\*")


def series(text: Text) -> list[Series]:
    """The shear and bulk series of every viscoelastic material."""
    found, material = [], ""
    for line, keyword, data in _blocks(text):
        name, *settings = keyword.upper().replace(" ", "").split(",")
        if name == "*MATERIAL":
            named = re.search(r'name\s*=\s*("[^"]*"|[^,]*)', keyword, re.I)
            material = named[1].strip('" ') if named else ""
        elif name == "*VISCOELASTIC" and {"TIME=PRONY", "FREQUENCY=PRONY"} & set(settings):
            if "TYPE=TRACTION" in settings:
                raise text.error(line, "TYPE=TRACTION describes an interface, not a solid")
            terms = [(row[0], *_term(text, row)) for row in data]
            shear, bulk = [(n, g, t) for n, g, _, t in terms], [(n, k, t) for n, _, k, t in terms]
            found += [Series(line, "shear", material, terms=shear)]
            found += [Series(line, "bulk", material, terms=bulk)]
    if not found:
        raise text.error(None, "no *VISCOELASTIC, TIME=PRONY; for test data use fit_prony")
    return found


def _blocks(text: Text) -> Iterator[tuple[int, str, list[Line]]]:
    """Each keyword, joined with its continuation lines, and its data lines."""
    start, keyword = 0, ""
    data: list[Line] = []
    for line, words in text.lines:
        words = words.strip().replace("\t", " ")
        if COMMENT.match(words):
            continue
        if words.startswith("*"):
            yield start, keyword, data
            start, keyword, data = line, words, []
        elif keyword.endswith(",") and not data and words[0].isalpha():
            keyword += words
        else:
            data.append((line, words))
    yield start, keyword, data


def _term(text: Text, row: Line) -> tuple[float, float, float]:
    line, words = row
    cells = words.rstrip(", ").split(",")
    if len(cells) != 3:
        raise text.error(line, f"expected the 3 values g, k, tau, got {len(cells)}")
    g, k, tau = numbers(text, [(line, cell.strip() or "0") for cell in cells], ".", ",")
    return g, k, tau
