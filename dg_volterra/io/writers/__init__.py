"""What a run writes: fields for ParaView, pictures and traces."""

from .outputs import Outputs
from .picture import Picture
from .request import Request
from .results import Results
from .vtx import VTX

__all__ = ["VTX", "Outputs", "Picture", "Request", "Results"]
