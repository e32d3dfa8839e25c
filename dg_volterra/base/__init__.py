"""What every layer needs and none owns: MPI helpers, array helpers and the compile caches."""

from .lazy import on_demand

on_demand(__name__)
