"""Many shots from one set-up, and finding the material from their traces."""

from ..base.lazy import on_demand

on_demand(__name__)
