"""Checkpoints as a kind of output."""

import numpy.typing as npt

from ...base.time_grid import TimeGrid
from ..paths import PathLike, prepare
from ..writers.request import Request, RunView, Writer
from . import restart  # noqa: F401  (it loads now, and not in the step that first saves)


class Checkpoint(Request):
    """The whole state, for `restart=`. Each one replaces the last, once it is safely written.

    A run that is stopped by Ctrl-C or SIGTERM writes one more, of its last step.

    Args:
        path: The file.
        every: Write after every so many steps, and at T.
        times: Or write at the steps nearest to these times. With neither, write at T.
    """

    def __init__(
        self, path: PathLike, *, every: int | None = None, times: npt.ArrayLike | None = None
    ) -> None:
        super().__init__(path, (), every, times)

    def open(self, run: RunView, grid: TimeGrid, first: int) -> Writer:
        """A writer for a run that starts after `first` steps. Collective."""
        prepare(run.problem.mesh.comm, self.path)
        # The state that a run starts from is never worth the checkpoint that it would replace.
        return _Writer(self.path, self._steps(grid, first + 1))


class _Writer(Writer):
    _written: float | None = None

    def write(self, run: RunView) -> None:
        run.save(self.path)
        self._written = run.t

    def interrupt(self, run: RunView, step: int) -> None:
        if step >= self.steps.first and run.t != self._written:
            self.write(run)
