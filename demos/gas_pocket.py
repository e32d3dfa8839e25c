"""A slow, lossy pocket of gas between two wells, found from ten shots.

The unknowns are the speed and Q at the vertices of a mesh. They start from the rock's trend, which
knows nothing of the pocket. The "observed" traces come from a mesh twice as fine, with another
series for Q, and have 1% noise. docs/inversion.md explains each stage.

Run it with `mpirun -n 2 python demos/gas_pocket.py`. Each rank has the whole mesh, and takes its
share of the shots.
"""

import argparse
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from exact import save
from matplotlib.colors import FuncNorm, Normalize
from matplotlib.figure import Figure
from petsc4py import PETSc
from scipy.interpolate import RegularGridInterpolator

import dg_volterra as dgv

parser = argparse.ArgumentParser(description="Find a gas pocket's speed and Q from its traces.")
parser.add_argument("--quick", action="store_true", help="a coarse, short search, for a test")
quick, world = parser.parse_args().quick, MPI.COMM_WORLD
f0, cells, shots_in_a_well, iterations = (10, 8, 2, 8) if quick else (16, 16, 5, 40)

SIDE, LAYER = 480, 60  # A square of rock in metres, and the PML inside its edges.
POCKET = np.array([270, -240])
ROCK_Q = 100

type Field = Any  # UFL for the solver, or an array for the picture.


def trend(x: Field) -> Field:
    """The speed without gas, which rises with depth."""
    return 1900 - 0.5 * x[1]


def truth(x: Field, exp: Any = np.exp) -> tuple[Field, Field]:
    """The speed and Q. In the heart of the pocket the speed is 15% lower, and Q is 15."""
    distance = (((x[0] - POCKET[0]) / 80) ** 2 + ((x[1] - POCKET[1]) / 55) ** 2) ** 0.5
    gas = exp(-(distance**3))
    return trend(x) * (1 - 0.15 * gas), 1 / ((1 - gas) / ROCK_Q + gas / 15)


def square(cells: int) -> mesh.Mesh:
    """This rank's own mesh, with so many cells along a side."""
    corners, kind = [(0, -SIDE), (SIDE, 0)], mesh.CellType.quadrilateral
    return mesh.create_rectangle(MPI.COMM_SELF, corners, (cells, cells), kind)


def acoustic(msh: mesh.Mesh, vp: Field, Q: Field, terms: int) -> dgv.Problem:
    """P waves alone, in rock that goes on beyond the mesh."""
    band = f0 / 3, 3 * f0
    rock = dgv.Material(rho=2000, vp=vp, vs=0, Qp=Q, frequency=f0, band=band, terms=terms)
    return dgv.Problem(msh, material=rock, bcs=[dgv.PML(LAYER)])


# The survey: explosions down each well, heard down the other and along the top.


def well(x: float, count: int) -> np.ndarray:
    """Evenly spaced points down the well at x."""
    return np.linspace((x, -80), (x, -400), count)


def explosion(t: float) -> np.ndarray:
    """A shot's moment tensor."""
    return 1e9 * wavelet(t) * np.eye(2)


wavelet, top = dgv.ricker(f0, 1.2 / f0), np.linspace((160, -80), (320, -80), 9)
survey = [
    dgv.Shot(dgv.PointSource(place, explosion), np.vstack([well(far, 17), top]))
    for near, far in [(80, 400), (400, 80)]
    for place in well(near, shots_in_a_well)
]
run = {"degree": 3, "T": 0.23 + 2.4 / f0, "method": dgv.Explicit(), "ensemble": world}
run |= {"record": "pressure", "sampling": 0.004}

fine = square(2 * cells)
earth = acoustic(fine, *truth(ufl.SpatialCoordinate(fine), ufl.exp), terms=3)
random, shots = np.random.default_rng(0), []
for shot, heard in zip(survey, dgv.solve_shots(earth, survey, **run), strict=True):
    noisy = random.normal(heard.traces, 0.01 * heard.traces.std())
    shots.append(dgv.Shot(shot.sources, shot.receivers, observed=noisy))


# The model: two controls that have no units, and that change the traces about equally.


def model(x: Field, slow: Field, lossy: Field, exp: Any = np.exp) -> tuple[Field, Field]:
    """The speed and Q. Where both controls are 0, they are the rock's own."""
    return trend(x) * exp(-slow), 1 / (1 / ROCK_Q + 1.5 * lossy)


