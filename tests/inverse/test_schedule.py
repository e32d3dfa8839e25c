"""The order in which a run is recomputed reverses every step once, as cheaply as can be."""

from functools import cache

import pytest

from dg_volterra.inverse.schedule import Schedule

pytestmark = pytest.mark.serial


def carried_out(schedule):
    """The steps in the order of their reversal, and how many were passed over without the tape."""
    stack, reversed_steps, untaped = [0], [], 0
    for kept, saves, first, last in schedule():
        del stack[kept:]
        assert [stack[-1], *saves, first] == sorted([stack[-1], *saves, first])
        untaped += first - stack[-1]
        stack += saves
        assert len(stack) <= schedule.snapshots
        assert 0 < last - first <= schedule.length
        reversed_steps += range(last, first, -1)
    return reversed_steps, untaped


@cache
def fewest_passes(stretches, snapshots):
    """By trying every place for the second snapshot."""
    if stretches == 1 or snapshots == 1:
        return stretches * (stretches - 1) // 2
    return min(
        early + fewest_passes(stretches - early, snapshots - 1) + fewest_passes(early, snapshots)
        for early in range(1, stretches)
    )


@pytest.mark.parametrize("snapshots", [1, 2, 3, 7, 50])
def test_it_is_the_best_of_all_orders(snapshots):
    for steps in range(1, 45):
        schedule = Schedule(steps, 1, snapshots)
        order, untaped = carried_out(schedule)
        assert order == list(range(steps, 0, -1))
        assert untaped == fewest_passes(steps, snapshots) == schedule.recomputed()


@pytest.mark.parametrize("steps", [1, 7, 1000, 123_457])
@pytest.mark.parametrize("budget", [110, 500, 6400, 1e7])
def test_it_keeps_within_the_budget(steps, budget):
    schedule = Schedule.within(budget, steps, snapshot=100, row=10)
    assert 100 * schedule.snapshots + 10 * schedule.length <= budget
    assert carried_out(schedule)[0] == list(range(steps, 0, -1))


def test_64_states_recompute_thousands_of_steps_once():
    schedule = Schedule.within(6400, 4000, snapshot=100, row=25)
    assert carried_out(schedule)[1] < 4000
    assert Schedule.within(100, 10, snapshot=100, row=25) is None
