"""Local steps against global ones, on meshes as Gmsh makes them.

    python benchmarks/local.py basin '{"cell": "tri", "local": true}'

That runs one side and prints one line of JSON. A time covers set-up and stepping.

Each mesh in `basins/` is a soft basin in rock, under a free surface. The 2D ones have a small
tunnel, whose cells set the global step. Beside each mesh lie the traces of a finer run, against
which both sides' errors are measured. This makes one of them again, in a few minutes:

    python benchmarks/local.py reference '{"cell": "tri"}' > benchmarks/basins/basin_tri.json
"""

import json
import sys
import time
from collections.abc import Iterator
from timeit import timeit
from typing import Any, NamedTuple

from figure import Figure
from launch import HERE, Command, Result, race, run


class Basin(NamedTuple):
    """A mesh's degree, its shot, and the gain that local steps are to reach on it."""

    degree: int
    peak: float
    T: float
    source: tuple[float, ...]
    receivers: list[tuple[float, ...]]
    target: float


# The waves cross the tunnel, at x = 6,900, on their way into the basin.
_SHOT_2D = 3, 1.2, (7100, -300), [(6900, -40), (6700, 0), (5500, 0), (5350, -60)]
_SHOT_3D = 0.8, 4, (3100, 2900, -900), [(3000, 3000, 0), (1800, 2500, 0), (4900, 4900, 0)]
BASINS = {
    "tri": Basin(4, *_SHOT_2D, target=15),
    "quad": Basin(5, *_SHOT_2D, target=15),
    "tet": Basin(3, *_SHOT_3D, target=1.4),
}


def _problem(cell: str) -> Any:
    """An explosion, with three terms for Q and with absorbing sides."""
    import numpy as np

    import dg_volterra as dgv

    given, msh = BASINS[cell], dgv.read_mesh(HERE / "basins" / f"basin_{cell}.msh")
    dim = len(given.source)
    loss: Any = {"frequency": 1, "band": (0.1, 10), "terms": 3}
    material = {
        "basin": dgv.Material(rho=2000, vp=1800, vs=700, Qp=60, Qs=30, **loss),
        "rock": dgv.Material(rho=2600, vp=5000, vs=2900, Qp=300, Qs=200, **loss),
    }
    sides = ["xmin", "xmax", "ymin", "ymax", "zmin"][: 2 * dim - 1]
    bcs = [*map(dgv.Absorbing, sides), dgv.Neumann()]
    wavelet = dgv.ricker(given.peak, 1.2 / given.peak)
    source = dgv.PointSource(given.source, lambda t: wavelet(t) * np.eye(dim))
    return dgv.Problem(msh, material=material, bcs=bcs, sources=[source])


def basin(cell: str, local: bool, order: int = 4, **changes: Any) -> Result:
    """One side's run, with any `changes` to the arguments of `solve`."""
    import dg_volterra as dgv

    given, problem = BASINS[cell], _problem(cell)
    options = {"degree": given.degree, "T": given.T, "sampling": 0.05 / given.peak} | changes
    solve, method = dgv.solve, dgv.Explicit(order, local=local)  # A name's first use imports it.
    began = time.perf_counter()
    found = solve(problem, method=method, receivers=given.receivers, **options)
    return found.stats | {"seconds": time.perf_counter() - began, "traces": found.traces.tolist()}


def reference(cell: str) -> Result:
    """The traces at a higher degree, and at a step that is shorter than even that one needs."""
    import dg_volterra as dgv

    given = BASINS[cell]
    degree = given.degree + (1 if cell == "tet" else 2)
    with dgv.Solver(_problem(cell), degree=degree, method=dgv.Explicit(local=True)) as solver:
        steps = round(1.5 * given.T / solver.dt)
    traces = basin(cell, True, degree=degree, steps=steps)["traces"]
    rounded = [[[float(f"{u:.8e}") for u in point] for point in sample] for sample in traces]
    return {"degree": degree, "steps": steps, "traces": rounded}


