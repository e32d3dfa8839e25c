"""What a run writes: fields for ParaView, pictures and traces."""

from typing import TYPE_CHECKING

from ...base.lazy import on_demand

if TYPE_CHECKING:
    from .outputs import Outputs
    from .picture import Picture
    from .request import Request
    from .results import Results
    from .vtx import VTX

__all__ = ["VTX", "Outputs", "Picture", "Request", "Results"]

on_demand(__name__)
