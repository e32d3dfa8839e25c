"""One shot's misfit and gradient: the forward run, and its reversal stretch by stretch."""

from collections.abc import Callable
from functools import partial
from typing import Any

from ..base import log
from ..base.arrays import Array
from ..dynamics import State
from ..simulation import Simulation
from ..stepping.second_difference import SecondDifferenceState
from ..stepping.stepper import Stepper
from .pairings import Pairings
from .residuals import Residuals
from .reverse import Reverse, reverse_of
from .schedule import Schedule, Stretch
from .start import ReverseStart, stencils_of
from .stencils import Multipliers
from .tape import Tape, row_bytes, row_sizes

_DEFAULT_STATES = 64
_LEAST_DEFAULT = 128e6
"""The default budget is so many states, or so many bytes, but at most half of the free memory."""

type Meet = Callable[[Callable[[], object]], None]
"""Does a step's work, and then lets signals and other ranks' errors stop the run."""


class Sweep:
    """The snapshots and the tape, which serve every shot and model. All of it is collective.

    Attributes:
        schedule: The last shot's, if there has been one.
    """

    def __init__(self, simulation: Simulation, budget: float | None) -> None:
        """`budget` is the bytes that each rank may take for them, or None for the default."""
        self._simulation = simulation
        self._budget = budget
        self._sizes: tuple[int, int] | None = None
        self._snapshots: list[State] = []
        self.schedule: Schedule | None = None

    def __call__(
        self,
        transposed: Stepper[Any],
        pairings: Pairings,
        misfit: Callable[[], Array],
        meet: Meet,
    ) -> None:
        """Add the shot that the simulation has just started to the pairings.

        Args:
            transposed: A stepper on the transposed right side.
            pairings: The sums.
            misfit: Called when the records are complete. It returns the derivative by the first.
            meet: What takes each step.
        """
        simulation = self._simulation
        self._pairings, self._meet = pairings, meet
        stretches = self.plan(pairings)()
        self._save(0)
        last = next(stretches)
        self._take(last, simulation.checked_step)

        dynamics = simulation.dynamics
        residuals = Residuals(dynamics, simulation.recorder, pairings.gradient, misfit())
        dynamics.tap = None
        self._start_reverse(transposed, residuals)
        self._reverse(last)
        state, load = simulation.state, simulation.shot.load
        for stretch in stretches:
            state.reset(self._snapshots[stretch.kept - 1])
            self._take(stretch, partial(simulation.stepper.step, state, load))
            self._reverse(stretch)

        first = self._snapshots[0]
        start = ReverseStart(simulation.stepper, first, load, self._run, residuals, pairings)
        if self._multipliers is not None:
            start.add_initial_data(simulation.shot.problem, self._multipliers)
        del self._run, self._multipliers, self._pairings

    def plan(self, pairings: Pairings) -> Schedule:
        """The schedule, which is made anew only if the state's size has changed."""
        simulation = self._simulation
        dynamics, space = simulation.dynamics, simulation.disc.space
        own = simulation.state.nbytes(), row_bytes(dynamics, pairings)
        snapshot, row = (space.comm.allreduce(size, max) for size in own)
        if self.schedule is not None and self._sizes == (snapshot, row):
            return self.schedule
        self.schedule, self._snapshots = None, []
        vars(self).pop("_tape", None)

        budget, steps = self._budget, simulation.grid.horizon("a gradient")
        if budget is None:
            budget = max(_DEFAULT_STATES * snapshot, _LEAST_DEFAULT)
            budget = max(min(budget, space.machines.share() / 2), 2 * snapshot + row)
        schedule = Schedule.within(budget, steps, snapshot, row)
        if schedule is None:
            raise ValueError(
                f"memory = {budget:g} bytes is too little: a gradient needs at least "
                f"{snapshot + row:,} on a rank, and {_DEFAULT_STATES * snapshot:,} to be fast"
            )
        needed = schedule.snapshots * own[0] + schedule.length * own[1]
        space.machines.require(needed, "a gradient's snapshots", "give it a smaller `memory`")
        if (runs := schedule.recomputed() / steps) > 1.5:
            log.warn(
                space.comm,
                "with %.3g bytes for snapshots, a gradient recomputes the run %.1f times; a larger "
                "`memory` would be faster",
                budget,
                runs,
            )
        self._tape = Tape(schedule.length, pairings.products, row_sizes(dynamics, pairings))
        self._sizes, self.schedule = (snapshot, row), schedule
        return schedule

    def _save(self, place: int) -> None:
        state = self._simulation.state
        if place < len(self._snapshots):
            self._snapshots[place].reset(state)
        else:
            self._snapshots.append(state.copy())

    def _take(self, stretch: Stretch, step: Callable[[], None]) -> None:
        """Take the steps up to the end of a stretch, with its snapshots and its tape."""
        state, dynamics = self._simulation.state, self._simulation.dynamics
        places = {number: place for place, number in enumerate(stretch.saves, start=stretch.kept)}
        while state.step < stretch.first:
            self._meet(step)
            if state.step in places:
                self._save(places[state.step])
        for row in range(stretch.last - stretch.first):
            self._meet(partial(self._tape.take_step, row, step, state, dynamics, self._pairings))

    def _start_reverse(self, transposed: Stepper[Any], residuals: Residuals) -> None:
        pairings, state = self._pairings, self._simulation.state
        self._run: Reverse = reverse_of(transposed, residuals)
        self._multipliers = None
        if pairings.dependence.initial:
            self._multipliers = Multipliers(len(state.u), stencils_of(transposed))
        if pairings.response is not None:
            pairings.response.start_shot()
            self._run.dynamics.tape_is_short = pairings.response.is_prompt
        for inertia in pairings.inertias:
            inertia.start_shot()
        if self._run.looks_ahead:  # Of that step, only the predictor is read.
            assert isinstance(state, SecondDifferenceState)
            self._run.step(state.step + 1)
            predicted = (inertia.read(state.predicted) for inertia in pairings.inertias)
            self._add_multiplier([[field] * pairings.products for field in predicted])

    def _reverse(self, stretch: Stretch) -> None:
        for n in range(stretch.last, stretch.first, -1):
            self._meet(partial(self._reverse_step, n, row=n - 1 - stretch.first))
        if self._pairings.response is not None:
            self._pairings.response.catch_up()

    def _reverse_step(self, n: int, row: int) -> None:
        run, pairings = self._run, self._pairings
        if (response := pairings.response) is not None:
            strains = self._tape.strains(row) if pairings.dependence.response else None
            run.dynamics.tape = response.rooms(strains)
        run.step(n)
        run.dynamics.tape = None
        self._add_multiplier(self._tape.fields(row))
        if pairings.body_force is not None:
            pairings.body_force.add(*run.on_force(n), scale=run.dynamics.dt**2)

    def _add_multiplier(self, fields: list[list[Array]]) -> None:
        alpha = self._run.state.u
        for inertia, kept in zip(self._pairings.inertias, fields, strict=True):
            inertia.add_step(alpha, self._run.star, kept)
        if self._multipliers is not None:
            self._multipliers.room()[:] = alpha
