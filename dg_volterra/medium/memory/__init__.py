"""The memory integral: the rules that sum it, and the histories that keep the past of Q.

`docs/theory/weights.md` derives the rules' weights.
"""

from typing import TYPE_CHECKING

from ...base.lazy import on_demand

if TYPE_CHECKING:
    from .choice import make_memory
    from .history import Memory
    from .options import MemoryOptions
    from .rules import CubicRule, LinearRule, MemoryRule, MidpointRule

__all__ = [
    "CubicRule",
    "LinearRule",
    "Memory",
    "MemoryOptions",
    "MemoryRule",
    "MidpointRule",
    "make_memory",
]

on_demand(__name__)
