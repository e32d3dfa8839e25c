"""A step of a 3D solid with Qp and Qs, at about a million unknowns."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from against import ROOT, Side, export
from cases import CASES, ours
from figure import Figure
from launch import race

RELEASE = "6efb73d"
"""The first release, against which the step's targets are set."""

# For each kind of cell: the least gain over that, and the most that variation in cells may cost.
_TARGETS = {"hexahedra": (2, 1.3), "tetrahedra": (1.5, 2)}


def solids() -> Iterator[Figure]:
    """Against the first release, with a material that varies, and in single precision."""
    with tempfile.TemporaryDirectory() as scratch:
        released = Path(scratch).resolve()
        export(RELEASE, released)
        for cells, (gain, variation) in _TARGETS.items():
            name, title = f"solids/{cells}", f"solids: {cells}"
            now, before = Side(ROOT), Side(released)
            for side in 3 * [now, before]:
                side.run(ours(name))
            each = now.best("seconds") / now.best("unknowns")
            yield Figure(f"{title}: ns an unknown", 1e9 * each)
            yield Figure(
                f"{title}: {RELEASE}'s step over ours",
                before.best("seconds") / now.best("seconds"),
                least=gain,
            )
            yield Figure(
                f"{title}: our peak memory over {RELEASE}'s",
                now.best("bytes") / before.best("bytes"),
                most=0.667,
            )
            constant, varying = race(ours(f"{name}-constant"), ours(f"{name}-varying"))
            yield Figure(
                f"{title}: speeds and Q that vary in cells, over constant ones",
                varying["seconds"] / constant["seconds"],
                most=variation,
            )


def single() -> Iterator[Figure]:
    """Single precision against double. The memory is the whole process's, so its case is larger."""
    for cells in _TARGETS:
        case, title = CASES[f"solids/{cells}"], f"single: {cells}"
        one, other = race(case.command(dtype="float32"), case.command())
        yield Figure(
            f"{title}: a step in double precision over ours",
            other["seconds"] / one["seconds"],
            least=1.7,
        )
        yield Figure(f"{title}: our peak memory over that", one["bytes"] / other["bytes"])
        one, other = race(
            *(case.command(n=28, seconds=0, dtype=dtype) for dtype in ("float32", "float64")),
            rounds=1,
        )
        yield Figure(
            f"{title}: the same, at eight million unknowns", one["bytes"] / other["bytes"], most=0.6
        )
