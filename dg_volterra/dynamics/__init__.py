"""The right side of the semi-discrete equation, and the state that it acts on."""

from typing import TYPE_CHECKING

from ..base.lazy import on_demand

if TYPE_CHECKING:
    from .dynamics import Dynamics, RightSide, known_of
    from .state import State

__all__ = ["Dynamics", "RightSide", "State", "known_of"]

on_demand(__name__)
