"""The meeting of Python and C: structs that both sides agree on, SIMD vectors, field updates."""

from ..base.lazy import on_demand

on_demand(__name__)
