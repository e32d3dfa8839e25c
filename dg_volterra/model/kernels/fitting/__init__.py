"""The numerics that approximate a kernel by a short sum of exponentials."""

from ....base.lazy import on_demand

on_demand(__name__)
