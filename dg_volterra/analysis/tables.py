"""A study's columns as text, CSV and LaTeX. A user's label stays text in each."""

import csv as _csv
import io
import math
from collections.abc import Sequence
from typing import NamedTuple

_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)
_SYMBOLS = {"h": "$h$", "p": "$p$", "k": "$k$", "energy": "energy", "unknowns": "unknowns"} | {
    name: rf"$\|e_{{{symbol}}}\|$"
    for name, symbol in {"u": "u", "v": "u_t", "q": "q", "sigma": r"\sigma"}.items()
}


class Column(NamedTuple):
    """The "size", "error" or "order" of something in each run. NaN is left blank."""

    name: str
    kind: str
    values: Sequence[float]

    def cells(self) -> list[str]:
        """The values, rounded for reading."""
        form = {"size": ".4g", "error": ".3e", "order": ".2f"}[self.kind]
        return [
            "" if math.isnan(x) else format(x, "d" if isinstance(x, int) else form)
            for x in self.values
        ]


def one_line(label: str) -> str:
    """The label without line breaks or control characters."""
    return " ".join("".join(c if c.isprintable() else " " for c in label).split())


def text(label: str, columns: list[Column]) -> str:
    """Aligned columns under the label."""
    cells = [["order" if c.kind == "order" else c.name, *c.cells()] for c in columns]
    padded = [[cell.rjust(max(map(len, column))) for cell in column] for column in cells]
    lines = ["  ".join(row).rstrip() for row in zip(*padded, strict=True)]
    return "\n".join([one_line(label), *lines] if label else lines)


def csv(label: str, columns: list[Column]) -> str:
    """A heading, and a row for each run that starts with the label."""
    if (label := one_line(label)).startswith(("=", "+", "-", "@")):
        label = "'" + label  # Or a spreadsheet would run it as a formula.
    # With the label in quotes, a semicolon in it starts no cell where that is the separator.
    writer = _csv.writer(out := io.StringIO(), lineterminator="\n", quoting=_csv.QUOTE_STRINGS)
    writer.writerow(["label", *(c.name + "_order" * (c.kind == "order") for c in columns)])
    for row in zip(*(column.values for column in columns), strict=True):
        writer.writerow([label, *(None if math.isnan(x) else x for x in row)])
    return out.getvalue()


def latex(label: str, columns: list[Column]) -> str:
    """A `tabular` with the label across its top."""
    title = rf"\multicolumn{{{len(columns)}}}{{c}}{{{one_line(label).translate(_LATEX)}}} \\"
    heading = ["order" if c.kind == "order" else _SYMBOLS[c.name] for c in columns]
    rows = zip(*(map(_number, column.cells()) for column in columns), strict=True)
    return "\n".join(
        [
            rf"\begin{{tabular}}{{{'r' * len(columns)}}}",
            *([title] if label else []),
            r"\hline",
            " & ".join(heading) + r" \\",
            r"\hline",
            *(" & ".join(row) + r" \\" for row in rows),
            r"\hline",
            "\\end{tabular}\n",
        ]
    )


def _number(cell: str) -> str:
    digits, _, exponent = cell.partition("e")
    return cell and (rf"${digits} \times 10^{{{int(exponent)}}}$" if exponent else f"${cell}$")
