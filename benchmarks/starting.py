"""What a run costs before its first step: the imports, the set-up, and reading a large mesh.

Each figure comes from a fresh process, which is this file with the name of a workload.
"""

import json
import resource
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from figure import Figure
from launch import OUTPUT, Result, run

# pip compiles a package's bytecode when it installs it. The first round does so for a checkout.
_BYTECODE = {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(OUTPUT / "bytecode")}
_RUNS = {
    "explicit": "an explicit run",
    "default": "a run of the default method",
    "seismic": "a solid with Q and a PML",
}


def starting() -> Iterator[Figure]:
    """The package's import, and the whole of a small run, in units of DOLFINx's own import."""
    rounds = [
        {kind: run(sys.executable, __file__, "small", kind, **_BYTECODE) for kind in _RUNS}
        for _ in range(6)
    ]

    def least(key: str, *kinds: str) -> float:
        return min(results[kind][key] for results in rounds for kind in kinds or _RUNS)

    dolfinx = least("dolfinx")
    yield Figure("starting: seconds of DOLFINx's import", dolfinx)
    yield Figure("starting: our import over DOLFINx's", least("import") / dolfinx, most=0.333)
    yield Figure("starting: the same, with Problem, solve and Explicit", least("names") / dolfinx)
    for kind, what in _RUNS.items():
        yield Figure(f"starting: the same, to the end of {what}", least("run", kind) / dolfinx)


def reading() -> Iterator[Figure]:
    """The memory that a rank needs to read a million tetrahedra with their tags."""
    path = OUTPUT / "million.xdmf"
    run(sys.executable, __file__, "write", path)
    one, two = (run("mpirun", "-n", n, sys.executable, __file__, "read", path) for n in (1, 2))
    yield Figure(
        "reading: bytes a tetrahedron at the peak, on one rank", one["peak"] / one["cells"]
    )
    yield Figure(
        "reading: the larger peak of 2 ranks over that", two["peak"] / one["peak"], most=0.6
    )


def small(kind: str) -> Result:
    """The seconds of DOLFINx's import, and from its end to each stage of a run on 256 cells."""
    from mpi4py import MPI

    began = time.perf_counter()
    from dolfinx import mesh

    start = time.perf_counter()
    seconds = {"dolfinx": start - began}
    import dg_volterra as dgv

    seconds["import"] = time.perf_counter() - start
    from dg_volterra import Explicit, Problem, solve

    seconds["names"] = time.perf_counter() - start
    msh = mesh.create_unit_square(MPI.COMM_WORLD, 16, 16, mesh.CellType.quadrilateral)
    wavelet = dgv.ricker(3, 0.4)
    if kind == "seismic":
        rock = dgv.Material(rho=1, vp=2, vs=1, Qp=50, Qs=30, frequency=3, band=(1, 10))
        bcs = [dgv.Neumann("ymax"), dgv.PML(0.25, ["xmin", "xmax", "ymin"])]
        source = dgv.PointSource((0.4, 0.55), lambda t: [0, wavelet(t)])
        problem = Problem(msh, material=rock, bcs=bcs, sources=[source])
    else:
        source = dgv.PointSource((0.4, 0.55), wavelet)
        problem = Problem(msh, B=dgv.Prony([0.3], [0.5]), sources=[source])
    options = {"steps": 50} if kind == "default" else {"method": Explicit()}
    solve(problem, degree=4, T=0.1, receivers=[(0.7, 0.6)], progress=False, **options)
    return seconds | {"run": time.perf_counter() - start}


def write(path: str) -> Result:
    """Save a cube with three layers and a tagged boundary."""
    from mpi4py import MPI

    import numpy as np
    from dolfinx import io, mesh

    msh = mesh.create_unit_cube(MPI.COMM_WORLD, 55, 55, 55)
    msh.topology.create_connectivity(2, 3)
    cells = np.arange(msh.topology.index_map(3).size_local, dtype=np.int32)
    layers = (3 * mesh.compute_midpoints(msh, 3, cells)[:, 2]).astype(np.int32)
    boundary = mesh.exterior_facet_indices(msh.topology)
    with io.XDMFFile(msh.comm, Path(path), "w") as file:
        file.write_mesh(msh)
        for tags in mesh.meshtags(msh, 3, cells, layers), mesh.meshtags(msh, 2, boundary, 7):
            tags.name = f"tags{tags.dim}"
            file.write_meshtags(tags, msh.geometry)
    return {}


def read(path: str) -> Result:
    """The most that `read_mesh` adds to any rank's peak memory, in bytes."""
    from dg_volterra import read_mesh

    def peak() -> int:
        unit = 1 if sys.platform == "darwin" else 1024
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit

    before = peak()
    msh = read_mesh(path)
    added = max(msh.comm.allgather(peak() - before))
    return {"peak": added, "cells": msh.topology.index_map(3).size_global}


if __name__ == "__main__":
    result = {"small": small, "write": write, "read": read}[sys.argv[1]](sys.argv[2])
    if sys.modules["mpi4py.MPI"].COMM_WORLD.rank == 0:
        print(json.dumps(result))
