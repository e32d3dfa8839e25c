"""Ways to solve an implicit step's equation. They only solve, and know nothing of the past."""

from typing import TYPE_CHECKING

from ...base.lazy import on_demand

if TYPE_CHECKING:
    from .system import Equation, System

__all__ = ["Equation", "System"]

on_demand(__name__)
