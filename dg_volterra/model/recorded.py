"""Traces that were measured, or computed earlier."""

from dataclasses import dataclass

from ..base.arrays import Array


@dataclass(frozen=True, eq=False)
class Recorded:
    """What `load_traces` returns. Whatever the file does not have is None.

    Attributes:
        times: Those of the samples.
        traces: Of shape (times, receivers), followed by that of the quantity.
        receivers: Their points, with a row for each.
        sources: The distinct points of the sources, likewise.
    """

    times: Array | None
    traces: Array
    receivers: Array | None = None
    sources: Array | None = None
