"""What every layer needs and none owns: MPI, PETSc, signals, checks and the compiler."""

from .lazy import on_demand

on_demand(__name__)
