"""`read_prony`: a series of terms from a file in any of the formats."""

from ...base.checks import one_of, real
from ...model.kernels import Prony
from . import abaqus, ansys, delimited
from .table import Columns, read_table
from .terms import choose
from .text import PathLike, read_text
from .units import TIME


def read_prony(
    path: PathLike,
    part: str = "shear",
    *,
    material: str | int | None = None,
    temperature: float | None = None,
    columns: Columns | None = None,
    time_unit: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Prony:
    """Read Prony terms from delimited text, ANSYS APDL or Abaqus input.

    The content tells the format. Not collective: each rank reads the file itself.

    Args:
        path: The file, of at most 16 MiB.
        part: `"shear"` for the weights g, or `"bulk"` for the weights k.
        material: The name or number of the material, where the file has several.
        temperature: One of the file's temperatures, where it has several.
        columns: What each column of a table holds: `"g"`, `"k"`, `"tau"`, or None to skip it.
        time_unit: The unit of tau, where the file has none or an unknown one. Seconds by default.
        decimal: A table's decimal mark, `"."` or `","`, where its numbers do not show it.
        encoding: The code page of a file that is neither Unicode nor Windows-1252.

    Returns:
        The terms that have weight, in the file's order, with tau in seconds. Bulk weights that
        are all 0 give a lossless kernel.

    Raises:
        ValueError: The file is faulty or ambiguous. The message names the line and the cause.
    """
    one_of("part", part, ("shear", "bulk"))
    temperature = None if temperature is None else real("temperature", temperature)
    seconds = TIME.given(time_unit)
    text = read_text(path, encoding)
    for deck in abaqus, ansys:
        if any(deck.SIGN.match(words) for _, words in text.lines):
            if columns is not None or decimal is not None:
                raise text.error(None, "columns= and decimal= are for tables, not solver input")
            if time_unit is None:
                TIME.check_notes(text, [line for line in text.lines if deck.COMMENT.match(line[1])])
            found = deck.series(text)
            break
    else:
        table = read_table(text, decimal)
        found, times = delimited.series(table, part, columns)
        seconds = table.scale(times, TIME, time_unit)
    return choose(text, found, part, material, temperature).kernel(text, seconds)
