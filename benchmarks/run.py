"""Measure speed and memory, as ratios within one run. A missed target makes the exit status 1.

    python benchmarks/run.py [SECTION ...]
    python benchmarks/run.py --against COMMIT [SECTION or SECTION/CASE ...]

The first takes about 50 minutes, and the second ten, on a machine that does nothing else.
The figures go to output/benchmarks.json or output/against.json, and the work-precision plot to
output/work_precision.png.
"""

import argparse
import json
import os
import subprocess
import sys
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

from against import against
from cases import CASES, Case, ours
from figure import Figure
from gradient_race import gradient_race
from gradients import gradients
from launch import HERE, OUTPUT, Result, peer, race, run
from local import local
from resolve import resolve
from shots import shots
from solids import single, solids
from starting import reading, starting

RESULTS: dict[str, object] = {}

# For each accuracy: the cells along a side, the degree and the steps.
PULSE_PEERS = {
    "devito": {1e-3: (196, 16, 360), 1e-5: (270, 16, 1150)},
    "dolfinx": {1e-3: (40, 6, 400), 1e-5: (42, 8, 1150)},
    "ngsolve": {1e-3: (48, 6, 600), 1e-5: (56, 8, 1150)},
}

# For each accuracy: the least that a peer's whole time may be, over ours.
PULSE_TARGETS = {
    1e-3: {"devito": 1, "dolfinx": 1, "ngsolve": 1},
    1e-5: {"devito": 0.667, "dolfinx": 3, "ngsolve": 20},
}

# The same for Devito's compiled loop, over our stepping.
LOOP_TARGETS = {1e-3: 1, 1e-5: 1.5}


def ratio(one: Result, other: Result, key: str = "seconds") -> float:
    """One result over the other."""
    return one[key] / other[key]


def paper() -> Iterator[Figure]:
    """The paper's example, beside DOLFINx scripts that give the same discrete solution."""
    sides = ours("paper/small"), peer("paper_dolfinx.py", "tuned", 64, 2, 1000)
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
    (large,) = race(ours("paper/large"), rounds=2)
    growth = ratio(large, us, "stepping_seconds") / ratio(large, us, "steps")
    yield Figure("paper: a step on ten times the cells", growth, most=15)


def pulse() -> Iterator[Figure]:
    """The time to a given error."""
    found: dict[str, list[Result]] = {name: [] for name in ("dg_volterra", *PULSE_PEERS)}
    for accuracy, targets in PULSE_TARGETS.items():
        commands = {
            name: peer("pulse.py", name, *settings[accuracy], "--richardson")
            for name, settings in PULSE_PEERS.items()
        }
        us, devito, dolfinx = race(
            ours(f"pulse/{accuracy:g}"), commands["devito"], commands["dolfinx"]
        )
        peers = {"devito": devito, "dolfinx": dolfinx, "ngsolve": run(*commands["ngsolve"])}
        title = f"pulse to {accuracy:g}"
        yield Figure(f"{title}: our seconds", us["seconds"])
        yield Figure(f"{title}: our seconds of stepping", us["stepping_seconds"])
        yield Figure(f"{title}: our error", us["error"], most=accuracy)
        yield Figure(f"{title}: set-up's share of our time", us["setup_seconds"] / us["seconds"])
        found["dg_volterra"].append(us)
        for name, other in peers.items():
            yield Figure(f"{title}: {name}'s time over ours", ratio(other, us), least=targets[name])
            # A peer may fall a little short of the accuracy, which is in its favour.
            yield Figure(f"{title}: {name}'s error", other["error"], most=1.25 * accuracy)
            found[name].append(other)
        yield Figure(f"{title}: devito's seconds in its compiled loop", devito["loop_seconds"])
        yield Figure(
            f"{title}: devito's compiled loop over our stepping",
            devito["loop_seconds"] / us["stepping_seconds"],
            least=LOOP_TARGETS[accuracy],
        )
    more = (ours(f"pulse/{name}") for name in ("coarse", "middle", "fine"))
    found["dg_volterra"] += race(*more, rounds=2)
    RESULTS["work_precision"] = found
    plot(found)


