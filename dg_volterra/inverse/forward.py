"""`solve_shots`: a solution for each of many shots."""

import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from typing import Any, NamedTuple

from mpi4py import MPI

from dolfinx import fem

from ..base import checks, log
from ..base.arrays import REAL, Array
from ..base.linear import PetscOptions
from ..base.parallel import everywhere, together
from ..base.progress import Bar
from ..base.resources import Machines
from ..model.flux import Flux
from ..model.problem import Problem, material_watch
from ..model.resolve import Resolve
from ..model.shot import Shot
from ..records.sampling import record_times
from ..simulation import Simulation
from ..solver import Solution, check_kinds
from ..space.functions import FIELDS, Functions
from ..space.space import Degree
from ..stepping.methods import PAPER
from ..stepping.stepper import Method
from .ensemble import Ensemble
from .shots import Shots, naming_shot
from .teamwork import Teamwork


def solve_shots(
    problem: Problem,
    shots: Shot | Iterable[Shot],
    *,
    degree: Degree | Resolve,
    T: float,
    steps: int | None = None,
    flux: Flux | None = None,
    method: Method = PAPER,
    petsc_options: PetscOptions | None = None,
    progress: bool | None = None,
    snap: float | None = None,
    record: str | Sequence[str] = "u",
    sampling: float | None = None,
    fields: str | Sequence[str] = (),
    callback: Callable[[int, Solution], object] | None = None,
    ensemble: MPI.Comm | None = None,
) -> list[Solution]:
    """Solve a problem for each of some shots, from one set-up. Collective.

    Every rank gets every shot's records. The arguments are those of `solve`, but for these:

    Args:
        problem: What the shots share. Each adds its sources to all that this has.
        shots: A list of `Shot`. All are checked before the first step.
        degree: As for `solve`. `Resolve` picks degrees that serve all the shots.
        fields: Which of "u", "v", "q" and "sigma" at T each result keeps. By default none, since
            they take far more memory than the records. Only the group that took a shot has them.
        callback: A function of a shot's number and its `Solution`, with all four fields. The ranks
            that took the shot call it as soon as that is done.
        ensemble: A communicator across groups of ranks, each of which has made the same problem on
            its own copy of the mesh. The groups then take different shots. It may hold all their
            ranks, as `MPI.COMM_WORLD` does, or one of each group.
    """
    began = time.perf_counter()
    check_kinds(problem, method)
    groups = Ensemble(problem.mesh.comm, ensemble)
    with together(groups.whole):
        kept = tuple(dict.fromkeys(checks.some_of("fields", fields, FIELDS)))
        if callback is not None and not callable(callback):
            raise TypeError(
                f"callback must be a function of a shot's number and solution, got {callback!r}"
            )
    checked = Shots(problem, shots, groups, snap)
    simulation = checked.set_up(
        degree=degree,
        T=T,
        steps=steps,
        flux=flux,
        method=method,
        petsc_options=petsc_options,
        record=record,
        sampling=sampling,
    )
    with ExitStack() as on_failure:
        on_failure.callback(simulation.close)
        run = _Run(checked, simulation, float(T), kept, callback)
        on_failure.pop_all()
    with Teamwork(groups) as team:
        team.at_exit(simulation.close)
        run.take_shots(team, progress, began)
    return run.solutions()


class _Outcome(NamedTuple):
    """What all groups learn of a shot."""

    records: dict[str, Array]
    stats: dict[str, Any]


class _ShotSolution(Solution):
    """A solution in which a field that was not kept is None. Reading that one says why."""

    def __getattribute__(self, name: str) -> Any:
        value = super().__getattribute__(name)
        if value is None and name in FIELDS:
            raise AttributeError(
                f"this shot's field {name} was not kept here; give solve_shots fields=['{name}'], "
                "and read it in the group that took the shot, or read it in a callback"
            )
        return value

    def __repr__(self) -> str:
        return f"Solution of a shot, with traces of shape {self.traces.shape}"


