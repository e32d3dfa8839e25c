"""What the receivers record: u, the velocity, the strain, the stress and the pressure.

`docs/theory/records.md` explains how each is found.
"""

from typing import TYPE_CHECKING

from ..base.lazy import on_demand

if TYPE_CHECKING:
    from .recorder import Recorder

__all__ = ["Recorder"]

on_demand(__name__)
