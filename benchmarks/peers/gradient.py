"""The `race` workload: its data, and the gradient of its misfit by Devito.

    python gradient.py devito N ORDER STEPS [--richardson] [--stride EVERY]

    m u_tt = Δ(u − K ∗ u) + ricker(t) δ(x − SOURCE)

A wave crosses a slow lens in the unit square, to a line of receivers. No echo from a wall reaches
them by T. K has three Prony terms. The observations are the exact traces without the lens, and the
misfit is half the time integral of the squared difference. Its gradient by m is a field, which
is reported by its products with 15 smooth bumps.

Devito takes central differences in time, in double precision, with the memory variables on u.
--richardson adds a run of twice the steps for fourth order. The forward field is stored whole,
or with --stride at every so many steps. N is a multiple of 20, so the points are on the grid.

Times are CPU times. `seconds` covers the set-up and one gradient, but not the imports or the
observations; `loop_seconds` is the part of it in the compiled loops. Prints one line of JSON.
"""

import argparse
import json
import time

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import hankel2

F0, DELAY, T = 20, 0.07, 0.8
G, TAU = np.array([0.02, 0.02, 0.02]), np.array([0.002, 0.02, 0.2])
SOURCE = np.array([0.25, 0.5])
RECEIVERS = np.linspace((0.75, 0.25), (0.75, 0.75), 11)
LOOP_SECONDS = []  # Of each call of a compiled loop.


def wavelet(t):
    a = (np.pi * F0 * (t - DELAY)) ** 2
    return (1 - 2 * a) * np.exp(-a)


def gaussian(x, y, centre, width):
    return np.exp(-((x - centre[0]) ** 2 + (y - centre[1]) ** 2) / (2 * width**2))


def model(x, y):
    """The squared slowness m."""
    return 1 + 0.1 * gaussian(x, y, (0.5, 0.54), 0.08)


def bumps(x, y):
    """The changes of m by which gradients are compared, one in each row."""
    centres = [(a, b) for a in (0.4, 0.5, 0.6) for b in (0.34, 0.42, 0.5, 0.58, 0.66)]
    return np.array([gaussian(x, y, centre, 0.04).ravel() for centre in centres])


def observations():
    """The exact traces for m = 1, as a function of the times."""
    t = np.arange(2**15) / 2**12
    omega = 2 * np.pi * np.fft.rfftfreq(len(t), t[1])[1:, None]
    modulus = 1 - (G / (1 + 1j * omega * TAU)).sum(axis=1, keepdims=True)
    distances = np.linalg.norm(RECEIVERS - SOURCE, axis=1)
    green = hankel2(0, omega * distances / np.sqrt(modulus)) / (4j * modulus)
    spectrum = np.fft.rfft(wavelet(t))[:, None] * np.vstack([0 * distances, green])
    return CubicSpline(t[t < 2 * T], np.fft.irfft(spectrum, axis=0)[t < 2 * T])


