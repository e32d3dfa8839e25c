"""Files of traces. Each reader returns `Recorded`, which `read.py` completes."""

from typing import TYPE_CHECKING

from ...base.lazy import on_demand

if TYPE_CHECKING:
    from .read import load_traces

__all__ = ["load_traces"]

on_demand(__name__)