def ceiling(cell: str) -> Result:
    """The gain of local steps whose only cost is the small cells' own products.

    For each number n, the long step is the longest that the mesh allows without its n stiffest
    cells. Lanczos's method measures that. A cell whose eigenvalue is y times too large needs more
    than √y − 1 further products, by Markov's inequality, and it is charged no more. Its neighbours,
    the copying and the levels' set-up are free. A further product has no memory and no updates, so
    its cost is measured apart.
    """
    import numpy as np

    import dg_volterra as dgv
    from dg_volterra.operators.operator import NOTHING
    from dg_volterra.stepping.limits import largest_eigenvalue_of

    given, problem = BASINS[cell], _problem(cell)
    began = time.perf_counter()
    with dgv.Solver(problem, degree=given.degree, method=dgv.Explicit()) as solver:
        set_up, steps = time.perf_counter() - began, given.T / solver.dt
        simulation = solver._simulation
        operator, estimates = simulation.dynamics.operator, simulation.medium.cell_eigenvalues
        u, out = simulation.stepper.zeros(), simulation.stepper.zeros()
        works = solver.step, lambda: operator.accelerate(u, NOTHING, out, 1)
        step, product = np.median(
            [[timeit(work, number=1) for work in works] for _ in range(20)], 0
        )
        largest, gains = largest_eigenvalue_of(operator), {}
        for threshold in np.quantile(estimates, 1 - 0.5 ** np.arange(0.5, 6, 0.5)):
            ratio = np.sqrt(largest / largest_eigenvalue_of(operator, estimates <= threshold))
            further = np.ceil(np.sqrt(estimates / threshold)).mean() - 1
            seconds = set_up + steps / ratio * (step + 2 * further * product)
            gains[f"{ratio:.1f}"] = round((set_up + steps * step) / seconds, 2)
    return {"gain": max(gains.values()), "by the ratio of the steps": gains}


def square(n: int, local: bool, refinements: int = 0) -> Result:
    """The time of stepping for a unit of time, on quadrilaterals of degree 7.

    Each refinement halves the cells near one corner, so that one rank owns all the small ones.
    """
    import numpy as np
    from workloads import PRONY, box, gaussian, timed

    import dg_volterra as dgv

    msh = box("quadrilateral", n)
    for i in range(refinements):
        msh = dgv.refine(msh, lambda x, radius=0.12 / 2**i: np.hypot(x[0], x[1]) < radius)
    problem = dgv.Problem(msh, B=PRONY, u0=gaussian(msh, 0.2))
    with dgv.Solver(problem, degree=7, method=dgv.Explicit(local=local)) as solver:
        found = timed(solver, 2)
    return found | {"seconds": found["seconds"] / found["dt"]}


def _command(workload: str, ranks: int = 1, **arguments: Any) -> Command:
    launcher = ["mpirun", "-n", ranks] if ranks > 1 else []
    return [*launcher, sys.executable, HERE / "local.py", workload, json.dumps(arguments)]


def _error(result: Result, reference: Result) -> float:
    """The largest relative error in L2 of any receiver's trace."""
    import numpy as np

    found, true = np.array(result["traces"]), np.array(reference["traces"])
    return (np.linalg.norm(found - true, axis=(0, 2)) / np.linalg.norm(true, axis=(0, 2))).max()


def local() -> Iterator[Figure]:
    """What local steps gain, what they cost where they gain nothing, and how they scale."""
    for cell, given in BASINS.items():
        finer = json.loads((HERE / "basins" / f"basin_{cell}.json").read_text())
        run(*_command("basin", cell=cell, local=True, T=0.06 / given.peak))  # It fills the caches.
        ours, plain = (run(*_command("basin", cell=cell, local=flag)) for flag in (True, False))
        title, error = f"local: basin_{cell}", _error(plain, finer)
        yield Figure(f"{title}: seconds", ours["seconds"])
        yield Figure(f"{title}: the long step over the global one", ours["dt"] / plain["dt"])
        yield Figure(
            f"{title}: the global run's time over ours",
            plain["seconds"] / ours["seconds"],
            least=given.target,
        )
        yield Figure(
            f"{title}: the same, of the stepping alone",
            plain["stepping_seconds"] / ours["stepping_seconds"],
        )
        yield Figure(f"{title}: the global run's error, against a higher degree", error)
        yield Figure(f"{title}: our error over that", _error(ours, finer) / error, most=1.5)
        if cell == "quad":
            best = run(*_command("ceiling", cell=cell))["gain"]
            yield Figure(f"{title}: the gain if only the small cells' own products counted", best)

    ours, plain = race(*(_command("square", n=40, local=flag) for flag in (True, False)))
    yield Figure(
        "local: on a uniform mesh, over global steps", ours["seconds"] / plain["seconds"], most=1.05
    )
    one, two = race(*(_command("square", n, n=124, local=True, refinements=4) for n in (1, 2)))
    yield Figure(
        "local: 2 ranks against 1, at a million unknowns",
        one["seconds"] / two["seconds"],
        least=1.6,
    )


if __name__ == "__main__":
    workloads = {work.__name__: work for work in (basin, reference, ceiling, square)}
    result = workloads[sys.argv[1]](**json.loads(sys.argv[2]))
    if sys.modules["mpi4py.MPI"].COMM_WORLD.rank == 0:
        print(json.dumps(result))
