"""Prony series from users' files: tables, workbooks, solvers' input and instruments' exports.

A file passes through these modules in turn:

- `text` and `workbook` give its lines.
- `decks` tells whether they are a solver's input, which `abaqus` or `ansys` then reads.
- Otherwise `delimited` cuts them into cells, `table_search` finds the tables, and `table_choice`
  picks one. A table (`tabular`) knows its columns by `headings`, `units` and the user's `options`.
- `prony_terms` makes a kernel of a listed `series`. `prony_fit` fits one to the `curve` that
  `measured` picks.
"""

from typing import TYPE_CHECKING

from ...base.lazy import on_demand

if TYPE_CHECKING:
    from .prony_fit import fit_prony
    from .prony_terms import read_prony

__all__ = ["fit_prony", "read_prony"]

on_demand(__name__)
