"""Checkpoints, from which a run goes on. `docs/restart.md` describes the format."""

from typing import TYPE_CHECKING

from ...base.lazy import on_demand

if TYPE_CHECKING:
    from .request import Checkpoint
    from .restart import opened, save

__all__ = ["Checkpoint", "opened", "save"]

on_demand(__name__)
