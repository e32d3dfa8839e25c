"""The methods in time. `stepper.py` says what one must do, and `docs/contributing.md` adds one."""

from ..base.lazy import on_demand

on_demand(__name__)
