"""Tables 2 and 3 of Karaa, Pani and Yadav, and their two figures.

The example is that of `paper_example.py`. Two penalties define the method: C11 on the jumps of u,
and C22 on those of sigma. The paper tries six pairs at degrees 1, 2 and 3, and lists the orders
that it observes. We print them beside the orders that it proves and the ones that we observe.
`docs/paper.md` says why the digits differ. Run it with `mpirun -n 2 python demos/paper_tables.py`.
"""

import argparse
from pathlib import Path

from mpi4py import MPI

import ufl
from dolfinx import mesh
from matplotlib.figure import Figure

import dg_volterra as dgv

parser = argparse.ArgumentParser(description="The paper's tables of observed orders.")
parser.add_argument("--quick", action="store_true", help="degree 1 on coarse meshes, for a test")
quick, comm = parser.parse_args().quick, MPI.COMM_WORLD
sizes = (4, 8) if quick else (2, 4, 8, 16)

# For each degree, enough steps for the error in time to stay below the error in space.
STEPS = {1: 50} if quick else {1: 400, 2: 400, 3: 1500}

# C11 = zeta (h/p²)^alpha and C22 = kappa (h/p²)^beta, in the order of the paper's columns.
FLUXES = {
    ("1", "0"): dgv.Flux(alpha=0, kappa=0),
    ("1", "1"): dgv.Flux(alpha=0, kappa=1, beta=0),
    ("1", "h"): dgv.Flux(alpha=0, kappa=1, beta=1),
    ("1/h", "0"): dgv.Flux(alpha=-1, kappa=0),
    ("1/h", "1"): dgv.Flux(alpha=-1, kappa=1, beta=0),
    ("1/h", "h"): dgv.Flux(alpha=-1, kappa=1, beta=1),
}
PUBLISHED = {
    "u": {
        1: (2.1589, 2.4079, 2.2915, 2.3508, 2.2166, 2.2752),
        2: (3.7140, 3.4246, 3.4523, 3.3009, 3.4130, 3.1747),
        3: (4.4037, 4.0778, 4.5808, 4.1506, 3.4890, 3.9036),
    },
    "sigma": {
        1: (1.3815, 1.1904, 1.1681, 1.0763, 1.1414, 1.0252),
        2: (2.3776, 2.5265, 2.3054, 2.3040, 2.2181, 2.3379),
        3: (3.2914, 3.3250, 3.5694, 3.5365, 3.4465, 3.3012),
    },
}


def example(n: int) -> dgv.Problem:
    """u = exp(t) sin(πx) sin(πy), A = I and B = exp(t − s) I, on 2n² triangles."""
    msh = mesh.create_unit_square(comm, n, n)
    x = ufl.SpatialCoordinate(msh)
    S = ufl.sin(ufl.pi * x[0]) * ufl.sin(ufl.pi * x[1])
    return dgv.manufactured(msh, lambda t: ufl.exp(t) * S, B=lambda t, s: ufl.exp(t - s), T=1)


# The theorems start from the Ritz-Volterra projection of u0.
problems, method, studies = [example(n) for n in sizes], dgv.Implicit(start="ritz"), {}
for p, steps in STEPS.items():
    if comm.rank == 0:
        print(f"solving with degree {p} ...", flush=True)
    for penalties, flux in FLUXES.items():
        runs = [dgv.measure(it, degree=p, steps=steps, flux=flux, method=method) for it in problems]
        studies[p, penalties] = dgv.Study(runs, against="h", label=f"p = {p}")


def table(field: str) -> tuple[str, float]:
    """One of the paper's tables, and the least margin of our orders over the predicted ones."""
    lines, margins = [" p  C11  C22  predicted  published  ours"], []
    for p in STEPS:
        for (C11, C22), published in zip(FLUXES, PUBLISHED[field][p], strict=True):
            predicted = dgv.predicted_orders(FLUXES[C11, C22], p)[field]
            ours = studies[p, (C11, C22)].orders[field][-1]
            lines.append(f"{p:2}{C11:>5}{C22:>5}{predicted:11.1f}{published:11.4f}{ours:6.2f}")
            margins.append(ours - predicted)
    return "\n".join(lines), min(margins)


def picture(field: str, path: str) -> None:
    """One of the paper's figures: the errors for C11 = 1/h and C22 = h, with predicted slopes."""
    axes = Figure(figsize=(6, 5), dpi=130, layout="constrained").subplots()
    for p in STEPS:
        slopes = dgv.predicted_orders(FLUXES["1/h", "h"], p)
        studies[p, ("1/h", "h")].plot(fields=[field], slopes=slopes, axes=axes)
    axes.set_title(f"L2 error in {field} at T = 1, for C11 = O(1/h) and C22 = O(h)")
    axes.figure.savefig(path)


if comm.rank == 0:
    Path("output").mkdir(exist_ok=True)
    report, margins = "", []
    for number, field in ((2, "u"), (3, "sigma")):
        text, margin = table(field)
        meshes = f"from n = {sizes[-2]} to {sizes[-1]}"
        report += f"\nTable {number}: orders of the L2 error in {field}, {meshes}\n{text}\n"
        margins.append(margin)
        picture(field, f"output/paper_{field}.png")
    Path("output/paper_tables.txt").write_text(report.lstrip())
    print(f"{report}\nleast margin over the predicted order: {min(margins):.2f}")
    print("wrote output/paper_tables.txt, output/paper_u.png and output/paper_sigma.png")
