"""Meshes of layers between given interfaces."""

from typing import TYPE_CHECKING

from ...base.lazy import on_demand

if TYPE_CHECKING:
    from .build import layered_mesh

__all__ = ["layered_mesh"]

on_demand(__name__)
