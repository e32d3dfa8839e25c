"""The runs whose checkpoints lie in `fixtures/format1/` and `fixtures/format2/`.

Each NAME.ckpt was written part of the way through its run, for format 1 by the release 6efb73d, and
NAME.npz holds the traces and the last stress of that same run. Neither is ever written again: as a
script, given the format that the package writes, this file only adds those that are missing.

Every run has the default flux across a jump in the material, unless it names a flux.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import ufl
from common import COMM, METHODS, box, name_of, side, values
from dolfinx import mesh

import dg_volterra as dgv

FOLDERS = {n: Path(__file__).parent / "fixtures" / f"format{n}" for n in (1, 2)}
PRONY = dgv.Prony([0.3, 0.2], [0.02, 0.5])
WAVELET = dgv.ricker(6, 0.12)


def jump(msh, left, right):
    return ufl.conditional(ufl.SpatialCoordinate(msh)[0] < 0.5, left, right)


def general(t, s):
    return -0.5 / (1 + t + 3 * s**2 + t * s)


def scalar(msh, **data):
    dim = msh.topology.dim
    x = ufl.SpatialCoordinate(msh)
    usual = {
        "A": jump(msh, 1.0, 3.0),
        "rho": jump(msh, 1.0, 2.0),
        "B": PRONY,
        "u0": 0.01 * x[0] * (1 - x[0]),
        "sources": [dgv.PointSource((0.45, 0.4, 0.42)[:dim], WAVELET)],
    }
    return dgv.Problem(msh, **(usual | data))


def solid(msh, vp=None, terms=2, **data):
    dim, rho = msh.topology.dim, jump(msh, 1.0, 2.0)
    force = np.array([1.0, -0.5, 0.3][:dim])
    return dgv.Problem(
        msh,
        A=dgv.Isotropic.from_speeds(jump(msh, 1.0, 1.6) if vp is None else vp, 0.55, rho),
        B=dgv.Isotropic.from_quality(40, 25, (1, 20), terms),
        rho=rho,
        sources=[dgv.PointSource((0.45, 0.4, 0.42)[:dim], lambda t: WAVELET(t) * force)],
        **data,
    )


def many_regions(msh):
    """A solid in which each cell is a region, with qualities of its own."""
    cells = np.arange(msh.topology.index_map(2).size_local, dtype=np.int32)
    x, y, _ = np.floor(5 * mesh.compute_midpoints(msh, 2, cells).T)
    tags = mesh.meshtags(msh, 2, cells, (5 * x + y).astype(np.int32))
    B = {i: dgv.Isotropic.from_quality(25 + i % 3 * i, 25, (1, 20), 2) for i in range(25)}
    force = dgv.PointSource((0.45, 0.42), lambda t: WAVELET(t) * np.array([1.0, -0.5]))
    A = dgv.Isotropic.from_speeds(1.1, 0.4, 1.0)
    return dgv.Problem(msh, A=A, B=B, cell_tags=tags, sources=[force])


def graded_line(comm):
    """Twenty cells, with thin ones at the left end and in the middle."""
    msh, widths = box("interval", 20, comm), np.ones(20)
    widths[[0, 1, 9, 10, 11]] /= [20, 4, 3, 60, 7]
    x = msh.geometry.x
    x[:, 0] = np.interp(20 * x[:, 0], np.arange(21), np.r_[0, widths.cumsum()] / widths.sum())
    return msh


def run_of(kind, comm):
    """The problem, and the arguments of `solve` that are not the usual ones."""
    triangles, squares = box("triangle", 2, comm), box("quadrilateral", 4, comm)
    absorbing = [dgv.Neumann(side(1, 1)), dgv.Absorbing()]
    match kind:
        case "prony":
            return scalar(triangles), {}
        case "lossless":
            return scalar(triangles, B=None), {}
        case "written":
            return scalar(triangles, B=lambda t, s: -ufl.exp(3 * (s - t))), {}
        case "pml_2d":
            return scalar(squares, bcs=[dgv.PML(0.25)]), {"degree": 1}
        case "pml_2d_lossless":
            return scalar(box("triangle", 4, comm), B=None, bcs=[dgv.PML(0.25)]), {"degree": 1}
        case "pml_general":
            layer = dgv.PML(0.3, ["xmax", "ymax"])
            return scalar(triangles, B=general, bcs=[layer]), {"degree": 1}
        case "pml_3d":
            cubes, layer = box("hexahedron", 2, comm), dgv.PML(0.3, ["xmax", "ymax", "zmax"])
            return scalar(cubes, bcs=[layer]), {"degree": 1}
        case "solid":
            return solid(triangles, bcs=absorbing), {}
        case "solid_3d":
            return solid(box("hexahedron", 2, comm)), {"degree": 1}
        case "solid_varying":
            y = ufl.SpatialCoordinate(triangles)[1]
            return solid(triangles, vp=jump(triangles, 1.0, 1.4) + 0.2 * y), {}
        case "absorbing":
            return scalar(triangles, bcs=absorbing), {}
        case "boundary_data":
            moved = dgv.Dirichlet(side(0, 0), lambda t: t**3)
            pulled = dgv.Neumann(side(0, 1), lambda t: ufl.sin(9 * t))
            return scalar(triangles, bcs=[moved, pulled], f=lambda t: t), {}
        case "hp":
            refined = dgv.refine(box("quadrilateral", 2, comm), lambda x: x[0] + x[1] < 0.6)
            return scalar(refined), {"degree": lambda x: 1 + (x[1] > 0.5)}
        case "kappa":
            return scalar(triangles), {"flux": dgv.Flux(kappa=1, C12=(0.3, 0.2))}
        case "fitted":
            return scalar(triangles, B=dgv.FractionalZener(0.3, 0.2, 0.5)), {"degree": 1}
        case "compressed" | "full_general":
            return scalar(triangles, B=general), {"degree": 1}
        case "full_prony":
            return scalar(triangles), {"degree": 1}
        case "full_unfitted":
            kernel = dgv.Kernel(lambda t: np.exp(-t) * np.cos(90 * t))
            return scalar(triangles, B=kernel), {"degree": 1}
        case "many_regions":
            return many_regions(box("quadrilateral", 5, comm)), {"degree": 1}
        case "soft_explosion":
            A = dgv.Isotropic.from_speeds(jump(squares, 1.0, 1.6), 0.1, 1.0)
            source = dgv.PointSource((0.45, 0.4), lambda t: WAVELET(t) * np.eye(2))
            return dgv.Problem(squares, A=A, B=PRONY, sources=[source]), {"degree": 1}
        case "resolved_pml":
            line = box("interval", 10, comm)
            return scalar(line, bcs=[dgv.PML(0.4, "xmax")]), {"degree": 4, "steps": 160}
        case "records":
            # The second receiver is on a vertex, between two materials.
            points = [(0.6, 0.55), (0.5, 0.5), (0.1, 0.3)]
            asked = {"record": ["pressure", "u", "v", "q", "sigma"], "sampling": 0.025}
            moving = solid(triangles, bcs=absorbing, u1=1e-2 * ufl.SpatialCoordinate(triangles))
            return moving, {"receivers": points} | asked
        case "sea":
            x, y = ufl.SpatialCoordinate(triangles)
            vs = ufl.conditional(y > 0.5, 0, 0.5 + 0.1 * x)
            rock = dgv.Material(rho=1.5, vp=1.2, vs=vs, Qp=30, Qs=20, frequency=6, terms=2)
            source = dgv.PointSource((0.55, 0.6), lambda t: WAVELET(t) * np.eye(2))
            bcs = [dgv.Neumann("ymax"), dgv.PML(0.45, "xmin")]
            return dgv.Problem(triangles, material=rock, bcs=bcs, sources=[source]), {}
        case "fitted_kernel":
            kernel = dgv.Kernel(lambda t: 0.5 / (1 + 4 * t) ** 2)
            return scalar(triangles, B=kernel), {"degree": 1}
        case "narrow":  # The P wave's four terms take a field and a third.
            return solid(triangles, terms=4), {}
        case "forward_absorbing":
            return solid(triangles, bcs=absorbing), {}
        case "forward_pml":  # The step is so long that the layer takes the forward rule too.
            bcs = [dgv.PML(0.25, ["xmax", "ymax"]), dgv.Absorbing("xmin")]
            return scalar(squares, bcs=bcs, sources=[]), {"degree": 1, "T": 2, "steps": 20}
        case "single":
            return scalar(triangles, A=1.0, rho=1.0, bcs=absorbing), {}
        case "levels" | "levels_absorbing":
            line, bcs = graded_line(comm), [] if kind == "levels" else [dgv.Absorbing()]
            return scalar(line, A=1.0, rho=1.0, bcs=bcs), {}
    raise KeyError(kind)


BY_NAME = {name_of(method): method for method in METHODS}
EVERY_METHOD = ["prony", "pml_2d", "pml_3d", "solid", "absorbing", "hp", "fitted", "compressed"]
EVERY_METHOD += ["full_general", "full_prony"]
ONE_OF_EACH_KIND = ["lossless", "written", "pml_2d_lossless", "solid_3d", "solid_varying"]
ONE_OF_EACH_KIND += ["boundary_data", "full_unfitted", "pml_general"]
NAMES = [f"{kind}-{method}" for kind in EVERY_METHOD for method in BY_NAME]
NAMES += [f"{kind}-{method}" for kind in ONE_OF_EACH_KIND for method in ("Implicit2", "Explicit4")]
NAMES += ["kappa-Implicit2", "kappa-Implicit4", "many_regions-Explicit4"]

# Format 2 keeps a state as format 1 does. It adds the rules for the defaults, and the fits.
CHANGED = ["solid", "many_regions", "soft_explosion", "resolved_pml", "fitted_kernel"]
CHANGED += ["pml_3d", "compressed", "hp", "records", "sea"]
# These hold its optional entries.
OPTIONAL = ["narrow-Implicit2", "narrow-Explicit4", "forward_absorbing-Explicit4"]
OPTIONAL += ["forward_pml-Explicit4", "single-Explicit2", "single-Explicit4"]
WITH_LEVELS = [f"{kind}-Explicit{n}" for kind in ("levels", "levels_absorbing") for n in (2, 4)]
OPTIONAL += WITH_LEVELS
NAMES_OF_FORMAT = {
    1: NAMES,
    2: [f"prony-{method}" for method in BY_NAME]
    + [f"{kind}-{method}" for kind in CHANGED for method in ("Implicit2", "Explicit4")]
    + ["kappa-Implicit4", "full_prony-Explicit2", *OPTIONAL],
}


def solve(name, comm=COMM, **more):
    kind, method_name = name.split("-")
    usual = BY_NAME[method_name]
    method = type(usual)(usual.order, history="full" if kind.startswith("full") else "auto")
    if kind == "single":
        method = replace(method, dtype=np.float32)
    elif name in WITH_LEVELS:
        method = replace(method, local=True)
    problem, options = run_of(kind, comm)
    points = np.array([(0.6, 0.55, 0.3), (0.3, 0.65, 0.6), (0.55, 0.3, 0.55)])
    arguments = {
        "degree": 2,
        "T": 0.4,
        "steps": 80 if kind == "compressed" else 40,
        "method": method,
        "receivers": points[:, : problem.mesh.topology.dim],
    }
    return dgv.solve(problem, **(arguments | options | more))


def stop_of(name):
    """The time of its checkpoint."""
    return {"compressed": 0.3, "forward_pml": 0.8}.get(name.split("-")[0], 0.15)


def results(found):
    """What NAME.npz holds of a solution."""
    later_records = {f"record_{name}": found.records[name] for name in list(found.records)[1:]}
    return {"traces": found.traces, "sigma": values(found.sigma)} | later_records


if __name__ == "__main__":
    version = int(sys.argv[1])
    for name in NAMES_OF_FORMAT[version]:
        if not (path := FOLDERS[version] / f"{name}.ckpt").exists():
            found = solve(name, output=dgv.Checkpoint(path, times=stop_of(name)))
            np.savez(path.with_suffix(".npz"), **results(found))
            print(name, found.stats["system"], found.stats["history"])
