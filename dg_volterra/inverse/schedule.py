"""In what order a run is recomputed, so that it can be reversed within a budget of memory.

The steps are cut into *stretches*, each as long as the tape. A stretch is recomputed from the
nearest snapshot before it, onto the tape, and is then reversed. If there is no room for a snapshot
at each, they are placed by Griewank's binomial rule, which recomputes least.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple


class Stretch(NamedTuple):
    """What to do for one stretch. The snapshots are a stack, whose first is of the start.

    Attributes:
        kept: How many of the snapshots are still needed. Go on from the last of these.
        saves: The steps after which to add one, on the way to `first`.
        first: The steps that are taken before the tape starts.
        last: Those that are taken when it ends.
    """

    kept: int
    saves: list[int]
    first: int
    last: int


class Schedule(NamedTuple):
    """A way to reverse so many `steps`, with a tape of some `length` and so many `snapshots`."""

    steps: int
    length: int
    snapshots: int

    @classmethod
    def within(cls, budget: float, steps: int, snapshot: int, row: int) -> "Schedule | None":
        """The cheapest for a budget, given the bytes of a snapshot and of one step on the tape."""
        if snapshot + steps * row <= budget:
            return cls(steps, steps, 1)
        most = min(steps, int((budget - row) // snapshot))
        options = [cls(steps, int((budget - n * snapshot) // row), n) for n in range(1, most + 1)]
        return min(options, key=Schedule.recomputed, default=None)

    @property
    def stretches(self) -> int:
        """How many there are. All but the first fill the tape."""
        return -(-self.steps // self.length)

    def recomputed(self) -> int:
        """About how many steps are taken beyond the run's own."""
        count, passes = self.stretches, _passes(self.stretches, self.snapshots)
        if count == 1:
            return 0
        untaped = passes * count - _reach(self.snapshots + 1, passes - 1)
        return (untaped - count + 1) * self.length + self.steps - self.length

    def __call__(self) -> Iterator[Stretch]:
        """The stretches, from the last to the first."""

        def step_of(stretch: int) -> int:
            return max(0, self.steps - (self.stretches - stretch) * self.length)

        saved = [0]  # The stretches at whose starts the snapshots are.
        for wanted in reversed(range(self.stretches)):
            while saved[-1] > wanted:
                saved.pop()
            kept = len(saved)
            while len(saved) < self.snapshots:
                place = saved[-1] + _split(wanted + 1 - saved[-1], self.snapshots - len(saved) + 1)
                if place >= wanted:
                    break
                saved.append(place)
            yield Stretch(
                kept, list(map(step_of, saved[kept:])), step_of(wanted), step_of(wanted + 1)
            )


def _reach(snapshots: int, passes: int) -> int:
    """How many stretches so many snapshots can reverse, if none is passed over more often."""
    return math.comb(snapshots + passes, passes) if passes >= 0 else 0


def _passes(stretches: int, snapshots: int) -> int:
    """The fewest with which they reach so many."""
    if snapshots == 1:
        return stretches - 1
    passes = 0
    while _reach(snapshots, passes) < stretches:
        passes += 1
    return passes


def _split(stretches: int, snapshots: int) -> int:
    """After how many of the stretches the second of the snapshots belongs."""
    passes = _passes(stretches, snapshots)
    return max(1, _reach(snapshots, passes - 2), stretches - _reach(snapshots - 1, passes))
