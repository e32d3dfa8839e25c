"""What changes from one experiment to the next: the loads, the initial data and the receivers."""

from ..base.lazy import on_demand

on_demand(__name__)
