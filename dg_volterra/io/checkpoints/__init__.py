"""Checkpoints, from which a run goes on. `docs/restart.md` describes the format."""

from .request import Checkpoint
from .state import Restart, save

__all__ = ["Checkpoint", "Restart", "save"]
