"""Check the method against exact solutions and against its theory."""

from typing import TYPE_CHECKING

from ..base.lazy import on_demand

if TYPE_CHECKING:
    from .exact import manufactured
    from .norms import errors
    from .orders import predicted_orders
    from .projection import ritz_volterra
    from .run import measure
    from .study import Study

__all__ = ["Study", "errors", "manufactured", "measure", "predicted_orders", "ritz_volterra"]

on_demand(__name__)