def plot(found: dict[str, list[Result]]) -> None:
    """The work-precision plot."""
    from matplotlib.figure import Figure as Canvas

    labels = (
        "dg_volterra, Explicit()",
        "Devito, with its symbolic set-up",
        "DOLFINx, spectral elements",
        "NGSolve, DG",
    )
    axes = Canvas((6.5, 4.2), layout="constrained").subplots()
    for label, marker, results in zip(labels, "os^D", found.values(), strict=True):
        points = sorted((result["error"], result["seconds"]) for result in results)
        axes.loglog(*zip(*points, strict=True), marker=marker, label=label)
    loop = sorted((result["error"], result["loop_seconds"]) for result in found["devito"])
    axes.loglog(*zip(*loop, strict=True), "C1s--", label="Devito, its compiled loop alone")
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
    short, long = (peer("pulse.py", "ngsolve", 48, 6, count) for count in (600, 1200))
    plain, rough, hp, short, long = race(
        ours("steps/triangles"),
        ours("steps/unstructured"),
        ours("steps/hp"),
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
    names = "scalar", "solid", "fluid", "pml", "solid-pml", "receivers"
    scalar, solid, fluid, layer, solid_layer, heard = race(*(ours(f"steps/{n}") for n in names))
    yield Figure(
        "step: a solid's over the scalar one, for each unknown",
        ratio(solid, scalar) / ratio(solid, scalar, "unknowns"),
        most=2,
    )
    yield Figure("step: a fluid's over a solid's", ratio(fluid, solid), most=1.05)
    yield Figure("step: a solid's with 36% of the cells in a PML", ratio(solid_layer, solid))
    yield Figure("step: with 36% of the cells in a PML over without", ratio(layer, scalar))
    yield Figure(
        "step: what 1,000 receivers add, at 100,000 unknowns", heard["slowdown"] - 1, most=0.1
    )
    (recorded,) = race(ours("steps/records"))
    yield Figure(
        "step: what 1,000 receivers of v and pressure add, in a solid with Q",
        recorded["slowdown"] - 1,
        most=0.15,
    )


def scaling() -> Iterator[Figure]:
    """More unknowns and more ranks, and the hardware's limits."""
    one, two, large = race(
        *(ours(f"scaling/{name}") for name in ("one-rank", "two-ranks", "large"))
    )
    yield Figure(
        "scaling: ns an unknown for a step of order 4, at a million",
        1e9 * one["seconds"] / one["unknowns"],
    )
    yield Figure("scaling: 2 ranks against 1, at a million unknowns", ratio(one, two), least=1.8)
    yield Figure("scaling: a step on ten times the unknowns", ratio(large, one), most=12)
    yield Figure(
        "scaling: the memory for ten times the unknowns", ratio(large, one, "bytes"), most=12
    )
    cube = run(*ours("scaling/cube"))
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
        work = each * 64 * side**2
        swap = run(*Case("message", {"size": 8 * side}, ranks=2).command())["seconds"]
        yield Figure(
            f"estimate: efficiency on 1,000 ranks of {64 * side**2:,} unknowns",
            work / (work + 16 * (swap + 5e-6)),
        )


def histories() -> Iterator[Figure]:
    """The cost of memory, as the steps grow."""
    for kernel in ("fractional", "general"):
        short, middle = race(*(ours(f"histories/{kernel}-{n}") for n in (1000, 10_000)))
        long = run(*ours(f"histories/{kernel}-100000"))
        full = run(*ours(f"histories/{kernel}-full"))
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


SECTIONS = {
    section.__name__: section
    for section in (
        paper,
        pulse,
        steps,
        solids,
        single,
        local,
        resolve,
        shots,
        gradients,
        scaling,
        histories,
        starting,
        reading,
    )
} | {"race": gradient_race}


def report(figures: Iterable[Figure], file: Path) -> None:
    """Print and save the figures as they come, and then exit with the missed ones, if any."""
    missed = []
    for figure in figures:
        print(figure, flush=True)
        RESULTS[figure.what] = figure.value
        file.write_text(json.dumps(RESULTS, indent=1))
        if not figure.met:
            missed.append(figure)
    file.write_text(json.dumps(RESULTS, indent=1))
    if missed:
        sys.exit("\n".join(["Missed targets:", *map(str, missed)]))


def main() -> None:
    """Run what the command line asks for."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help="what to run; by default all")
    parser.add_argument("--against", metavar="COMMIT", help="race the working tree against this")
    parser.add_argument(
        "--minutes", type=float, default=10, help="how long a race may take (%(default)s)"
    )
    options = parser.parse_intermixed_args()
    is_race = options.against is not None
    known = [*SECTIONS, *CASES] if is_race else list(SECTIONS)
    for name in options.names:
        if name not in known:
            parser.error(f"no benchmark {name}; there are {', '.join(known)}")
    chosen = options.names or list(SECTIONS)

    OUTPUT.mkdir(exist_ok=True)
    if is_race:
        cases = [name for name in CASES if name in chosen or name.split("/")[0] in chosen]
        report(against(options.against, cases, options.minutes), OUTPUT / "against.json")
    else:
        report(chain.from_iterable(SECTIONS[name]() for name in chosen), OUTPUT / "benchmarks.json")


if __name__ == "__main__":
    main()
