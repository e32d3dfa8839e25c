"""Saving and drawing what a run has found. The writers load when they are used."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ...base import checks
from ...base.parallel import together
from ...space.functions import FIELDS
from ..paths import PathLike, checked_path, prepare

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .gather import Gather
    from .picture import Component


class Results:
    """What `Solution` and `Solver` share. All of it is collective, and rank 0 writes the file."""

    if TYPE_CHECKING:
        # A Solution has these as fields, and a Solver as properties.
        problem: Any
        times: Any
        traces: Any
        records: Any
        receivers: Any
        stats: Any

    def save_traces(
        self, path: PathLike, record: str | None = None, *, component: str | None = None
    ) -> None:
        """Save a record.

        Args:
            path: A .csv file gets the time and then a column for each receiver and component,
                under one line of names. A .npz file gets `times`, `traces` and `receivers`, and
                a .npy file `traces` alone. A .sgy, .segy or .su file gets a trace for each of
                those columns, with the interval and the source's and receiver's coordinates.
            record: Its name. By default, the first.
            component: One component to take alone, by its axes, such as "y" or "xy".
        """
        from ..segy import SUFFIXES
        from . import segy

        file = checked_path("the traces", path, [".csv", ".npz", ".npy", *SUFFIXES])
        gather = self._gather(record, component)
        prepare(comm := self.problem.mesh.comm, file)
        with together(comm):
            if comm.rank == 0:
                write = segy.write if file.suffix.lower() in SUFFIXES else _write_arrays
                write(file, gather)

    def plot_traces(
        self,
        path: PathLike | None = None,
        record: str | None = None,
        *,
        component: str | None = None,
    ) -> Figure | None:
        """Draw a record as a gather, and save it if there is a path. Rank 0 gets the figure.

        `record` and `component` are as for `save_traces`.
        """
        from . import figures

        file = None if path is None else checked_path("a gather", path, figures.STILLS)
        gather = self._gather(record, component)
        return self._draw(
            file, lambda: figures.gather(gather.times, gather.by_component, gather.labels)
        )

    def to_obspy(self, record: str | None = None, *, component: str | None = None) -> Any:
        """A record as an `obspy.Stream` on every rank: a trace for each receiver and component.

        A trace's station is the receiver's number, and its channel is such as "VX" or "P". `record`
        and `component` are as for `save_traces`.
        """
        from .stream import stream

        return stream(self._gather(record, component))

    def plot(
        self,
        path: PathLike | None = None,
        field: str = "u",
        *,
        component: Component = None,
        limit: float | None = None,
    ) -> Figure | None:
        """Draw a 2D field, as `Picture` does, and save it if there is a path.

        Rank 0 gets the figure.
        """
        from .figures import STILLS
        from .picture import Camera

        file = None if path is None else checked_path("a picture", path, STILLS)
        checks.one_of("field", field, FIELDS)
        limit = None if limit is None else checks.positive("limit", limit)
        camera = Camera(function := getattr(self, field), component, limit)
        camera.take(function, self.stats["steps"] * self.stats["dt"])
        return self._draw(file, camera.frames.panels)

    def _gather(self, record: str | None, component: str | None) -> Gather:
        from .gather import Gather, axes_of

        receivers = self.receivers
        if not len(receivers):
            raise ValueError("there are no traces: pass receivers= to solve or Solver")
        records = self.records
        if record is None:
            name, values = next(iter(records), "u"), self.traces
        else:
            checks.one_of("record, among those given to solve or Solver,", record, list(records))
            name, values = record, records[record]
        axes = axes_of(values.shape[2:])
        if component is not None:
            if values.ndim == 2:
                raise ValueError(f"the record {name!r} is a scalar, so it has no component")
            checks.one_of("component", component, axes)
            values = values.reshape(*values.shape[:2], -1)[..., axes.index(component)]
            axes = [component]
        dim = receivers.shape[1]
        sources = np.reshape([source.x[:dim] for source in self.problem.sources], (-1, dim))
        return Gather(name, self.times, values, axes, receivers, np.unique(sources, axis=0))

    def _draw(self, file: Path | None, draw: Callable[[], Figure]) -> Figure | None:
        comm = self.problem.mesh.comm
        if file is not None:
            prepare(comm, file)
        with together(comm):
            figure = None if comm.rank else draw()
            if figure is not None and file is not None:
                figure.savefig(file)
        return figure


def _write_arrays(file: Path, gather: Gather) -> None:
    """As .npy, .npz or .csv."""
    from .replacing import replacing

    with replacing(file) as partial, partial.open("wb") as out:
        if file.suffix.lower() == ".npy":
            np.save(out, gather.values)
        elif file.suffix.lower() == ".npz":
            np.savez(out, times=gather.times, traces=gather.values, receivers=gather.receivers)
        else:
            names = [f"{a}_{i}" for i in range(len(gather.receivers)) for a in gather.labels]
            table = np.column_stack([gather.times, gather.columns])
            np.savetxt(out, table, "%.17g", ",", header=",".join(["t", *names]), comments="")
