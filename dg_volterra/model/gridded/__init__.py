"""Coefficients from values on a rectilinear grid. docs/theory/grids.md derives the fit."""

from typing import TYPE_CHECKING

from ...base.lazy import on_demand

if TYPE_CHECKING:
    from .fit import from_grid

__all__ = ["from_grid"]

on_demand(__name__)
