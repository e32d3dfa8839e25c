"""What a misfit with its gradient costs, over the misfit alone, in time and in memory.

    python benchmarks/gradients.py '{"kind": "marine"}'

That times one survey and prints one line of JSON. Each evaluation is of a new model, as in an
inversion.
"""

import json
import sys
import time
from collections.abc import Iterator
from typing import Any

from figure import Figure
from launch import HERE, Result, run

SURVEYS = {
    "scalar": "speed and loss, scalar, PML",
    "lossless": "speed alone, scalar, no loss",
    "marine": "speeds and Q, water over rock",
    "density": "the same and the density",
    "cube": "speeds and Q, a 3D solid",
}
_WHOLE_RUN = 4e9
"""The bytes in which each survey's whole run fits."""


def _survey(kind: str) -> tuple[Any, list[Any], Any, dict[str, Any]]:
    """The problem, its controls, a shot without observations, and the other arguments."""
    from mpi4py import MPI  # noqa: F401

    import numpy as np
    from dolfinx import fem

    import dg_volterra as dgv

    def field(mean: float) -> Any:
        function = fem.Function(fem.functionspace(msh, ("DG", 0)))
        function.interpolate(lambda x: mean * (1 + 0.05 * np.sin(x[0] / 300 + x[1] / 200)))
        controls.append(function)
        return function

    controls: list[Any] = []
    wavelet, loss = dgv.ricker(5, 0.24), {"frequency": 5, "band": (1, 15), "terms": 3}
    if kind in ("scalar", "lossless"):
        msh = dgv.layered_mesh([0, -4800], x=(-2400, 2400), size=100)
        kernel, edge = None, dgv.Absorbing()
        if kind == "scalar":
            kernel = dgv.Prony([field(0.03) for _ in range(3)], [0.01, 0.03, 0.1])
            edge = dgv.PML(400)
        problem = dgv.Problem(msh, A=field(2000) ** 2, B=kernel, bcs=[edge])
        line = np.linspace((-1800, -3700), (1800, -3700), 100)
        shot = dgv.Shot(dgv.PointSource((30, -510), wavelet), line)
        return problem, controls, shot, {"degree": 5, "T": 2.5}
    if kind == "cube":
        msh = dgv.layered_mesh([0, -1600], x=(-1000, 1000), y=(-1000, 1000), size=200)
    else:
        msh = dgv.layered_mesh([0, -500, -2000], x=(-3000, 3000), size=100)
    rho = field(2200) if kind == "density" else 2200
    rock = dgv.Material(rho=rho, vp=field(3000), vs=field(1700), Qp=field(70), Qs=field(40), **loss)
    if kind == "cube":
        sides = [dgv.Absorbing(side) for side in ("xmin", "xmax", "ymin", "ymax", "zmin")]
        problem = dgv.Problem(msh, material=rock, bcs=[dgv.Neumann("zmax"), *sides])
        patch = np.mgrid[-900:900:10j, -900:900:10j, 0:0:1j].reshape(3, -1).T
        shot = dgv.Shot(dgv.PointSource((20, 30, -250), lambda t: [0, 0, wavelet(t)]), patch)
        return problem, controls, shot, {"degree": 4, "T": 1.2, "record": "v"}
    water = dgv.Material(rho=1000, vp=1500, vs=0)
    bcs = [dgv.Neumann("ymax"), dgv.PML(400, ["xmin", "xmax", "ymin"])]
    problem = dgv.Problem(msh, material={1: water, 2: rock}, bcs=bcs)
    airgun = dgv.PointSource((-1000, -30), lambda t: wavelet(t) * np.eye(2))
    shot = dgv.Shot(airgun, np.linspace((-900, -20), (1000, -20), 100))
    return problem, controls, shot, {"degree": 4, "T": 2.5, "record": "pressure"}


def side(kind: str, memory: float | None = None, longer: int = 1, rounds: int = 4) -> Result:
    """The least seconds of each kind of evaluation. The first gradient fills the caches."""
    import numpy as np

    import dg_volterra as dgv

    problem, controls, shot, options = _survey(kind)
    options |= {"T": longer * options["T"], "sampling": 0.004, "method": dgv.Explicit()}
    shape = round(options["T"] / 0.004) + 1, len(shot.receivers), *[3] * (kind == "cube")
    silence = dgv.Shot(shot.sources, shot.receivers, np.zeros(shape))
    objective = dgv.Objective(problem, controls, [silence], memory=memory, **options)
    objective(objective.x)

    def seconds(evaluate: Any) -> float:
        began = time.process_time()
        evaluate(0.999 * objective.x)
        return time.process_time() - began

    times = [(seconds(objective.value), seconds(objective)) for _ in range(rounds)]
    value, both = np.min(times, axis=0) if times else (0, 0)
    return {"value": value, "seconds": both, "steps": round(options["T"] / objective.dt)}


def gradients() -> Iterator[Figure]:
    """A value with its gradient over a value, and the memory of ten times the steps."""

    def ours(**arguments: Any) -> Result:
        return run(sys.executable, HERE / "gradients.py", json.dumps(arguments))

    for kind, title in SURVEYS.items():
        recomputed, whole = ours(kind=kind), ours(kind=kind, memory=_WHOLE_RUN)
        yield Figure(f"gradients: {title}: seconds of a value", recomputed["value"])
        for name, result, most in (("by default", recomputed, 4), ("stored whole", whole, 3)):
            ratio = result["seconds"] / result["value"]
            yield Figure(f"gradients: {title}: over that, {name}", ratio, most=most)
    short, long = (ours(kind="scalar", longer=longer, rounds=0) for longer in (1, 10))
    what = f"gradients: memory of {long['steps']} steps over that of {short['steps']}"
    yield Figure(what, long["bytes"] / short["bytes"], most=2)


if __name__ == "__main__":
    print(json.dumps(side(**json.loads(sys.argv[1]))))
