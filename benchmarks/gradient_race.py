"""A misfit with its gradient, by `Objective` and by Devito, to the same accuracy.

    python benchmarks/gradient_race.py '{"n": 23, "degree": 7, "steps": 480}'

That runs our side and prints one line of JSON. `peers/gradient.py` has the problem, and the peer.
"""

import json
import math
import sys
import time
from collections.abc import Iterator

from figure import Figure
from launch import HERE, Command, Result, peer, run

ACCURACY = 1e-3

# The fastest of a small search that reach it. Devito's are the cells along a side, the order and
# the steps. Its stride samples the forward field twice in the wavelet's shortest period.
OURS = {"n": 23, "degree": 7, "steps": 480}
DEVITO, STRIDE = (120, 20, 660), 8

# Each side again, with errors near 1e-5.
OURS_CONVERGED = {"n": 24, "degree": 10, "steps": 1200, "model_degree": 5}
DEVITO_CONVERGED, STRIDE_CONVERGED = (260, 24, 3000), 18


def side(
    n: int, degree: int, steps: int, memory: float | None = None, model_degree: int = 3
) -> Result:
    """The CPU time of the set-up with a first gradient, and of a further one at another model."""
    from mpi4py import MPI

    import numpy as np
    from dolfinx import fem, mesh
    from peers import gradient as data

    import dg_volterra as dgv

    observed = data.observations()
    began = time.process_time()
    msh = mesh.create_unit_square(MPI.COMM_SELF, n, n, mesh.CellType.quadrilateral)
    m = fem.Function(fem.functionspace(msh, ("Q", model_degree)))
    m.interpolate(lambda x: data.model(x[0], x[1]))
    problem = dgv.Problem(msh, rho=m, B=dgv.Prony(data.G, data.TAU))
    source = dgv.PointSource(data.SOURCE, dgv.ricker(data.F0, data.DELAY))
    shot = dgv.Shot(source, data.RECEIVERS, observed(np.linspace(0, data.T, steps + 1)))
    options = {"degree": degree, "T": data.T, "steps": steps, "method": dgv.Explicit()}
    with dgv.Objective(problem, m, shot, memory=memory, **options) as objective:
        value, gradient = objective(objective.x)
        first = time.process_time()
        objective(1.001 * objective.x)
        further = time.process_time() - first
    x, y, _ = m.function_space.tabulate_dof_coordinates().T
    report = {"seconds": first - began, "further_seconds": further, "value": value}
    return report | {"slopes": (data.bumps(x, y) @ gradient).tolist()}


def _ours(settings: Result) -> Command:
    return [sys.executable, HERE / "gradient_race.py", json.dumps(settings)]


def _devito(settings: tuple[int, int, int], stride: int) -> Command:
    return peer("gradient.py", "devito", *settings, "--richardson", "--stride", stride)


def _best(*commands: Command) -> list[Result]:
    """Of three turns, each command's least of each time, and of its peak memory."""
    turns = [[run(*command) for command in commands] for _ in range(3)]
    return [
        own[0] | {key: min(each[key] for each in own) for key in own[0] if key != "slopes"}
        for own in zip(*turns, strict=True)
    ]


def _error(result: Result, reference: Result) -> float:
    return math.dist(result["slopes"], reference["slopes"]) / math.hypot(*reference["slopes"])


def gradient_race() -> Iterator[Figure]:
    """The time to a gradient of a given error. The times have no target."""
    reference = run(*_devito(DEVITO_CONVERGED, STRIDE_CONVERGED))
    converged = run(*_ours(OURS_CONVERGED))
    difference = abs(converged["value"] / reference["value"] - 1)
    yield Figure("race: the converged misfits differ by", difference, most=1e-4)
    yield Figure("race: the converged gradients differ by", _error(converged, reference), most=1e-4)

    pairs = {
        "stored whole": (_ours(OURS | {"memory": 1e9}), _devito(DEVITO, 1)),
        "in less memory": (_ours(OURS | {"memory": 7e7}), _devito(DEVITO, STRIDE)),
    }
    for way, commands in pairs.items():
        us, devito = _best(*commands)
        title = f"race, {way}"
        for whose, result in ("our", us), ("devito's", devito):
            yield Figure(f"{title}: {whose} error", _error(result, reference), most=ACCURACY)
            yield Figure(f"{title}: {whose} seconds", result["seconds"])
            yield Figure(f"{title}: {whose} peak MB", result["bytes"] / 1e6)
        yield Figure(f"{title}: our seconds for a further gradient", us["further_seconds"])
        yield Figure(f"{title}: devito's seconds in its compiled loops", devito["loop_seconds"])
        yield Figure(f"{title}: devito's time over ours", devito["seconds"] / us["seconds"])
        yield Figure(
            f"{title}: devito's compiled loops over our further gradient",
            devito["loop_seconds"] / us["further_seconds"],
        )


if __name__ == "__main__":
    print(json.dumps(side(**json.loads(sys.argv[1]))))
