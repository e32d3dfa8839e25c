"""Measure every speed and memory target, as ratios within one run.

    python benchmarks/run.py [NAME ...]

It takes about half an hour, on a machine that does nothing else. The results go to
output/benchmarks.json, and the work-precision plot to output/work_precision.png.
"""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass

from launch import HERE, OUTPUT, Result, ours, peer, race, run

RESULTS: dict[str, object] = {}

# For each accuracy: the cells along a side, the degree and the steps.
PULSE = {
    "dg_volterra": {1e-3: (31, 7, None), 1e-5: (27, 11, 690)},
    "devito": {1e-3: (196, 16, 360), 1e-5: (270, 16, 1150)},
    "dolfinx": {1e-3: (40, 6, 400), 1e-5: (42, 8, 1150)},
    "ngsolve": {1e-3: (48, 6, 600), 1e-5: (56, 8, 1150)},
}


@dataclass
class Figure:
    """A measured figure, and the range that its target allows."""

    what: str
    value: float
    least: float | None = None
    most: float | None = None

    def __str__(self) -> str:
        if self.least is None and self.most is None:
            return f"{self.what:<68}{self.value:>10.4g}"
        met = self.value >= self.least if self.most is None else self.value <= self.most
        target = f">= {self.least:g}" if self.most is None else f"<= {self.most:g}"
        return f"{self.what:<68}{self.value:>10.4g}   {target:<10}{'met' if met else 'MISSED'}"


def ratio(one: Result, other: Result, key: str = "seconds") -> float:
    """One result over the other."""
    return one[key] / other[key]


def paper() -> Iterator[Figure]:
    """The paper's example, beside DOLFINx scripts that give the same discrete solution."""
    sides = ours("paper"), peer("paper_dolfinx.py", "tuned", 64, 2, 1000)
    run(*peer("paper_dolfinx.py", "literal", 4, 2, 2))
    (us, tuned), literal = race(*sides), run(*peer("paper_dolfinx.py", "literal", 64, 2, 1000))
    yield Figure("paper: our seconds", us["seconds"])
    yield Figure("paper: the tuned script's time over ours", ratio(tuned, us), least=10)
    yield Figure("paper: the literal script's time over ours", ratio(literal, us), least=50)
    yield Figure(
        "paper: our error against the tuned one's, relative",
        abs(ratio(us, tuned, "error") - 1),
        most=5e-4,
    )
    yield Figure(
        "paper: our peak memory over the tuned script's", ratio(us, tuned, "bytes"), most=1
    )
    (large,) = race(ours("paper", n=203, steps=300, T=300 * 0.064 / 203), rounds=2)
    growth = ratio(large, us, "stepping_seconds") / ratio(large, us, "steps")
    yield Figure("paper: a step on ten times the cells", growth, most=15)


def pulse() -> Iterator[Figure]:
    """The time to a given error."""
    found: dict[str, list[Result]] = {name: [] for name in PULSE}
    for accuracy, least in ((1e-3, (1, 1, 1)), (1e-5, (1 / 1.5, 3, 20))):
        n, degree, steps = PULSE["dg_volterra"][accuracy]
        *fast, slow = (
            peer("pulse.py", name, *PULSE[name][accuracy], "--richardson")
            for name in list(PULSE)[1:]
        )
        us, *others = *race(ours("pulse", n=n, degree=degree, steps=steps), *fast), run(*slow)
        yield Figure(f"pulse to {accuracy:g}: our seconds", us["seconds"])
        yield Figure(f"pulse to {accuracy:g}: our error", us["error"], most=accuracy)
        yield Figure(
            f"pulse to {accuracy:g}: set-up's share of our time",
            us["setup_seconds"] / us["seconds"],
        )
        for name, other, bound in zip(list(PULSE)[1:], others, least, strict=True):
            yield Figure(
                f"pulse to {accuracy:g}: {name}'s time over ours",
                ratio(other, us),
                least=round(bound, 3),
            )
        for results, result in zip(found.values(), (us, *others), strict=True):
            results.append(result)
    more = race(
        *(
            ours("pulse", n=n, degree=p, steps=k)
            for n, p, k in ((22, 7, None), (31, 9, None), (31, 11, 1200))
        ),
        rounds=2,
    )
    found["dg_volterra"] += more
    RESULTS["work_precision"] = found
    plot(found)


def plot(found: dict[str, list[Result]]) -> None:
    """The work-precision plot."""
    from matplotlib.figure import Figure as Canvas

    labels = (
        "dg_volterra, Explicit()",
        "Devito (about 1 s is symbolic set-up)",
        "DOLFINx, spectral elements",
        "NGSolve, DG",
    )
    axes = Canvas((6.5, 4.2), layout="constrained").subplots()
    for label, marker, results in zip(labels, "os^D", found.values(), strict=True):
        points = sorted((result["error"], result["seconds"]) for result in results)
        axes.loglog(*zip(*points, strict=True), marker=marker, label=label)
    axes.set(
        xlabel="relative error in L2",
        ylabel="seconds, on one core",
        title="pulse: time to a given error",
    )
    axes.invert_xaxis()
    axes.grid(alpha=0.3)
    axes.figure.legend(loc="outside lower center", ncols=2, fontsize=9)
    axes.figure.savefig(OUTPUT / "work_precision.png", dpi=110)


