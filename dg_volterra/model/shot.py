"""One experiment, of several on the same body."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import numpy.typing as npt

from ..base import checks
from ..base.arrays import Array
from .problem import listed
from .recorded import Recorded
from .sources import PointSource


class Shot:
    """Sources that fire together, and the receivers that record them.

    The sources are added to all that the problem has: its own sources, its f, its boundary values
    and its initial data act in every shot.

    Args:
        sources: A `PointSource`, or a list of them.
        receivers: Points, as for `solve`.
        observed: What was measured there, for an `Objective`: an array in the shape of `.traces`,
            the result of `load_traces`, a `Solution`, or the path of a file. A file is read when
            it is needed.
    """

    def __init__(
        self,
        sources: PointSource | Sequence[PointSource],
        receivers: npt.ArrayLike,
        observed: Any = None,
    ) -> None:
        self.sources: tuple[PointSource, ...] = listed("a Shot's sources", sources, PointSource)
        self.receivers = checks.finite_numbers("a Shot's receivers", receivers)
        if self.receivers.ndim not in (1, 2):
            raise ValueError(
                "a Shot's receivers must be a list of points, got an array of shape "
                f"{self.receivers.shape}"
            )
        self.observed = _checked_observations(observed, len(self.receivers))

    def __repr__(self) -> str:
        observed = "" if self.observed is None else ", with observations"
        return f"Shot of {list(self.sources)} to {len(self.receivers)} receivers{observed}"


def _checked_observations(observed: Any, receivers: int) -> Array | Recorded | Path | None:
    if observed is None or isinstance(observed, Recorded):
        return observed
    if isinstance(observed, str | os.PathLike):
        return Path(observed).expanduser().absolute()
    if hasattr(observed, "times") and hasattr(observed, "records"):
        return Recorded(observed.times, observed.traces, observed.receivers)
    if np.ma.is_masked(observed):
        raise ValueError(
            "a Shot's observed has masked values; fill them, and give them no weight in a misfit"
        )
    traces = checks.finite_numbers("a Shot's observed", observed)
    if traces.ndim < 2 or traces.shape[1] != receivers:
        raise ValueError(
            f"a Shot's observed must have the shape of .traces, which starts with (times, "
            f"{receivers}) for its {receivers} receivers; got {traces.shape}"
        )
    return traces
