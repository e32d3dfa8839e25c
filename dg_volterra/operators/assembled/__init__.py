"""The operator as sparse matrices, from the reference tables or from the UFL forms."""

from ...base.lazy import on_demand

on_demand(__name__)
