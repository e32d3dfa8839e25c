"""What depends on the material: its coefficients, the flux, the memory, the PML and the damping."""

from ..base.lazy import on_demand

on_demand(__name__)
