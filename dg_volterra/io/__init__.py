"""Files that users bring, and files that they take away."""

from ..base.lazy import on_demand

on_demand(__name__)
