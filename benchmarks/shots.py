"""What a further shot of `solve_shots` costs, over its stepping.

    python benchmarks/shots.py '{"kind": "marine"}'

That runs one survey and prints one line of JSON. A further shot's time is what the whole call
takes for more shots than for one, so it includes their checks and their results.
"""

import json
import sys
import time
from collections.abc import Iterator
from typing import Any

from figure import Figure
from launch import HERE, Result, run

SURVEYS = {
    "small": "scalar, 26,000 unknowns, 100 receivers",
    "marine": "water over rock, 200 moving receivers, sampled",
    "cube": "a 3D solid, 400 receivers, sampled",
}
_FURTHER = 4


def _survey(kind: str) -> tuple[Any, list[Any], dict[str, Any]]:
    """The problem, the shots and the other arguments. In T, the waves cross the model once."""
    import numpy as np

    import dg_volterra as dgv

    wavelet, along = dgv.ricker(5, 0.24), np.linspace(-0.5, 0.5, 1 + _FURTHER)
    loss = {"frequency": 5, "band": (1, 15), "terms": 3}
    if kind == "small":
        msh = dgv.layered_mesh([0, -3200], x=(-1600, 1600), size=100)
        problem = dgv.Problem(msh, A=2000.0**2, B=dgv.Prony(0.05, 0.03), bcs=[dgv.PML(400)])
        line = np.linspace((-1100, -2700), (1100, -2700), 100)
        fired = [dgv.Shot(dgv.PointSource((2000 * s, -510), wavelet), line) for s in along]
        return problem, fired, {"degree": 4, "T": 2}
    if kind == "marine":
        msh = dgv.layered_mesh([0, -500, -2000], x=(-3000, 3000), size=100)
        water = dgv.Material(rho=1000, vp=1500, vs=0)
        rock = dgv.Material(rho=2200, vp=3000, vs=1700, Qp=80, Qs=40, **loss)
        bcs = [dgv.Neumann("ymax"), dgv.PML(400, ["xmin", "xmax", "ymin"])]
        problem = dgv.Problem(msh, material={1: water, 2: rock}, bcs=bcs)
        streamer = np.linspace((100, -20), (2000, -20), 200)
        fired = [
            dgv.Shot(
                dgv.PointSource((x, -30), lambda t: wavelet(t) * np.eye(2)),
                np.add(streamer, (x, 0)),
            )
            for x in 1000 * along
        ]
        options = {"record": ["pressure", "v"], "sampling": 0.004}
        return problem, fired, {"degree": 4, "T": 2.5} | options
    msh = dgv.layered_mesh([0, -1600], x=(-1000, 1000), y=(-1000, 1000), size=200)
    rock = dgv.Material(rho=2200, vp=3000, vs=1700, Qp=80, Qs=40, **loss)
    sides = [dgv.Absorbing(side) for side in ("xmin", "xmax", "ymin", "ymax", "zmin")]
    problem = dgv.Problem(msh, material=rock, bcs=[dgv.Neumann("zmax"), *sides])
    patch = np.mgrid[-900:900:20j, -900:900:20j, 0:0:1j].reshape(3, -1).T
    fired = [
        dgv.Shot(dgv.PointSource((1000 * s, 30, -250), lambda t: [0, 0, wavelet(t)]), patch)
        for s in along
    ]
    return problem, fired, {"degree": 4, "T": 1.2, "record": "v", "sampling": 0.004}


def side(kind: str) -> Result:
    """One shot and all of them, in turns. The set-up varies by as much as a shot's share."""
    import dg_volterra as dgv

    problem, fired, options = _survey(kind)

    def beside_stepping(count: int) -> tuple[float, list[Any]]:
        began = time.perf_counter()
        found = dgv.solve_shots(problem, fired[:count], method=dgv.Explicit(), **options)
        seconds = time.perf_counter() - began
        return seconds - sum(each.stats["stepping_seconds"] for each in found), found

    turns = [(beside_stepping(1), beside_stepping(len(fired))) for _ in range(3)]
    of_one = min(seconds for (seconds, _), _ in turns)
    of_all, found = min((whole for _, whole in turns), key=lambda timed: timed[0])
    stepping = sum(each.stats["stepping_seconds"] for each in found[1:]) / _FURTHER
    return found[0].stats | {"seconds": stepping, "further": (of_all - of_one) / _FURTHER}


def shots() -> Iterator[Figure]:
    """A further shot over its stepping."""
    for kind, title in SURVEYS.items():
        result = run(sys.executable, HERE / "shots.py", json.dumps({"kind": kind}))
        yield Figure(f"shots: {title}: seconds of stepping", result["seconds"])
        yield Figure(
            f"shots: {title}: a further one over that",
            1 + result["further"] / result["seconds"],
            most=1.05,
        )


if __name__ == "__main__":
    print(json.dumps(side(**json.loads(sys.argv[1]))))
