"""Fields for ParaView."""

from collections.abc import Sequence
from pathlib import Path

import dolfinx
import dolfinx.io
import numpy.typing as npt
from dolfinx import fem

from ...base import checks
from ...stepping.histories import Grid
from ..paths import PathLike, prepare
from .request import FIELDS, Request, Run, Steps, Writer


class VTX(Request):
    """Fields at chosen times, in a folder that ParaView opens. Each rank writes its own cells.

    Every cell has its own points, so the jumps are kept.

    Args:
        path: The folder, which ends in .bp.
        fields: Some of "u", "v", "q" and "sigma".
        every: Write at t = 0, after every so many steps, and at T.
        times: Or write at the steps nearest to these times. With neither, write at T.
    """

    def __init__(
        self,
        path: PathLike,
        fields: str | Sequence[str] = "u",
        *,
        every: int | None = None,
        times: npt.ArrayLike | None = None,
    ) -> None:
        super().__init__(path, [".bp"], every, times)
        self.fields = (fields,) if isinstance(fields, str) else tuple(dict.fromkeys(fields))
        for name in self.fields or [fields]:
            checks.one_of("a field", name, FIELDS)

    def open(self, run: Run, grid: Grid, first: int) -> Writer:
        """A writer for a run that starts after `first` steps. Collective."""
        if not dolfinx.has_adios2:
            raise RuntimeError("VTX output needs a DOLFINx that was built with ADIOS2")
        steps = self._steps(grid, first)
        prepare(run.problem.mesh.comm, path := self._path_for(steps), folder=True)
        return _Writer(path, steps, self.fields)


class _Writer(Writer):
    def __init__(self, path: Path, steps: Steps, names: Sequence[str]) -> None:
        super().__init__(path, steps)
        self._names, self._file = names, None
        self._functions: list[fem.Function] = []

    def write(self, run: Run) -> None:
        functions = [getattr(run, name) for name in self._names]
        for kept, new in zip(self._functions, functions, strict=False):
            kept.x.array[:] = new.x.array
        file = self._file
        if file is None:
            comm, self._functions = run.problem.mesh.comm, functions
            file = self._file = dolfinx.io.VTXWriter(comm, self.path, functions, engine="BP4")
        file.write(run.t)

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
        self._file, self._functions = None, []
