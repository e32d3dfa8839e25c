"""The part of the matrix-free operator that depends on the discretisation alone."""

from ...base.parallel import together
from ...space.discretisation import Discretisation
from .geometry import pack_metric
from .schedule import Schedule
from .traces import Traces


class Layout:
    """Serves every medium on a discretisation. Making one is collective.

    Attributes:
        schedule: The order of the work.
        traces: The facet values, and their exchange.
        metrics: For each group, each batch's `struct metric`.
    """

    def __init__(self, disc: Discretisation) -> None:
        self.schedule = Schedule(disc)
        self.traces = Traces(disc, self.schedule)
        with together(disc.space.comm):
            self.metrics = [pack_metric(disc, group) for group in disc.space.groups]

    def close(self) -> None:
        """Free the messages."""
        self.traces.close()
