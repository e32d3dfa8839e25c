"""A user's shots, checked against the problem, and the one set-up that serves them all."""

import copy
import hashlib
import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager

import numpy as np

from ..base import checks
from ..base.arrays import Array
from ..base.linear import PetscOptions, checked_options
from ..base.parallel import together
from ..base.time_grid import step_of
from ..mesh.locate import checked_points, moved_inside
from ..model.flux import Flux
from ..model.problem import Problem
from ..model.resolve import Resolve
from ..model.shot import Shot
from ..model.sources import PointSource
from ..records import Recorder
from ..records.law import anisotropic_sites
from ..records.sites import SiteSpace
from ..shot.amplitudes import Amplitudes
from ..shot.places import Places
from ..shot.receivers import Receivers, snapped
from ..shot.recording import Recording
from ..shot.sources import source_points
from ..simulation import Simulation
from ..solver import check_kinds
from ..space.space import Degree
from ..stepping.room import require_room_for_traces
from ..stepping.stepper import Method
from .ensemble import Ensemble
from .teamwork import Teamwork


def with_sources(problem: Problem, sources: Iterable[PointSource]) -> Problem:
    """The problem with these sources beside its own. It shares all else with the original."""
    extended = copy.copy(problem)
    extended.sources = (*problem.sources, *sources)
    return extended


@contextmanager
def naming_shot(number: int) -> Iterator[None]:
    """A block whose errors say which shot they come from."""
    try:
        yield
    except Exception as error:
        if len(error.args) == 1 and str(error) == error.args[0]:
            error.args = (f"shot {number}: {error}",)
        else:
            error.add_note(f"In shot {number}.")
        raise


