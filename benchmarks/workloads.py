"""Our side of each benchmark, through the public interface. Prints one line of JSON.

    python benchmarks/workloads.py NAME '{"argument": value, ...}'

A time covers the mesh, set-up and stepping, but not imports or measuring the error.
"""

import json
import os
import sys
import time
from typing import Any

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh

import dg_volterra as dgv

COMM = MPI.COMM_WORLD
PRONY = dgv.Prony([0.02] * 3, [0.002, 0.02, 0.2])

type Result = dict[str, Any]


def box(cell: str, n: int) -> mesh.Mesh:
    """The unit square or cube, or for "unstructured" as many triangles between random points."""
    if cell.endswith("hedron"):
        return mesh.create_unit_cube(COMM, n, n, n, mesh.CellType[cell])
    if cell != "unstructured":
        return mesh.create_unit_square(COMM, n, n, mesh.CellType[cell])
    from scipy.spatial import Delaunay

    rng, x = np.random.default_rng(0), np.indices((n + 1, n + 1)).reshape(2, -1).T / n
    x += rng.uniform(-0.35, 0.35, x.shape) / n * ((x > 0) & (x < 1))
    x = rng.permutation(x)
    cells = rng.permutation(Delaunay(x).simplices).astype(np.int64)
    return mesh.create_mesh(
        COMM, cells, basix.ufl.element("Lagrange", "triangle", 1, shape=(2,)), x
    )


def gaussian(msh: mesh.Mesh, width: float) -> Any:
    """A Gaussian in the middle."""
    return ufl.exp(-sum((x - 0.5) ** 2 for x in ufl.SpatialCoordinate(msh)) / (2 * width**2))


def paper(n: int = 64, steps: int = 1000, T: float = 1) -> Result:
    """The paper's example."""
    began = time.perf_counter()
    msh = box("triangle", n)
    x = ufl.SpatialCoordinate(msh)
    S = ufl.sin(ufl.pi * x[0]) * ufl.sin(ufl.pi * x[1])
    problem = dgv.Problem(
        msh,
        B=lambda t, s: ufl.exp(t - s),
        f=lambda t: ufl.exp(t) * (1 + 2 * ufl.pi**2 * (1 + t)) * S,
        u0=S,
        u1=S,
    )
    found = dgv.solve(problem, degree=2, T=T, steps=steps, flux=dgv.Flux())
    seconds = time.perf_counter() - began
    square = fem.assemble_scalar(fem.form((found.u - np.exp(T) * S) ** 2 * ufl.dx(degree=10)))
    return found.stats | {"seconds": seconds, "error": square**0.5}


def pulse(n: int, degree: int, steps: int | None = None, error: bool = True) -> Result:
    """A Gaussian that spreads under the scalar equation, with three Prony terms."""
    from peers import pulse as data

    began = time.perf_counter()
    msh = box("quadrilateral", n)
    problem = dgv.Problem(msh, B=dgv.Prony(data.G, data.TAU), u0=gaussian(msh, data.WIDTH))
    found = dgv.solve(problem, degree=degree, T=data.T, steps=steps, method=dgv.Explicit())
    result = found.stats | {"seconds": time.perf_counter() - began}
    if not error:  # Measuring it takes more time and memory than the run.
        return result
    points, weights = basix.make_quadrature(basix.CellType.quadrilateral, 2 * degree + 4)
    cells = np.arange(n * n, dtype=np.int32)
    x, u = (
        fem.Expression(e, points).eval(msh, cells) for e in (ufl.SpatialCoordinate(msh), found.u)
    )
    truth = data.exact(x[..., 0], x[..., 1])
    square = ((u - truth) ** 2 @ weights).sum() / (truth**2 @ weights).sum()
    return result | {"error": square**0.5}


