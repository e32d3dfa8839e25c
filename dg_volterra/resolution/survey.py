"""Where waves are sent from and recorded, and in which form."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..base.arrays import Array
from ..mesh.locate import checked_points
from ..model.problem import Problem
from ..model.sources import PointSource
from ..shot.amplitudes import Amplitudes
from ..shot.recording import Recording


@dataclass(frozen=True)
class Survey:
    """The points of a run. They are the same on all ranks.

    Attributes:
        sources: Of shape (sources, dim).
        receivers: Likewise.
        has_moments: Whether any source is a moment tensor, and so acts on the strain.
        records_gradient: Whether the receivers record q, sigma or the pressure.
    """

    sources: Array
    receivers: Array
    has_moments: bool
    records_gradient: bool

    @classmethod
    def of(cls, problem: Problem, receivers: Any, recording: Recording) -> Self:
        """From what a user gave. Collective."""
        msh, dim = problem.mesh, problem.kinematics.dim
        # A shot refuses any others, with the reason.
        sources = [s for s in problem.sources if isinstance(s, PointSource) and len(s.x) >= dim]
        _, moments = Amplitudes(msh.comm, sources, problem.shape)([(1, 0.0)])
        return cls(
            sources=checked_points(msh, "sources", np.array([s.x[:dim] for s in sources])),
            receivers=checked_points(msh, "receivers", [] if receivers is None else receivers),
            has_moments=moments is not None,
            records_gradient=not set(recording.names) <= {"u", "v"},
        )
