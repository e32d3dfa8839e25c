"""A shot through three attenuating layers under hills.

    rho u_tt − div(mu grad u − ∫₀ᵗ K(t − s) mu grad u(s) ds) = R(t) δ(x − x₀)

u is the displacement out of the plane (an SH wave), and K gives each rock a constant Q. Gmsh made
the mesh from `layered.geo`, which names the rocks and the surface. The model is made up. Run it
with `mpirun -n 2 python demos/layered.py`.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import dg_volterra as dgv

parser = argparse.ArgumentParser(description="A shot through a layered model with topography.")
parser.add_argument("--quick", action="store_true", help="a longer wave, for a test")
f0, degree, T = (8, 3, 0.9) if parser.parse_args().quick else (14, 6, 1.8)

msh = dgv.read_mesh(Path(__file__).with_suffix(".msh"))
rho = {"sediment": 1900, "sandstone": 2300, "granite": 2700}
speed = {"sediment": 1000, "sandstone": 1600, "granite": 2400}
Q = {"sediment": 40, "sandstone": 80, "granite": 200}
rocks = dgv.ConstantQ(Q, band=(2, 40), terms=3)
problem = dgv.Problem(
    msh,
    rho=rho,
    A=rocks.unrelaxed_modulus(speed, frequency=f0, rho=rho),
    B=rocks,
    bcs=[dgv.Neumann("surface"), dgv.PML(240, sides=["xmin", "xmax", "ymin"])],
    sources=[dgv.PointSource((1200, -10), dgv.ricker(f0, delay=1.2 / f0))],
)

# A receiver every 10 m, just under the surface.
x = np.arange(250, 2751, 10)
y = 130 * np.exp(-(((x - 2050) / 280) ** 2)) + 70 * np.exp(-(((x - 600) / 170) ** 2)) - 5
receivers = np.column_stack([x, y])
with dgv.Solver(problem, degree=degree, T=T, method=dgv.Explicit(), receivers=receivers) as solver:
    for step in range(1, round(T / solver.dt) + 1):
        solver.step()
        if step == round(0.85 / solver.dt):
            snapshot = solver.plot(limit=8e-12)
    solver.save_traces("output/layered.npz")
    times, traces, stats = solver.times, solver.traces, solver.stats

# The rest prints a check, and sets the snapshot beside the traces.
if msh.comm.rank == 0:
    print("{unknowns} unknowns, {steps} steps in {stepping_seconds:.1f} s".format(**stats))
    # On the level ground beside the shot, the first wave runs at the sediment's speed.
    near, far = times[traces[:, np.isin(x, [1300, 1500])].argmax(axis=0)]
    print(f"speed of the direct wave: {200 / (far - near):.0f} m/s")

    figure = Figure(figsize=(12, 3.9), dpi=110, layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=(1.9, 1))
    for image in snapshot.axes[0].images:
        look = {"cmap": image.cmap, "norm": image.norm, "extent": image.get_extent()}
        left.imshow(image.get_array(), origin="lower", **look)
    left.plot(x[::10], y[::10] + 28, "kv", markersize=4)
    left.plot(1200, -10, "*", color="gold", markeredgecolor="black", markersize=14)
    for name, depth in zip(speed, (-120, -450, -850), strict=True):
        left.text(2730, depth, f"{name}, Q = {Q[name]}", horizontalalignment="right")
    left.plot([240, 240, 2760, 2760], [0, -960, -960, 0], ":", color="0.5", linewidth=1)
    left.text(40, -1150, "PML", color="0.4")
    left.set(title="The wave at 0.85 s", xlabel="x (m)", ylabel="y (m)", facecolor="#cfe3ee")
    left.set(xlim=(0, 3000), ylim=(-1200, 220))
    gained, extent = traces * times[:, None], (x[0] - 5, x[-1] + 5, T, 0)
    right.imshow(gained, cmap="RdBu_r", clim=(-7e-12, 7e-12), extent=extent, aspect="auto")
    right.set(title=f"{len(x)} receivers on the surface, gained by t")
    right.set(xlabel="x (m)", ylabel="t (s)")
    figure.savefig("output/layered.png")
    print("wrote output/layered.png and output/layered.npz")