msh = square(cells)
V = fem.functionspace(msh, ("P", 1))
slow, lossy = fem.Function(V), fem.Function(V)
lossy.x.array[:] = 0.06  # A Material's series is chosen for the lowest Q that it has at first.
problem = acoustic(msh, *model(ufl.SpatialCoordinate(msh), slow, lossy, ufl.exp), terms=2)
lossy.x.array[:] = 0
objective = dgv.Objective(problem, [slow, lossy], shots, **run)


# The search. Its bounds keep the step stable and Q between 10 and 400, and hold the PML fixed.


def is_free(x: np.ndarray) -> np.ndarray:
    """Which points are clear of the PML."""
    return np.maximum(abs(x[0] - SIDE / 2), abs(x[1] + SIDE / 2)) < SIDE / 2 - LAYER - 1


def report(tao: PETSc.TAO) -> None:
    """Note the misfit over its first value."""
    misfits.append(tao.getObjectiveValue())
    if world.rank == 0:
        print(f"iteration {tao.getIterationNumber():2}: misfit {misfits[-1]:.2e}", flush=True)


free = objective.vector(is_free)
lower, upper = free * objective.vector([-0.08, -0.005]), free * objective.vector([0.3, 0.06])
tao, misfits = objective.tao(), []
tao.setVariableBounds(objective.distributed(lower), objective.distributed(upper))
tao.setMaximumIterations(iterations)
tao.setMonitor(report)
tao.solve()


# The result.


def found(x: Field) -> tuple[Field, Field]:
    """The speed and Q that were found, at some points."""
    ticks = np.linspace(0, SIDE, cells + 1)
    in_order = np.lexsort(V.tabulate_dof_coordinates().round().T[::-1])
    tables = (control.x.array[in_order].reshape(cells + 1, -1) for control in (slow, lossy))
    values = (RegularGridInterpolator((ticks, ticks - SIDE), table)(tuple(x)) for table in tables)
    return model(x, *values)


@np.errstate(divide="ignore")  # The scales of Q go as 1/Q, which Matplotlib tries at 0.
def draw() -> None:
    """The true model beside the found one, a line through both, and the misfit."""
    figure = Figure(figsize=(13, 6), layout="constrained")
    panels = figure.subplot_mosaic("abcm;defm", width_ratios=(1, 1, 0.9, 0.8))
    across = np.linspace(LAYER, SIDE - LAYER, 181)
    grid, line = np.meshgrid(across, -across), (across, np.full_like(across, POCKET[1]))
    by_loss, Q_ticks = [lambda Q: -1 / Q] * 2, [15, 20, 30, 50, 100]
    rows = [
        ("abc", "vp (m/s)", Normalize(1700, 2120), "viridis", range(1700, 2101, 100)),
        ("def", "Q", FuncNorm(by_loss, 13, 400), "magma", Q_ticks),
    ]
    for row, (keys, label, norm, colours, ticks) in enumerate(rows):
        *maps, profile = (panels[key] for key in keys)
        for axes, title, values in zip(maps, ("True", "Found"), (truth, found), strict=True):
            image = axes.pcolormesh(*grid, values(grid)[row], norm=norm, cmap=colours)
            for shot in survey:
                axes.plot(*shot.receivers.T, "wo", ms=3, mec="black", mew=0.5)
            for x in 80, 400:
                axes.plot(*well(x, shots_in_a_well).T, "r*", ms=11, mec="black", mew=0.5)
            axes.set(title=f"{title} {label}", xlabel="x (m)", aspect="equal")
            profile.plot(across, values(line)[row], label=title)
        maps[0].set(ylabel="z (m)")
        figure.colorbar(image, ax=maps, ticks=ticks, pad=0.02)
        start = model(line, 0 * across, 0 * across)[row]
        profile.plot(across, start, ":", color="grey", label="Start")
        profile.set(title=f"{label} at z = {POCKET[1]} m", xlabel="x (m)")
    panels["c"].legend(loc="lower left", fontsize="small")
    panels["f"].set_yscale("function", functions=by_loss)
    panels["f"].set(ylim=(13, 400), yticks=Q_ticks)
    panels["m"].semilogy(misfits)
    panels["m"].set(title="Misfit over the first", xlabel="iteration")
    save(figure, "gas_pocket.png")


if world.rank == 0:
    print(f"the misfit fell by a factor of {misfits[0] / misfits[-1]:.0f}")
    for name, true, ours in zip(("speed", "Q"), truth(POCKET), found(POCKET), strict=True):
        print(f"{name} in the pocket: {ours:.1f} found, {true:.1f} true")
    draw()
