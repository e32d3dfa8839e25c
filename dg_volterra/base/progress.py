"""A progress bar that costs nothing where it is not shown, as in a batch job."""

import sys
import threading
from typing import Any, Self

from mpi4py import MPI

from .lazy import tqdm


class Bar:
    """What a run uses of tqdm's class, which is loaded only for a bar that is shown.

    Args:
        comm: The ranks of the run. Only the first shows it.
        progress: Whether to show it. With None it is shown on a terminal.
        steps: Their number in all.
        done: Those that are already taken.
    """

    def __init__(self, comm: MPI.Comm, progress: bool | None, steps: int, done: int = 0) -> None:
        self._shown = None
        if progress is None:
            progress = hasattr(sys.stderr, "isatty") and sys.stderr.isatty()
        if progress and comm.rank == 0:
            # From Python 3.14 on, tqdm's own lock starts a helper process. A class of its own
            # keeps this one from the bars of the user's program.
            kind: Any = type("Shown", (tqdm.tqdm,), {})
            kind.set_lock(threading.RLock())
            self._shown = kind(total=steps, initial=done, unit="step", leave=False)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        if self._shown is not None:
            self._shown.close()

    def update(self) -> None:
        """Count a step."""
        if self._shown is not None:
            self._shown.update()
