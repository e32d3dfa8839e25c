"""What is solved. Nothing here knows of a discretisation."""

from ..base.lazy import on_demand

on_demand(__name__)
