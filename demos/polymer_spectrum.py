"""A polymer's relaxation spectrum, found from one pulse that has crossed a plate of it in water.

The "measurement" is a run on a finer mesh, with a fractional Zener kernel and noise of 1% of the
peak. The fit knows the pulse, the water, and the plate's thickness and density. It finds the
plate's modulus, and the weights of a Prony series at four fixed times. The waves are plane and
meet the plate head-on, so one dimension holds them. The polymer's values are made up.

    python demos/polymer_spectrum.py [--seed N] [--quick]

It also runs under mpirun.
"""

import argparse
from collections.abc import Callable
from typing import Any

from mpi4py import MPI

import numpy as np
import scipy.optimize
import ufl
from dolfinx import fem, mesh
from exact import save
from matplotlib.figure import Figure

import dg_volterra as dgv

parser = argparse.ArgumentParser(description="A relaxation spectrum from a transmitted pulse.")
parser.add_argument("--seed", type=int, default=0, help="of the noise")
parser.add_argument("--quick", action="store_true", help="a coarser fit, for a test")
args, comm = parser.parse_args(), MPI.COMM_WORLD

mm, us, MHz, GPa = 1e-3, 1e-6, 1e6, 1e9
thickness, gap, density, water_speed = 10 * mm, 1 * mm, 1100, 1480
f0, delay = 1 * MHz, 1.2 * us
band = np.geomspace(0.3 * MHz, 1.8 * MHz, 50)  # Where the pulse has over a fifth of its peak.

# A transducer sends a pulse of 1 kPa, and a hydrophone behind the plate is read every 10 ns.
wavelet = dgv.ricker(f0, delay)
transducer, hydrophone = dgv.PointSource(-gap, lambda t: 2e3 * wavelet(t)), [thickness + gap]
recording = {"T": 10 * us, "record": "sigma", "sampling": 0.01 * us, "method": dgv.Explicit()}


def tank(size: float) -> mesh.Mesh:
    """A line through the plate, with water on both sides."""
    length = thickness + 4 * gap
    return mesh.create_interval(comm, round(length / size), [-2 * gap, length - 2 * gap])


def immersed(msh: mesh.Mesh, modulus: Any, kernel: Callable[[Any], Any]) -> dgv.Problem:
    """The plate in open water. `kernel` is given a factor that is 1 in the plate, and else 0."""
    (x,) = ufl.SpatialCoordinate(msh)
    inside = ufl.And(x > 0, x < thickness)
    return dgv.Problem(
        msh,
        rho=ufl.conditional(inside, density, 1000),
        A=ufl.conditional(inside, modulus, 1000 * water_speed**2),
        B=kernel(ufl.conditional(inside, 1, 0)),
        bcs=[dgv.Absorbing()],
    )


# The measurement.
true_modulus, share, centre, alpha = 6 * GPa, 0.35, 0.5 * us, 0.6
problem = immersed(
    tank(0.25 * mm), true_modulus, lambda plate: dgv.FractionalZener(plate * share, centre, alpha)
)
(clean,) = dgv.solve_shots(problem, [dgv.Shot(transducer, hydrophone)], degree=5, **recording)
peak = np.abs(clean.traces).max()
observed = np.random.default_rng(args.seed).normal(clean.traces, 0.01 * peak)

# The first guess has no loss, and the speed that the arrival of the peak gives.
crossing = clean.times[np.abs(observed).argmax()] - delay - 2 * gap / water_speed
msh, tau = tank(1 * mm), np.array([0.02, 0.08, 0.32, 1.28]) * us
storage = fem.Constant(msh, density * (thickness / crossing) ** 2 / GPa)
weights = fem.Constant(msh, np.zeros(len(tau)))

# The control is the storage modulus at f0, and not the unrelaxed one. A change of the weights then
# leaves the arrival where it is, so the optimiser has no narrow valley to follow.
relaxed = sum(g / (1 + (2 * np.pi * f0 * t) ** 2) for g, t in zip(weights, tau, strict=True))
modulus = storage * GPa / (1 - relaxed)
problem = immersed(msh, modulus, lambda plate: dgv.Prony([plate * g for g in weights], tau))


