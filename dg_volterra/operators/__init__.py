"""The spatial operator: its definition in UFL, and two ways to apply it."""

from ..base.lazy import on_demand

on_demand(__name__)