class Shots:
    """All the shots of a problem. Making them, and `set_up`, are collective over the ensemble.

    Whatever is wrong with any shot is raised by one of those two, on all ranks.

    Attributes:
        problem: What they share.
        given: The user's `Shot`s.
        receivers: Each one's points, of shape (receivers, dim), after any `snap`.
        ensemble: The groups that share them out.
        mine: The numbers of those that this group takes.
    """

    def __init__(
        self, problem: Problem, shots: object, ensemble: Ensemble, snap: float | None = None
    ) -> None:
        self.problem = problem
        self.ensemble = ensemble
        with together(ensemble.whole):
            self.given = _listed(shots)
            snap = None if snap is None else checks.positive("snap", snap)
        ensemble.require_same({"the number of shots": len(self.given), "snap": snap})
        ensemble.require_same({f"shot {i}": _digest(shot) for i, shot in enumerate(self.given)})
        self.mine = ensemble.mine(len(self.given))
        with Teamwork(ensemble):
            self._check(snap)

    def __len__(self) -> int:
        return len(self.given)

    def problem_of(self, number: int) -> Problem:
        """The problem that one shot solves. Not collective."""
        return with_sources(self.problem, self.given[number].sources)

    def start(self, simulation: Simulation, number: int) -> None:
        """Put a simulation at the start of one shot. Collective over the group."""
        simulation.drop_shot()
        simulation.change_shot(self.problem_of(number), self.receivers[number], self._places)
        simulation.recorder.reserve(simulation.grid.horizon("a shot") + 1)

    def set_up(
        self,
        *,
        degree: Degree | Resolve,
        T: float,
        steps: int | None,
        flux: Flux | None,
        method: Method,
        petsc_options: PetscOptions | None,
        record: str | Sequence[str],
        sampling: float | None,
        advises: bool = True,
    ) -> Simulation:
        """The simulation that serves every shot, from `solve`'s arguments. The caller closes it."""
        problem = self.problem
        with ExitStack() as on_failure:
            with Teamwork(self.ensemble):
                T = checks.positive("T", T)
                dt, longest_step = step_of(T, steps), math.inf
                check_kinds(problem, method)
                options = checked_options(petsc_options)
                recording = Recording.checked(problem.kinematics, T, record, sampling)
                if isinstance(degree, Resolve):
                    from ..resolution.plan import plan

                    sources = (source for shot in self.given for source in shot.sources)
                    chosen = plan(
                        degree,
                        with_sources(problem, sources),
                        method,
                        T=T,
                        dt=dt,
                        receivers=np.unique(np.vstack(self.receivers), axis=0),
                        recording=recording,
                        flux=flux,
                    )
                    degree, dt, longest_step = chosen.degrees, chosen.dt, chosen.longest_step
                simulation = Simulation(
                    problem,
                    degree=degree,
                    flux=flux,
                    method=method,
                    dt=dt,
                    T=T,
                    options=options,
                    recording=recording,
                    longest_step=longest_step,
                    advises=advises,
                )
                on_failure.callback(simulation.close)
                most = max(map(len, self.receivers))
                require_room_for_traces(problem, recording, most, simulation.grid)
                self._require_known_pressure(simulation, recording)
            self.ensemble.require_same(
                {
                    "T": T,
                    "record, with sampling,": recording,
                    "the method": method.name,
                    "the number of unknowns": simulation.stats()["unknowns"],
                    "the number of steps": simulation.grid.steps,
                }
            )
            on_failure.pop_all()
        return simulation

    def _check(self, snap: float | None) -> None:
        """Points are located once for all shots. Only a shot that fails is looked at alone."""
        msh = self.problem.mesh
        self.receivers: list[Array] = []
        sources = []
        for number, shot in enumerate(self.given):
            with naming_shot(number):
                self.receivers.append(checked_points(msh, "receivers", shot.receivers))
                sources.append(source_points(msh, shot.sources))
                Amplitudes(msh.comm, shot.sources, self.problem.shape)

        if snap is not None:
            self._snap(snap)

        own = source_points(msh, self.problem.sources)
        self._places = places = Places(msh, [own, *sources, *self.receivers])
        is_outside = places.found.counts == 0
        for number in _lists_with(is_outside, places, sources):
            with naming_shot(number):
                places.locate_all(sources[number], "source")
        for number in _lists_with(is_outside, places, self.receivers):
            with naming_shot(number):
                Receivers(msh, self.receivers[number])

    def _snap(self, distance: float) -> None:
        msh = self.problem.mesh
        places = Places(msh, self.receivers)
        moved = moved_inside(msh, places.x)
        is_far = np.linalg.norm(moved - places.x, axis=1) > distance
        for number in _lists_with(is_far, places, self.receivers):
            with naming_shot(number):
                snapped(msh, self.receivers[number], distance)
        self.receivers = [moved[places.numbers(x)] for x in self.receivers]

    def _require_known_pressure(self, simulation: Simulation, recording: Recording) -> None:
        """In 2D, a `Recorder` refuses the pressure in an anisotropic solid."""
        msh, space, places = self.problem.mesh, simulation.disc.space, self._places
        if "pressure" not in recording.names or space.dim != 2 or not len(places.x):
            return
        sites = SiteSpace(space, places.found)
        anisotropic = places.found.points[anisotropic_sites(simulation.dynamics, sites)]
        counts = msh.comm.allreduce(np.bincount(anisotropic, minlength=len(places.x)))
        for number in _lists_with(counts > 0, places, self.receivers):
            with naming_shot(number):
                Recorder(simulation.dynamics, Receivers(msh, self.receivers[number]), recording)


def _lists_with(chosen: Array, places: Places, lists: list[Array]) -> list[int]:
    """Which of some lists of points have any that a mask over `places.x` has chosen."""
    if not chosen.any():
        return []
    return [number for number, x in enumerate(lists) if chosen[places.numbers(x)].any()]


def _listed(shots: object) -> tuple[Shot, ...]:
    if isinstance(shots, Shot):
        return (shots,)
    if not isinstance(shots, Iterable):
        raise TypeError(f"shots must be a list of Shot, got {shots!r}")
    given = tuple(shots)
    if not given:
        raise ValueError("shots is empty; give at least one Shot")
    for number, shot in enumerate(given):
        if not isinstance(shot, Shot):
            raise TypeError(f"shot {number} must be a Shot(sources, receivers), got {shot!r}")
    return given


def _digest(shot: Shot) -> bytes:
    """What tells one shot from another: the points of its sources and of its receivers."""
    points = [source.x for source in shot.sources] + [shot.receivers]
    return hashlib.sha1(b";".join((x + 0.0).tobytes() for x in points)).digest()
