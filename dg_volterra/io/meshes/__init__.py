"""Meshes from files: a reader for each format lists what a file holds, and the rest is common."""

from typing import TYPE_CHECKING

from ...base.lazy import on_demand

if TYPE_CHECKING:
    from .read import read_mesh

__all__ = ["read_mesh"]

on_demand(__name__)