def step(
    cell: str,
    n: int,
    degree: int,
    order: int = 4,
    high: float = 0,
    random: bool = False,
    solid: bool = False,
    shear: float = 1,
    pml: float = 0,
    seconds: float = 2.0,
) -> Result:
    """The median time of a step, with three Prony terms.

    Args:
        cell: As for `box`.
        n: The cells along a side.
        degree: The degree.
        order: The method's order.
        high: If given, the share of the area, in a disc, that has `degree`; the rest has 2.
        random: Whether each cell has a modulus of its own.
        solid: Whether u is a vector.
        shear: Its shear modulus, which is 0 for a fluid.
        pml: The width of a layer on all sides.
        seconds: For how long to take steps.
    """
    msh, rng = box(cell, n), np.random.default_rng(0)
    A, u0, dim = 1.0, gaussian(msh, 0.2), msh.topology.dim
    if random:
        A = fem.Function(fem.functionspace(msh, ("DG", 0)))
        A.x.array[:] = rng.uniform(0.5, 1.5, len(A.x.array))
    if solid:
        A, u0 = dgv.Isotropic(2, shear), ufl.as_vector([u0] * dim)

    def degrees(x: np.ndarray) -> np.ndarray:
        return np.where(np.pi * ((x[0] - 0.5) ** 2 + (x[1] - 0.5) ** 2) < high, degree, 2)

    with dgv.Solver(
        dgv.Problem(msh, A=A, B=PRONY, u0=u0, bcs=[dgv.PML(pml)] if pml else []),
        degree=degrees if high else degree,
        method=dgv.Explicit(order),
    ) as solver:
        return timed(solver, seconds)


def rock(
    cell: str, n: int, degree: int, given: str = "moduli", seconds: float = 3.0, **method: Any
) -> Result:
    """The median time of a step of order 4 in a solid with Qp and Qs, held by three terms.

    Args:
        cell: As for `box`.
        n: The cells along a side.
        degree: The degree.
        given: "moduli" for A and B; or a `Material` that is "constant", or one whose speeds and Q
            are "varying" inside the cells.
        seconds: For how long to take steps.
        method: Options for `Explicit`.
    """
    msh = box(cell, n)
    loss = {"band": (1, 30), "terms": 3}
    if given == "moduli":
        A = dgv.Isotropic.from_speeds(vp=2, vs=1, rho=1)
        medium = {"A": A, "B": dgv.Isotropic.from_quality(Qp=60, Qs=30, **loss)}
    else:
        f = {"constant": 1, "varying": 1 + sum(ufl.SpatialCoordinate(msh)) / 10}[given]
        speeds = {"rho": 1, "vp": 2 * f, "vs": f, "frequency": 5}
        medium = {"material": dgv.Material(Qp=60 * f, Qs=30 * f, **speeds, **loss)}
    problem = dgv.Problem(msh, u0=ufl.as_vector([gaussian(msh, 0.2)] * msh.topology.dim), **medium)
    with dgv.Solver(problem, degree=degree, method=dgv.Explicit(**method)) as solver:
        return timed(solver, seconds)


def timed(solver: dgv.Solver, seconds: float) -> Result:
    """Its stats, with the median time of the steps that it takes in about so many seconds."""
    times: list[float] = []
    while COMM.bcast(len(times) < 5 or sum(times) < seconds):
        began = time.perf_counter()
        solver.step()
        times.append(time.perf_counter() - began)
    return solver.stats | {"seconds": float(np.median(times))}


def listen(n: int = 40, degree: int = 7, receivers: int = 1000) -> Result:
    """What receivers add to a step. Two solvers take turns, so that both see the same machine."""
    msh, points = box("quadrilateral", n), np.random.default_rng(0).random((receivers, 2))
    problem = dgv.Problem(msh, B=PRONY, u0=gaussian(msh, 0.2))
    solvers = [
        dgv.Solver(problem, degree=degree, method=dgv.Explicit(), receivers=x)
        for x in (None, points)
    ]
    without, heard = _step_times(solvers, rounds=100)
    return {"seconds": float(np.median(heard)), "slowdown": float(np.median(heard / without))}


