"""Every run of ours that a benchmark reports on, named as `section/case`."""

import json
import sys
from dataclasses import dataclass, field, replace
from typing import Any

from launch import HERE, Command


@dataclass(frozen=True)
class Case:
    """One run of `workloads.py`.

    Attributes:
        workload: The function of `workloads.py`.
        arguments: Its arguments.
        ranks: The number of MPI ranks.
        figures: The keys of its result that a race against a commit compares. Less is better.
        shortened: The arguments that such a race replaces, to save time.
        needs: An argument of `solve` that came with what it uses, which earlier commits lack.
    """

    workload: str
    arguments: dict[str, Any] = field(default_factory=dict)
    ranks: int = 1
    figures: tuple[str, ...] = ("seconds", "bytes")
    shortened: dict[str, Any] = field(default_factory=dict)
    needs: str = ""

    def command(self, **changes: Any) -> Command:
        """The command that runs it, with any changes to its arguments."""
        launcher = ["mpirun", "-n", self.ranks] if self.ranks > 1 else []
        arguments = json.dumps(self.arguments | changes)
        return [*launcher, sys.executable, HERE / "workloads.py", self.workload, arguments]


def _pulse(n: int, degree: int, steps: int | None, *more_figures: str) -> Case:
    arguments = {"n": n, "degree": degree, "steps": steps}
    return Case(
        "pulse", arguments, figures=("seconds", "bytes", *more_figures), shortened={"error": False}
    )


def _step(ranks: int = 1, **arguments: Any) -> Case:
    return Case("step", arguments, ranks, shortened={"seconds": 0.5})


def _rocks(name: str, cell: str, n: int, degree: int) -> dict[str, Case]:
    """At about a million unknowns. Only the first needs no `Material`."""

    def case(given: str, needs: str = "") -> Case:
        arguments = {"cell": cell, "n": n, "degree": degree, "given": given}
        return Case("rock", arguments, shortened={"seconds": 1}, needs=needs)

    return {
        f"solids/{name}": case("moduli"),
        f"solids/{name}-constant": case("constant", needs="record"),
        f"solids/{name}-varying": case("varying", needs="record"),
    }


def _histories(kernel: str) -> dict[str, Case]:
    def case(steps: int, stop: int | None, history: str = "auto") -> Case:
        arguments = {"kernel": kernel, "steps": steps, "history": history}
        figures = ("seconds", "bytes", "history_fields")
        return Case("history", arguments, figures=figures, shortened={"stop": stop})

    return {
        f"histories/{kernel}-1000": case(1000, stop=None),
        f"histories/{kernel}-10000": case(10_000, stop=2000),
        f"histories/{kernel}-100000": case(100_000, stop=2000),
        f"histories/{kernel}-full": case(10_000, stop=1000, history="full"),
    }


def _large_paper(steps: int) -> dict[str, Any]:
    """Ten times the cells, with the step in proportion to h."""
    return {"n": 203, "steps": steps, "T": steps * 0.064 / 203}


_PAPER = ("seconds", "stepping_seconds", "bytes")
_TRIANGLES = {"n": 48, "degree": 6, "order": 2}
_QUADRILATERALS = {"cell": "quadrilateral", "degree": 7}

CASES = {
    "paper/small": Case("paper", figures=_PAPER),
    "paper/large": Case("paper", _large_paper(300), figures=_PAPER, shortened=_large_paper(100)),
    "pulse/0.001": _pulse(31, 7, 286, "setup_seconds", "stepping_seconds"),
    "pulse/1e-05": _pulse(24, 12, 686, "setup_seconds", "stepping_seconds"),
    "pulse/coarse": _pulse(22, 7, None),
    "pulse/middle": _pulse(31, 9, None),
    "pulse/fine": _pulse(31, 11, 1200),
    "steps/triangles": _step(cell="triangle", **_TRIANGLES),
    "steps/unstructured": _step(cell="unstructured", random=True, **_TRIANGLES),
    "steps/hp": _step(cell="triangle", high=0.05, **_TRIANGLES),
    "steps/scalar": _step(n=40, **_QUADRILATERALS),
    "steps/solid": _step(n=40, solid=True, **_QUADRILATERALS),
    "steps/fluid": replace(_step(n=40, solid=True, shear=0, **_QUADRILATERALS), needs="record"),
    "steps/solid-pml": replace(_step(n=40, solid=True, pml=0.1, **_QUADRILATERALS), needs="record"),
    "steps/pml": _step(n=40, pml=0.1, **_QUADRILATERALS),
    "steps/receivers": Case("listen", figures=("seconds", "slowdown", "bytes")),
    "steps/records": Case(
        "record", figures=("seconds", "slowdown", "bytes"), shortened={"pairs": 3}, needs="record"
    ),
    **_rocks("hexahedra", "hexahedron", 14, 4),
    **_rocks("tetrahedra", "tetrahedron", 14, 3),
    "scaling/one-rank": _step(n=128, **_QUADRILATERALS),
    "scaling/two-ranks": _step(ranks=2, n=128, **_QUADRILATERALS),
    "scaling/large": _step(n=404, **_QUADRILATERALS),
    "scaling/cube": Case("whole", {"n": 44, "steps": 3}, figures=("bytes",)),
    **_histories("fractional"),
    **_histories("general"),
}


def ours(name: str) -> Command:
    """The command for the case of that name."""
    return CASES[name].command()
