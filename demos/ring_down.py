"""A polymer bar, clamped at one end, rings down at the rate that its loss modulus predicts.

    rho u_tt − div(C ε − ∫₀ᵗ K(t − s) C ε(s) ds) = 0

One kernel relaxes both moduli, so the bar keeps its elastic modes. A mode of elastic frequency ω₀
goes like exp(zt), where z² + ω₀² M(z) = 0 and M(z) = 1 − Σ g/(1 + tau z). For a small loss its
amplitude falls at the rate ω/2 · E''/E'. The polymer is made up, and the bar is in plane strain.
Run it with `mpirun -n 2 python demos/ring_down.py`.
"""

import argparse

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import mesh
from exact import save
from matplotlib.figure import Figure
from scipy.optimize import curve_fit, newton

import dg_volterra as dgv

parser = argparse.ArgumentParser(description="A clamped polymer bar rings down.")
parser.add_argument("--quick", action="store_true", help="fewer periods, for a test")
periods, comm = 4 if parser.parse_args().quick else 16, MPI.COMM_WORLD

length, thickness, rho, E, nu = 0.1, 0.004, 1200, 3e9, 0.35
g, tau = np.array([0.08, 0.08, 0.1]), np.array([2e-4, 2e-3, 2e-2])
polymer = dgv.Prony(g, tau)

corners = [[0, -thickness / 2], [length, thickness / 2]]
msh = mesh.create_rectangle(comm, corners, [12, 1], mesh.CellType.quadrilateral)

# The tip, the top and the bottom are free. The end x = 0 has no condition, and so is clamped.
free = [
    lambda x: np.isclose(x[0], length),
    lambda x: np.isclose(x[1], thickness / 2),
    lambda x: np.isclose(x[1], -thickness / 2),
]

# The bar starts straight, with the velocity of a slender beam's first mode.
x, y = ufl.SpatialCoordinate(msh)
k = 1.875104 / length
shape = ufl.cosh(k * x) - ufl.cos(k * x) - 0.734096 * (ufl.sinh(k * x) - ufl.sin(k * x))
velocity = 0.1 * ufl.as_vector([-y * shape.dx(0), shape])
slender = k**2 * thickness * np.sqrt(E / (1 - nu**2) / (12 * rho))


def tip(kernel: dgv.Prony | None) -> tuple[np.ndarray, np.ndarray]:
    """The times, and the deflection of the free end."""
    problem = dgv.Problem(
        msh,
        rho=rho,
        A=dgv.Isotropic.from_young(E, nu),
        B=kernel,
        u1=velocity,
        bcs=[dgv.Neumann(free)],
    )
    # Sound crosses the bar's thickness thousands of times a period, so we step implicitly.
    solution = dgv.solve(
        problem,
        degree=4,
        T=periods * 2 * np.pi / slender,
        steps=60 * periods,
        method=dgv.Implicit(order=4),
        receivers=[(length, 0)],
    )
    return solution.times, solution.traces[:, 0, 1]


def measure(times: np.ndarray, trace: np.ndarray) -> np.ndarray:
    """The size, decay rate and frequency of a trace. The fit leaves out the first period."""

    def ringing(t: np.ndarray, *unknowns: float) -> np.ndarray:
        size, rate, omega, phase, creep = unknowns
        return size * np.exp(-rate * t) * np.sin(omega * t + phase) + creep * np.exp(-t / tau[-1])

    late, peak = times > 2 * np.pi / slender, trace.max()
    fit = curve_fit(ringing, times[late], trace[late] / peak, (1, 1, slender, 0.1, 0.1))[0]
    return fit[:3] * [peak, 1, 1]


(times, elastic), (_, damped) = tip(None), tip(polymer)

if comm.rank == 0:
    # The run without memory gives ω₀, and from that alone we predict the run with it.
    omega0 = measure(times, elastic)[2]
    z = newton(lambda z: z**2 + omega0**2 * (1 - np.sum(g / (1 + tau * z))), 1j * omega0)
    size, rate, omega = measure(times, damped)
    M = polymer.modulus(omega)
    print(f"elastic frequency: {omega0 / 2 / np.pi:.2f} Hz (beam theory {slender / 2 / np.pi:.2f})")
    print(f"damped frequency: {omega / 2 / np.pi:.2f} Hz (predicted {z.imag / 2 / np.pi:.2f})")
    print(f"decay rate: {rate:.3f} 1/s (predicted {-z.real:.3f})")
    print(f"for a small loss, ω/2 · E''/E' = {omega / 2 * M.imag / M.real:.3f} 1/s")

    figure = Figure(figsize=(10, 4.5), layout="constrained")
    axes, ms, envelope = figure.subplots(), 1e3 * times, 1e3 * size * np.exp(z.real * times)
    axes.plot(ms, 1e3 * elastic, color="0.8", linewidth=1, label="without memory")
    axes.plot(ms, 1e3 * damped, color="black", label="polymer")
    axes.plot(ms, np.outer(envelope, [1, -1]), "C1--", label=["predicted decay", "_"])
    axes.set(xlabel="t (ms)", ylabel="deflection of the tip (mm)", xlim=(0, ms[-1]))
    axes.set_title(f"The amplitude falls at {rate:.2f}/s; the modulus predicts {-z.real:.2f}/s")
    figure.legend(loc="outside lower center", ncols=3)
    save(figure, "ring_down.png")
