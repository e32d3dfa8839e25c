"""Files of values on a grid. Each reader returns `Contents`, which `read.py` completes."""

from typing import TYPE_CHECKING

from ...base.lazy import on_demand

if TYPE_CHECKING:
    from .read import read_grid

__all__ = ["read_grid"]

on_demand(__name__)
