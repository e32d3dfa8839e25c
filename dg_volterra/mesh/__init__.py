"""The mesh alone: regions, distribution, refinement, facets, geometry and point location."""

from ..base.lazy import on_demand

on_demand(__name__)
