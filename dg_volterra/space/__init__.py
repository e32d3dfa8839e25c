"""What depends on the mesh, the degrees and the kinds of boundary, and on no material or shot."""

from ..base.lazy import on_demand

on_demand(__name__)
