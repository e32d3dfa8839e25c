"""Meshes from Gmsh and XDMF files."""

from .read import read_mesh

__all__ = ["read_mesh"]
