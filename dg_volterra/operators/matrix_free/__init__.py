"""The LDG operator as a compiled, vectorised routine. `ldg.c` tells how it works."""

from typing import TYPE_CHECKING

from ...base.lazy import on_demand

if TYPE_CHECKING:
    from .layout import Layout
    from .operator import MatrixFree, why_unsupported

__all__ = ["Layout", "MatrixFree", "why_unsupported"]

on_demand(__name__)
