"""What a checkpoint holds, and when a run may go on from it."""

import math
from collections.abc import Iterable
from dataclasses import asdict
from itertools import chain
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from ...base.parallel import together
from ...medium.defaults import Defaults
from ...medium.memory.options import Fits
from ...mesh import geometry
from ...records import Recorder
from ...shot.receivers import Receivers
from ...simulation import Simulation
from ...space.space import Space
from ...stepping.local.levels import Plan
from ..paths import PathLike, checked_path
from . import fingerprints, keys
from .cells import Matching, write_cells, write_fields
from .container import FileReader, FileWriter

_CHANGES = {
    "density": "another material: rho differs",
    "modulus": "another material: A differs",
    "stiffness": "another flux, or other boundary conditions: the stiffness differs",
    "absorbing": "other boundary conditions: the absorbing facets differ",
}


def _facts(simulation: Simulation) -> dict[str, Any]:
    space = simulation.disc.space
    return {
        "step": simulation.state.step,
        "dt": simulation.grid.dt,
        "steps": simulation.grid.steps,
        "method": simulation.method.name,
        "history": simulation.dynamics.history_name,
        "cell": space.cell,
        "degrees": space.all_degrees,
        "components": simulation.disc.components,
    }


def save(path: Path, simulation: Simulation) -> None:
    """Write a checkpoint, atomically. Collective."""
    space, state, recorder = simulation.disc.space, simulation.state, simulation.recorder
    if not np.isfinite(space.dot(state.u, state.u)):
        raise FloatingPointError(f"u has overflowed by step {state.step}, so it is not saved")
    file = FileWriter(space.comm, path)
    write_cells(file, space, "nodes")

    fields, small = [], {}
    for key, part in keys.stored(simulation.dynamics, state).items():
        if key.endswith("fields"):
            fields.append(key)
            write_fields(file, space, f"state/{key}", part)
        else:
            array = np.asarray(part)
            integer = array.dtype.kind in "iub"
            small[key] = {"integer": integer, "shape": array.shape, "values": array.tolist()}
    for mark in chain(
        fingerprints.of_materials(simulation),
        fingerprints.of_kernel(simulation, state.step),
        fingerprints.of_memory(simulation),
    ):
        write_cells(file, space, f"fingerprint/{mark.name}", mark.values)
    for name, traces in recorder.traces.items():
        slab = traces.stored()
        file.add(keys.of_traces(name), (1, *slab.shape), [slab])
    contents = {
        "receivers": recorder.receivers.x.tolist(),
        "records": recorder.recording.names,
        "fields": fields,
        "small": small,
    }
    choices: dict[str, Any] = {
        "defaults": asdict(simulation.medium.defaults),
        "fits": simulation.dynamics.options.fits,
    }
    if simulation.levels is not None:
        choices["levels"] = simulation.levels.plan
    file.commit(_facts(simulation) | contents | choices)


def opened(comm: MPI.Comm, path: PathLike) -> "Restart":
    """The checkpoint at a path. One that is open already is not read again. Collective."""
    return path if isinstance(path, Restart) else Restart(comm, path)