class _Run:
    """One group's part in `solve_shots`."""

    def __init__(
        self,
        shots: Shots,
        simulation: Simulation,
        T: float,
        kept: tuple[str, ...],
        callback: Callable[[int, Solution], object] | None,
    ) -> None:
        self._shots = shots
        self._simulation = simulation
        self._kept = kept
        self._callback = callback
        self._recording = recording = simulation.recorder.recording
        self._steps = simulation.grid.horizon("a shot")
        self._times = record_times(simulation.grid, T, recording.sampling)
        self._functions = Functions(simulation.disc)
        self._material = material_watch(shots.problem)
        self._outcomes: dict[int, _Outcome] = {}
        self._fields: dict[int, dict[str, fem.Function]] = {}
        self._require_room()

    def take_shots(self, team: Teamwork, progress: bool | None, began: float) -> None:
        """Collective over the group. The set-up `began` at that time."""
        shots, simulation = self._shots, self._simulation
        with Bar(shots.ensemble.whole, progress, steps=len(shots.mine) * self._steps) as bar:
            for number in shots.mine:
                with naming_shot(number):
                    system = simulation.stepper.system
                    earlier_iterations = 0 if system is None else system.linear.iterations
                    shots.start(simulation, number)
                    started = time.perf_counter()
                    for _ in range(self._steps):
                        team.meet(simulation.checked_step)
                        bar.update()
                    stats = simulation.stats()
                    stats["iterations"] -= earlier_iterations
                    stats["setup_seconds"] = started - began
                    stats["stepping_seconds"] = time.perf_counter() - started
                    self._finish(team, number, stats)
                log.inform(shots.ensemble.group, "finished shot %d of %d", number, len(shots))
                began = time.perf_counter()
        simulation.drop_shot()

    def solutions(self) -> list[Solution]:
        """Those of all groups' shots. Collective over the ensemble."""
        outcomes = self._shots.ensemble.collected(self._outcomes, len(self._shots))
        return [
            self._solution(number, outcome, self._fields.get(number, {}))
            for number, outcome in enumerate(outcomes)
        ]

    def _finish(self, team: Teamwork, number: int, stats: dict[str, Any]) -> None:
        """Keep what is wanted of the shot that has just reached T."""
        simulation, callback = self._simulation, self._callback
        records = {name: simulation.recorder.read(name) for name in self._recording.names}
        self._outcomes[number] = outcome = _Outcome(records, stats)
        names = self._kept if callback is None else FIELDS
        if not names:
            return
        arrays = simulation.finish()
        simulation.drop_shot()
        functions = {name: self._functions(name, arrays.pop(name)) for name in names}
        self._fields[number] = {name: functions[name] for name in self._kept}
        if callback is not None:
            team.meet(lambda: callback(number, self._solution(number, outcome, functions)))
            if not everywhere(self._shots.ensemble.group, not self._material.changed()):
                raise NotImplementedError(
                    "the callback has changed a constant or function in A, B or rho, which all "
                    "shots share; call solve_shots again for another material"
                )

    def _solution(self, number: int, outcome: _Outcome, fields: dict[str, Any]) -> Solution:
        return _ShotSolution(
            **dict.fromkeys(FIELDS) | fields,
            times=self._times.copy(),
            traces=outcome.records[self._recording.names[0]],
            stats=outcome.stats,
            receivers=self._shots.receivers[number],
            problem=self._shots.problem_of(number),
            records=outcome.records,
            degrees=self._simulation.disc.space.degrees,
        )

    def _require_room(self) -> None:
        """Refuse results that cannot fit in memory. Collective over the ensemble."""
        shots, disc = self._shots, self._simulation.disc
        receivers = sum(map(len, shots.receivers))
        numbers = len(self._times) * receivers * self._recording.numbers(disc.kinematics)
        sizes = [1 if name in ("u", "v") else disc.space.dim for name in self._kept]
        numbers += len(shots.mine) * sum(sizes) * disc.components * disc.space.size
        Machines(shots.ensemble.whole).require(
            REAL.itemsize * numbers,
            f"keeping the records{' and fields' if sizes else ''} of {len(shots):,} shots",
            "give a longer sampling, keep no fields, or solve fewer shots in one call",
        )