def record(n: int = 40, degree: int = 7, receivers: int = 1000, pairs: int = 7) -> Result:
    """The same for the velocity and the pressure, in a solid with Q.

    The time to read the records at the end, where the pressure is found, counts too. Where a
    solver's fields lie in memory moves its speed by some percent, so this is a median of pairs.
    """
    msh, points = box("quadrilateral", n), np.random.default_rng(0).random((receivers, 2))
    problem = dgv.Problem(
        msh,
        A=dgv.Isotropic.from_speeds(vp=2, vs=1, rho=1),
        B=dgv.Isotropic.from_quality(Qp=60, Qs=30, band=(1, 30), terms=3),
        u0=ufl.as_vector([gaussian(msh, 0.2)] * 2),
    )
    options: Any = {"degree": degree, "method": dgv.Explicit(), "record": ["v", "pressure"]}
    seconds, slowdowns = [], []
    for _ in range(pairs):
        with (
            dgv.Solver(problem, **options) as plain,
            dgv.Solver(problem, receivers=points, **options) as listening,
        ):
            without, heard = _step_times([plain, listening], rounds=15)
            began = time.perf_counter()
            steps = len(listening.records["pressure"]) - 1
            heard += (time.perf_counter() - began) / steps
        seconds.append(np.median(heard))
        slowdowns.append(np.median(heard / without))
    return {"seconds": float(np.median(seconds)), "slowdown": float(np.median(slowdowns))}


def _step_times(solvers: list[dgv.Solver], rounds: int) -> np.ndarray:
    """For each solver and round, the median time of the ten steps that it takes in its turn."""
    times = np.zeros((rounds, len(solvers), 10))
    for index in np.ndindex(times.shape):
        began = time.perf_counter()
        solvers[index[1]].step()
        times[index] = time.perf_counter() - began
    return np.median(times, axis=2).T


def whole(n: int, steps: int) -> Result:
    """A whole explicit run on hexahedra of degree 4, with its four fields: for the peak memory."""
    msh = box("hexahedron", n)
    problem = dgv.Problem(msh, B=PRONY, u0=gaussian(msh, 0.1))
    return dgv.solve(
        problem, degree=4, T=steps * 0.02 / n, steps=steps, method=dgv.Explicit()
    ).stats


def history(
    kernel: str, steps: int, history: str = "auto", n: int = 12, stop: int | None = None
) -> Result:
    """The paper's scheme, with a kernel that is singular or that is not a convolution.

    With `stop`, it is set up for all the steps but takes only that many.
    """
    began = time.perf_counter()
    msh = box("triangle", n)
    B = (
        dgv.FractionalZener(0.5, 0.1, 0.5)
        if kernel == "fractional"
        else lambda t, s: ufl.cos(t + 2 * s) / (1 + t * s)
    )
    method = dgv.Implicit(history=history, tolerance=1e-8)
    problem = dgv.Problem(msh, B=B, u0=gaussian(msh, 0.1))
    if stop is None:
        stats = dgv.solve(problem, degree=2, T=1, steps=steps, method=method).stats
    else:
        with dgv.Solver(problem, degree=2, dt=1 / steps, T=1, method=method) as solver:
            for _ in range(stop):
                solver.step()
            stats = solver.stats
    return stats | {"seconds": time.perf_counter() - began}


def message(size: int) -> Result:
    """The median time for two ranks to swap `size` numbers."""
    sent, received, times = np.ones(size), np.empty(size), []
    for _ in range(2000):
        began = time.perf_counter()
        COMM.Sendrecv(sent, 1 - COMM.rank, recvbuf=received)
        times.append(time.perf_counter() - began)
    return {"seconds": float(np.median(times))}


def package_folder() -> str:
    """The folder that holds every loaded module of the package.

    An editable install can supply a module that the copy on PYTHONPATH lacks, so all of them count.
    """
    modules = [module for name, module in sys.modules.items() if name.startswith("dg_volterra.")]
    files = [getattr(module, "__file__", None) for module in (dgv, *modules)]
    return os.path.commonpath([os.path.realpath(file) for file in files if file])


if __name__ == "__main__":
    workloads = {
        f.__name__: f for f in (paper, pulse, step, rock, listen, record, whole, history, message)
    }
    result = workloads[sys.argv[1]](**json.loads(sys.argv[2] if sys.argv[2:] else "{}"))
    if COMM.rank == 0:
        print(json.dumps(result | {"package": package_folder()}))