def devito_peer(dv, n, order, most_steps, most_stored, strided):
    """Finite differences of some order on N x N cells.

    The scheme is symmetric, so its adjoint is the same one backwards, driven by the residuals.
    With that field v, the gradient is the time integral of u_t v_t. The tape has room for
    `most_stored` fields, and both of Richardson's runs share it and the operators.
    """
    grid = dv.Grid(shape=(n + 1, n + 1), extent=(1.0, 1.0), dtype=np.float64)
    x, y = np.meshgrid(*[np.linspace(0, 1, n + 1)] * 2, indexing="ij")

    def field(name):
        return dv.Function(name=name, grid=grid, space_order=1)

    def points(name, places):
        size = {"npoint": len(places), "nt": most_steps + 2}
        return dv.SparseTimeFunction(name=name, grid=grid, coordinates=places, **size)

    u = dv.TimeFunction(name="u", grid=grid, time_order=2, space_order=1)
    relaxed = dv.TimeFunction(name="r", grid=grid, time_order=1, space_order=order)
    memory = [field(f"w{i}") for i in range(len(G))]
    decays, gains = (
        [dv.Constant(name=f"{c}{i}", dtype=np.float64) for i in range(len(G))] for c in "ab"
    )
    scale, product = field("scale"), field("product")  # k²/m, and the sum of k² u_t v_t.
    source, line = points("source", SOURCE[None]), points("line", RECEIVERS)
    when = grid.time_dim
    if strided:  # Each run gives its own factor.
        when = dv.ConditionalDimension("sometimes", parent=when, factor=2)
    tape = dv.TimeFunction(name="tape", grid=grid, space_order=0, save=most_stored, time_dim=when)

    def step(new, old, new_relaxed, load, also):
        """One sweep of the grid. The load then enters each field that depends on the new u."""
        sweep = [also, dv.Eq(new, 2 * u - old + scale * relaxed.laplace.evaluate)]
        for w, decay, gain in zip(memory, decays, gains, strict=True):
            sweep.append(dv.Eq(w, decay * w + gain * (u + new)))
        sweep.append(dv.Eq(new_relaxed, new - sum(memory)))
        shares = {new: 1, new_relaxed: 1 - sum(gains)} | dict(zip(memory, gains, strict=True))
        loads = [share * n**2 * scale * load for share in shares.values()]
        return sweep + load.inject(field=list(shares), expr=loads)

    store = dv.Eq(tape, u - u.backward)
    correlate = dv.Eq(product, product + tape * (u.forward - u))
    forward = step(u.forward, u.backward, relaxed.forward, source, store) + line.interpolate(u)
    backward = step(u.backward, u.forward, relaxed.backward, line, correlate)
    forward, backward = (dv.Operator(each, subs=grid.spacing_map) for each in (forward, backward))

    def from_rest(operator, last, stride):
        for each in (u, relaxed, *memory):
            each.data[:] = 0
        factor = {when.symbolic_factor.name: stride} if strided else {}
        arguments = operator.arguments(time_m=0, time_M=last, **factor)
        loop, values = operator.cfunction, [arguments[each.name] for each in operator.parameters]
        start = time.process_time()
        loop(*values)
        LOOP_SECONDS.append(time.process_time() - start)

    def run(steps, stride, observed):
        """The misfit, and its derivatives by m at the nodes."""
        k, times = T / steps, np.linspace(0, T, steps + 1)
        half = k / TAU / 2
        for i in range(len(G)):  # The trapezoidal rule.
            decays[i].data = (1 - half[i]) / (1 + half[i])
            gains[i].data = G[i] * half[i] / (1 + half[i])
        scale.data[:], product.data[:] = k**2 / model(x, y), 0
        source.data[: steps + 1, 0] = wavelet(times)
        from_rest(forward, steps, stride)

        residual = np.array(line.data[: steps + 1]) - observed(times)
        weighted = residual * np.r_[0.5, np.ones(steps - 1), 0.5][:, None]
        # v is kept one level late, so that u_t and v_t meet at the same half step.
        line.data[0], line.data[1 : steps + 2] = 0, weighted
        from_rest(backward, steps + 1, stride)
        return k * np.sum(weighted * residual) / 2, np.array(product.data) * stride / (k * n**2)

    return run, (x, y)


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("peer", choices=["devito"])
    for name in ("n", "order", "steps"):
        parser.add_argument(name, type=int)
    parser.add_argument("--richardson", action="store_true")
    parser.add_argument("--stride", type=int, default=1)
    args = parser.parse_args()
    if args.n % 20:
        parser.error("N must be a multiple of 20")

    import devito as dv

    dv.configuration["log-level"] = "ERROR"
    observed, strided = observations(), args.stride > 1
    steps = args.steps * (2 if args.richardson else 1)
    stride = args.stride * (2 if args.richardson and strided else 1)

    start = time.process_time()
    stored = (steps + 1) // stride + 1
    run, nodes = devito_peer(dv, args.n, args.order, steps, stored, strided)
    value, gradient = run(steps, stride, observed)
    if args.richardson:
        rough_value, rough = run(args.steps, args.stride, observed)
        value, gradient = (4 * value - rough_value) / 3, (4 * gradient - rough) / 3
    seconds = time.process_time() - start
    report = {"seconds": seconds, "loop_seconds": sum(LOOP_SECONDS), "value": value}
    print(json.dumps(report | {"slopes": (bumps(*nodes) @ gradient.ravel()).tolist()}))


if __name__ == "__main__":
    main()
