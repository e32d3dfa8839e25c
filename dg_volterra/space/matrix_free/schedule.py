"""The order in which the routine's stages visit the cells.

Each stage follows the one before as closely as the neighbours allow, so a cell's data is still in
the cache when its next stage comes, and the three stages cost one sweep over memory. Cells that
share values with other ranks go first, and the rest is done while their messages travel.
"""

from dataclasses import dataclass

import numpy as np

from ...base.arrays import Array, chunks, join
from ..space import Space
from .traces import Traces

CHUNK = 2048
"""The unknowns in one task: enough to hide the call, few enough to stay in the cache."""


@dataclass(frozen=True)
class Schedule:
    """Tasks in order, and the cuts between them at which values are sent and received.

    The cuts are: the start, send traces, receive traces, send inflows, receive inflows, the end.
    """

    stage: Array
    group: Array
    first: Array
    last: Array
    cuts: list[int]


def schedule(space: Space, traces: Traces) -> Schedule:
    """Plan one application of the operator."""
    rows, bounds = [], []
    for i, group in enumerate(space.groups):
        per_batch = (traces.starts[i + 1] - traces.starts[i]) // group.batches
        for part in chunks(group.batches, group.reference.dofs * space.lanes, CHUNK):
            rows.append((i, part.start, part.stop, group.cells[part.start * space.lanes]))
            bounds.append(traces.starts[i] + part.start * per_batch)
    groups, first, last, position = np.array(rows, dtype=np.int64).reshape(-1, 4).T
    count, size = len(rows), traces.starts[-1]
    chunk = np.repeat(np.arange(count, dtype=np.int32), np.diff([*bounds, size]).astype(int))
    facing = np.where(traces.across < size, chunk[traces.across.clip(max=size - 1)], chunk)

    def latest(times: Array) -> Array:
        """For each chunk, the latest of its own time and its neighbours'."""
        return np.maximum(times, np.maximum.reduceat(times[facing], bounds)) if count else times

    border = np.zeros(count, dtype=np.int32)
    border[chunk[traces.shared]] = 1
    # Times are multiples of 4, which leaves room for the messages in between.
    middle, end = 4 * (count // 3), 4 * count
    publish = 4 * position.argsort().argsort().astype(np.int32)
    publish = np.where(border, -4, np.where(latest(border), publish.clip(max=middle), publish))
    integrate = np.where(border, middle + 2, latest(publish).clip(min=0))
    finish = np.where(border, end + 4, latest(integrate))
    times = join([publish, integrate, finish], np.int64)
    order = np.argsort(times, kind="stable")
    cuts = np.searchsorted(times[order], [-1, middle + 1, middle + 3, end + 3])
    stage, task = np.divmod(order, max(count, 1))
    return Schedule(stage, groups[task], first[task], last[task], [0, *cuts.tolist(), len(order)])