def steps() -> Iterator[Figure]:
    """What a step costs, from mesh to mesh."""
    same = {"n": 48, "degree": 6, "order": 2}
    short, long = (peer("pulse.py", "ngsolve", 48, 6, count) for count in (600, 1200))
    plain, rough, hp, short, long = race(
        ours("step", cell="triangle", **same),
        ours("step", cell="unstructured", random=True, **same),
        ours("step", cell="triangle", high=0.05, **same),
        short,
        long,
    )
    theirs = (long["seconds"] - short["seconds"]) / 600
    yield Figure(
        "step: ns an unknown, triangles of degree 6, order 2",
        1e9 * plain["seconds"] / plain["unknowns"],
    )
    yield Figure("step: NGSolve's over ours", theirs / plain["seconds"], least=5)
    yield Figure(
        "step: unstructured with random moduli over structured", ratio(rough, plain), most=1.3
    )
    yield Figure(
        "step: degree 6 in 5% of the cells over degree 6 in all", ratio(hp, plain), most=0.333
    )
    same = {"cell": "quadrilateral", "n": 40, "degree": 7}
    extras = {}, {"solid": True}, {"pml": 0.1}
    scalar, solid, layer, heard = race(
        *(ours("step", **same, **extra) for extra in extras), ours("listen")
    )
    yield Figure(
        "step: a solid's over the scalar one, for each unknown",
        ratio(solid, scalar) / ratio(solid, scalar, "unknowns"),
        most=2,
    )
    yield Figure("step: with 36% of the cells in a PML over without", ratio(layer, scalar))
    yield Figure("step: what 1,000 receivers add, at 100,000 unknowns", heard["added"], most=0.1)


def scaling() -> Iterator[Figure]:
    """More unknowns and more ranks, and the hardware's limits."""
    same = {"cell": "quadrilateral", "degree": 7}
    one, two, large = race(
        ours("step", n=128, **same), ours("step", 2, n=128, **same), ours("step", n=404, **same)
    )
    yield Figure(
        "scaling: ns an unknown for a step of order 4, at a million",
        1e9 * one["seconds"] / one["unknowns"],
    )
    yield Figure("scaling: 2 ranks against 1, at a million unknowns", ratio(one, two), least=1.7)
    yield Figure("scaling: a step on ten times the unknowns", ratio(large, one), most=12)
    yield Figure(
        "scaling: the memory for ten times the unknowns", ratio(large, one, "bytes"), most=12
    )
    cube = run(*ours("whole", n=44, steps=3))
    yield Figure(
        "scaling: bytes an unknown, 3D, 10.6 million unknowns",
        cube["bytes"] / cube["unknowns"],
        most=250,
    )

    command = [os.environ.get("CC", "cc"), "-O2", "-march=native", "-ffp-contract=fast"]
    subprocess.run([*command, HERE / "machine.c", "-o", OUTPUT / "machine"], check=True)
    machine, each = run(OUTPUT / "machine"), large["seconds"] / large["unknowns"]
    # docs/performance.md counts a step's bytes and operations for an unknown.
    yield Figure("machine: GB/s, reading and writing", machine["bandwidth"] / 1e9)
    yield Figure("machine: GFLOP/s", machine["flops"] / 1e9)
    yield Figure("machine: a step's share of the bandwidth", 296 / each / machine["bandwidth"])
    yield Figure("machine: a step's share of the arithmetic", 210 / each / machine["flops"])
    for side in (16, 40, 128):
        # A square of cells on each rank; a step has 4 exchanges with each of 4 neighbours.
        work, swap = each * 64 * side**2, run(*ours("message", 2, size=8 * side))["seconds"]
        yield Figure(
            f"estimate: efficiency on 1,000 ranks of {64 * side**2:,} unknowns",
            work / (work + 16 * (swap + 5e-6)),
        )


def histories() -> Iterator[Figure]:
    """The cost of memory, as the steps grow."""
    for kernel in ("fractional", "general"):
        short, middle = race(*(ours("history", kernel=kernel, steps=n) for n in (1000, 10_000)))
        long = run(*ours("history", kernel=kernel, steps=100_000))
        full = run(*ours("history", kernel=kernel, steps=10_000, history="full"))
        yield Figure(
            f"{kernel} kernel: a step of 100,000 over a step of 1,000",
            ratio(long, short) / 100,
            most=1.5,
        )
        yield Figure(f"{kernel} kernel: fields at 100,000 steps", long["history_fields"], most=80)
        yield Figure(
            f"{kernel} kernel: the full history's time over ours, 10,000 steps",
            ratio(full, middle),
            least=10,
        )


if __name__ == "__main__":
    benchmarks = {f.__name__: f for f in (paper, pulse, steps, scaling, histories)}
    if unknown := set(sys.argv[1:]) - set(benchmarks):
        sys.exit(f"no benchmark {', '.join(unknown)}; there are {', '.join(benchmarks)}")
    OUTPUT.mkdir(exist_ok=True)
    for name in sys.argv[1:] or benchmarks:
        for figure in benchmarks[name]():
            print(figure, flush=True)
            RESULTS[figure.what] = figure.value
        (OUTPUT / "benchmarks.json").write_text(json.dumps(RESULTS, indent=1))