class Restart:
    """A checkpoint that is being read. It stands for its own path. All of it is collective.

    Attributes:
        defaults: The rules with which it was written, and with which the run must go on.
        fits: The sums of exponentials to which its memory variables belong.
        plan: That of its local steps, if it took any.
    """

    def __init__(self, comm: MPI.Comm, path: PathLike) -> None:
        self.path = checked_path("restart", path)
        self._file = FileReader(comm, self.path)
        self._facts = self._file.facts
        if self._file.version == 1:
            self._facts = self._facts | keys.IMPLIED_BY_FORMAT_1
        self.defaults = Defaults.named(self._facts["defaults"])
        self.fits: Fits = dict(self._facts["fits"])
        self.plan: Plan | None = self._facts.get("levels")

    def __fspath__(self) -> str:
        return str(self.path)

    def step(self, dt: float | None, T: float | None, exact: bool = False) -> float:
        """The stored step, which `dt` must equal if it is given.

        Args:
            dt: The step that was asked for.
            T: The final time.
            exact: Whether a step must end at T.
        """
        stored = self._facts["dt"]
        refusal = self._file.refusal
        if dt is not None and not math.isclose(dt, stored, rel_tol=1e-13):
            raise refusal(
                f"it is for another step: dt = {stored:.15g}, not {dt:.15g}; leave the step out "
                "to take the stored one"
            )
        if T is None:
            return stored
        steps = T / stored
        if steps * (1 + 1e-12) < self._facts["step"]:
            raise refusal(f"it is at t = {self._facts['step'] * stored:g}, which is past T = {T:g}")
        if exact and not math.isclose(steps, round(steps), rel_tol=1e-12):
            raise refusal(
                f"T = {T:g} is not a whole number of its steps of dt = {stored:.15g}; take "
                f"T = {math.ceil(steps) * stored:.15g}"
            )
        return stored

    def restore(self, simulation: Simulation) -> None:
        """Put the state into a simulation that has just started, or refuse with the reason."""
        file, facts, space = self._file, self._facts, simulation.disc.space
        dynamics, state, recorder = simulation.dynamics, simulation.state, simulation.recorder
        ours = _facts(simulation)
        cells = Matching(file, space)
        self._require_same("kind of unknown, with components", "components", ours)
        self._require_same("method", "method", ours)
        self._compare(cells, space, fingerprints.of_materials(simulation))
        self._require_receivers(recorder.receivers)
        self._require_records(recorder)
        runs_longer = facts["steps"] is not None and (ours["steps"] or math.inf) > facts["steps"]
        if runs_longer and "compressed" in facts["history"]:
            raise file.refusal(f"its history was compressed {self._for_horizon()}")
        self._require_same("kernel, PML or kind of history", "history", ours)
        other_kernel = self._other_kernel(simulation)
        self._compare(cells, space, fingerprints.of_kernel(simulation, facts["step"]), other_kernel)
        if {*facts["fields"], *facts["small"]} != set(keys.stored(dynamics, state)):
            raise file.refusal("it is for another kernel, or other boundary conditions")

        arrays = {key: cells.fields(f"state/{key}") for key in facts["fields"]}
        for key, entry in facts["small"].items():
            values = np.array(entry["values"], np.int64 if entry["integer"] else float)
            arrays[key] = values.reshape(entry["shape"])
        try:
            keys.restore(dynamics, state, facts["step"], arrays)
        except ValueError as error:  # The history has another number of fields.
            raise file.refusal(f"it is for {other_kernel}") from error
        simulation.stepper.resume(state)
        of_memory = fingerprints.of_memory
        if file.version == 1 and dynamics.rule.staggered and dynamics.memory and state.step:
            of_memory = fingerprints.of_memory_in_format_1
        self._compare(cells, space, of_memory(simulation), other_kernel)
        slabs = {name: file.read(keys.of_traces(name)) for name in recorder.traces}
        recorder.restore(facts["step"], slabs)

    def _other_kernel(self, simulation: Simulation) -> str:
        """What may differ, if the kernel's fingerprints do."""
        fitted = any(part.kernel.needs_horizon for part in simulation.medium.given.kernels)
        if fitted and simulation.grid.steps != self._facts["steps"]:
            return f"another kernel, or its history was fitted {self._for_horizon()}"
        if simulation.disc.pml:
            return "another kernel, PML or tolerance"
        return "another kernel or tolerance"

    def _for_horizon(self) -> str:
        T = (self._facts["steps"] or 0) * self._facts["dt"]
        return f"for T = {T:g}; give the first run the last T, and stop it early"

    def _require_same(self, what: str, key: str, ours: dict[str, Any]) -> None:
        if self._facts[key] != ours[key]:
            raise self._file.refusal(
                f"it is for another {what}: {self._facts[key]}, not {ours[key]}"
            )

    def _require_receivers(self, receivers: Receivers) -> None:
        x = receivers.x
        stored = np.reshape(self._facts["receivers"], (-1, x.shape[1]))
        if len(stored) != len(x):
            raise self._file.refusal(
                f"it is for other receivers: {len(stored)} of them, not {len(x)}"
            )
        moved = (np.abs(stored - x) > 1e-12 * np.abs(x).max(initial=0)).any(axis=1)
        if moved.any():
            i = moved.argmax()
            raise self._file.refusal(
                f"it is for other receivers: receiver {i} was at {geometry.place(stored[i])}"
            )

    def _require_records(self, recorder: Recorder) -> None:
        stored = self._facts.get("records", ["u"])
        missing = [name for name in recorder.recording.names if name not in stored]
        if missing and len(recorder.receivers.x):
            raise self._file.refusal(
                f"it is for other records: it has the past of {stored}, and not that of {missing}"
            )

    def _compare(
        self,
        cells: Matching,
        space: Space,
        marks: Iterable[fingerprints.Fingerprint],
        reason: str | None = None,
    ) -> None:
        for mark in marks:
            name = f"fingerprint/{mark.name}"
            if f"{name}/{space.all_degrees[0]}" not in self._facts["arrays"]:
                raise self._file.refusal(f"it is for {reason}")
            wrong = mark.differences(space, cells.cells(name))
            with together(space.comm):
                if len(wrong):
                    x = geometry.place(geometry.midpoints(space.mesh)[: space.dim, wrong[0]])
                    found = reason or f"{_CHANGES[mark.name]} in the cell at {x}"
                    raise self._file.refusal(f"it is for {found}")