def misfit(_times: np.ndarray, traces: np.ndarray, data: np.ndarray) -> tuple[float, np.ndarray]:
    """The mean square of the residual, in units of the peak, and its derivative by the traces."""
    residual = (traces - data) / peak
    return np.mean(residual**2), 2 * residual / (peak * residual.size)


# The step has room for the stiffest plate that the bounds allow.
shot = dgv.Shot(transducer, hydrophone, observed)
options = recording | ({"degree": 7, "steps": 600} if args.quick else {"degree": 9, "steps": 900})
bounds = [(0.8 * float(storage), 1.2 * float(storage))] + [(0, 0.2)] * len(tau)
(guessed,) = dgv.solve_shots(problem, [shot], **options)
with dgv.Objective(problem, [storage, weights], shot, misfit=misfit, **options) as objective:
    fit = scipy.optimize.minimize(
        objective, objective.x, jac=True, bounds=bounds, method="SLSQP", tol=1e-9
    )
    objective.x = fit.x
(fitted,) = dgv.solve_shots(problem, [shot], **options)

if comm.rank == 0:
    truth, found = dgv.FractionalZener(share, centre, alpha), dgv.Prony(weights.value, tau)
    true_Q, found_Q = (kernel.quality(2 * np.pi * band) for kernel in (truth, found))
    true_storage = true_modulus * truth.modulus(2 * np.pi * f0).real / GPa
    unrelaxed = float(storage) * GPa / found.modulus(2 * np.pi * f0).real
    error = np.abs(found_Q / true_Q - 1).max()
    print(f"{fit.message}, after {fit.nfev} gradients")
    print(f"residual: {np.sqrt(fit.fun):.2%} of the peak, RMS")
    print(f"storage modulus at 1 MHz: {float(storage):.3f} GPa, for a true {true_storage:.3f}")
    print(f"weights: {found.g.round(3)}")
    print(f"largest error in Q: {error:.2%}, from 0.3 to 1.8 MHz")

    figure = Figure(figsize=(13, 4), layout="constrained")
    pulse, spectrum, quality = figure.subplots(1, 3, width_ratios=(1.3, 1, 1))
    t = clean.times / us
    pulse.plot(t, -guessed.traces.ravel(), ":", color="0.5", label="first guess")
    pulse.plot(t, -observed.ravel(), "C1.", markersize=4, label="measured")
    pulse.plot(t, -fitted.traces.ravel(), "k", linewidth=1, label="found")
    pulse.set(title="Behind 10 mm of polymer", xlabel="t (µs)", ylabel="pressure (Pa)")
    pulse.set(xlim=(5.5, 9))

    # The true spectrum is Cole and Cole's. Each weight is spread over its factor of 4 in time.
    times, edges = np.geomspace(0.005 * us, 20 * us, 200), np.r_[tau / 2, 2 * tau[-1]]
    bell = np.sin(alpha * np.pi) / (np.cosh(alpha * np.log(times / centre)) + np.cos(alpha * np.pi))
    true_spectrum = true_modulus * share * bell / (2 * np.pi)
    found_spectrum = unrelaxed * found.g / np.log(4)
    heard = 1 / (2 * np.pi * band[[0, -1]])
    spectrum.axvspan(*heard / us, color="0.92", label="1/ω in the band")
    spectrum.semilogx(times / us, true_spectrum / GPa, "C1", linewidth=2, label="true")
    spectrum.stairs(found_spectrum / GPa, edges / us, color="k", label="found")
    spectrum.set(title="Relaxation spectrum", xlabel="τ (µs)", ylabel="modulus per ln τ (GPa)")
    spectrum.set(ylim=(0, 0.7))

    f = band / MHz
    quality.fill_between(f, 0.97 * true_Q, 1.03 * true_Q, color="C1", alpha=0.2, label="± 3%")
    quality.plot(f, true_Q, "C1", linewidth=2, label="true")
    quality.plot(f, found_Q, "k", linewidth=1, label="found")
    quality.set(title=f"Q, to within {error:.1%}", xlabel="frequency (MHz)", ylabel="Q")
    for panel in (pulse, spectrum, quality):
        panel.legend(loc="upper left")
    save(figure, "polymer_spectrum.png")
