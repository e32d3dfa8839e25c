"""The formulas of `docs/theory/` have the properties that the pages claim for them."""

from mpi4py import MPI

import formulas
import numpy as np
import pytest
from dolfinx import mesh
from numpy.polynomial import Polynomial
from pytest import approx
from scipy.integrate import quad
from scipy.linalg import eigvalsh

import dg_volterra as dgv

pytestmark = pytest.mark.serial

RATIOS = [0.05, 0.7, 3, 7, 15, 200]


def phi(name, mu):
    y = 1 / (1 + formulas.BETA * mu)
    return {"Verlet": 0, "Numerov": 1 / 12, "implicit Numerov": y / 2 - 5 * y**2 / 12}[name]


def psi(name, mu):
    return mu - phi(name, mu) * mu**2


def chi(name, mu):
    return phi(name, mu) / (1 - phi(name, mu) * mu)


def one_term(rule, c, x):
    return rule(np.array([c], float), np.array([x], float))


def memory_terms(weights, strain, rate, steps):
    """e¹, e², ... for a strain that is a function of the time in steps."""
    history = formulas.Recursion(weights)
    history.start(np.array(strain(0.0)), np.array(rate))
    found = []
    for n in range(1, steps + 1):
        history.push(np.array(strain(n)))
        found.append(history.e)
    return np.array(found)


def integral(c, x, strain, n):
    return quad(lambda s: c * np.exp(-x * s) * strain(n - s), 0, min(n, 40 / x), epsabs=1e-14)[0]


# second-difference.md


@pytest.mark.parametrize(
    ("name", "constant", "power"),
    [("Verlet", 1 / 24, 1), ("Numerov", -1 / 720, 2), ("implicit Numerov", -61 / 720, 2)],
)
def test_error_of_the_frequency(name, constant, power):
    mu = 1e-3
    angle = 2 * np.arcsin(np.sqrt(psi(name, mu)) / 2)
    assert angle / np.sqrt(mu) - 1 == approx(constant * mu**power, rel=2e-3)


def test_limits_without_memory():
    assert psi("Numerov", 6) == approx(3)
    assert psi("Numerov", 12) == approx(0)
    values = psi("implicit Numerov", np.geomspace(1e-3, 1e6, 200))
    assert (np.diff(values) > 0).all()
    assert values[-1] == approx(11 / 3, rel=1e-5)


def largest_root(name, weights, mu):
    """Of Δ + μ m(z) (1 + χ Δ), times z and the denominator of m."""
    z = Polynomial([0, 1])
    poles = Polynomial.fromroots(weights.E)
    lagged = sum(p * (poles // (z - E)) for p, E in zip(weights.p, weights.E, strict=True))
    modulus = (1 + weights.w) * poles + lagged
    correction = z + chi(name, mu * (1 + weights.w)) * (z - 1) ** 2
    return np.abs(((z - 1) ** 2 * poles + mu * modulus * correction).roots()).max()


@pytest.mark.parametrize(
    ("name", "rule", "limit"),
    [
        ("Verlet", formulas.linear, 4),
        ("Numerov", formulas.fourth_order, 12),
        ("implicit Numerov", formulas.fourth_order, 1e4),
    ],
)
def test_memory_keeps_the_limit(name, rule, limit):
    rng = np.random.default_rng(0)
    for _ in range(60):
        terms = rng.integers(1, 4)
        g = rng.dirichlet(np.ones(terms)) * rng.choice([0.1, 0.7, 0.999])
        x = 10 ** rng.uniform(-1, 2, terms)
        for mu in limit * np.array([rng.random(), 1]):
            assert largest_root(name, rule(-g * x, x), mu) < 1


@pytest.mark.parametrize(
    ("theta", "beta", "g", "in_layer", "on_boundary"),
    [
        (1 / 2, 0, 0, 6, 6),
        (3 / 4, 1 / 16, 0, 12, 12),
        (1, 1 / 12, 0.3, 12, 12),
        (1, 1 / 12, 0.75, 12, 10.3),
        (1, 1 / 12, 0.9, 11.05, 9.6),
        (1, 1 / 12, 0.999, 10.2, 9.15),
    ],
)
def test_limit_of_the_mode_that_alternates(theta, beta, g, in_layer, on_boundary):
    mu = np.linspace(4, 11.999, 161)
    kd = np.geomspace(1e-2, 1e3, 100)[:, None, None]
    across = np.linspace(0, 1, 11)[:, None]
    terms = [one_term(formulas.fourth_order, -g * x, x) for x in np.geomspace(0.1, 100, 40)]

    def limit(alternating, newest):
        stable = np.ones(len(mu), bool)
        for term in terms:
            seen, nu = mu * term.modulus(-1) * alternating, mu * (1 + term.w) * newest
            stable &= (seen * (1 - 4 / (12 - nu)) < 4).all(axis=(0, 1))
        return mu[stable.cumprod() > 0].max()

    def stretched(weight):
        return across / (1 + weight * kd) ** 2 + 1 - across

    assert limit(stretched(theta - 1 / 2), stretched(theta)) == approx(in_layer, abs=0.06)
    masses = 1 + 2 * beta * kd, 1 + kd / 2
    assert limit(1 / masses[0], 1 / masses[1]) == approx(on_boundary, abs=0.06)


def test_smaller_auxiliary_decays_lose_the_limit(monkeypatch):
    def root():
        return largest_root("Numerov", one_term(formulas.fourth_order, -0.999 * 2.7, 2.7), 12)

    assert root() < 1
    monkeypatch.setattr(formulas, "AUXILIARY_DECAYS", np.array([0.35, 0.15]))
    assert root() > 1.01


@pytest.mark.parametrize("x", [0.05, 0.7, 3, 7])
def test_modulus_of_the_fastest_mode(x):
    found = one_term(formulas.linear, -0.6 * x, x).modulus(-1)
    assert found == approx(1 - 0.6 * (1 - 2 / x * np.tanh(x / 2)))


@pytest.mark.parametrize(
    ("method", "layer", "bound"),
    [
        (dgv.Explicit(order=2), False, 4),
        (dgv.Explicit(order=4), False, 12),
        (dgv.Explicit(order=2), True, 4),
        (dgv.Explicit(order=4), True, 12),
        (dgv.Implicit(order=4), True, 12),
    ],
)
def test_reported_limit(method, layer, bound):
    box = formulas.Box(1, 6, 2)
    stiffness = box.G[0].T @ (box.G[0] / box.weights[:, None]) + box.J
    chosen = box.x[0] > (0.5 if isinstance(method, dgv.Implicit) else 0)
    largest = eigvalsh(stiffness[chosen][:, chosen], box.M[chosen][:, chosen])[-1]

    msh = mesh.create_unit_interval(MPI.COMM_SELF, 6)
    problem = dgv.Problem(msh, bcs=[dgv.PML(0.5, "xmax")] if layer else [])
    with dgv.Solver(problem, degree=2, dt=1e-3, method=method) as solver:
        assert solver.stats["dt_limit"] == approx(np.sqrt(bound / largest) / 1.01, rel=1e-3)


# start.md


def test_filter_starts_the_stiff_modes_on_their_cosine():
    def change(mu):
        y = 1 / (1 + formulas.BETA * mu)
        explicit = -mu / 2 + mu**2 / 24
        return (3 * y**2 - 2 * y**3) * explicit - 7 / 3 * formulas.BETA * y * (1 - y) ** 2 * mu

    assert change(1e6) == approx(-psi("implicit Numerov", 1e6) / 2, rel=1e-4)
    assert abs(change(1e-2) - (np.cos(0.1) - 1)) < 1e-2**3


# weights.md


@pytest.mark.parametrize("x", RATIOS)
def test_linear_rule_is_exact(x):
    def strain(n):
        return 2 + 0.5 * n

    found = memory_terms(one_term(formulas.linear, 1, x), strain, 0.5, 6)
    exact = np.array([integral(1, x, strain, n) for n in range(1, 7)])
    settled = slice(0 if x <= 7 else 4, None)
    assert found[settled] == approx(exact[settled], rel=1e-11)


@pytest.mark.parametrize("x", RATIOS)
def test_rule_of_order_4_is_exact_for_a_line_and_later_for_a_parabola(x):
    weights = one_term(formulas.fourth_order, 1, x)

    def line(n):
        return 2 + 0.5 * n

    def parabola(n):
        return 2 + 0.5 * n - 0.1 * n**2

    exact = [integral(1, x, line, n) for n in range(1, 5)]
    assert memory_terms(weights, line, 0.5, 4) == approx(exact, rel=1e-10)
    late = 30 + round(25 / x)
    found = memory_terms(weights, parabola, 0.5, late)[-1]
    assert found == approx(integral(1, x, parabola, late), rel=1e-9)


@pytest.mark.parametrize(("fixed", "order"), [("tau", 4), ("x", 3)])
def test_order_of_the_rule_of_order_4(fixed, order):
    def error(steps):
        x = 2 / steps if fixed == "tau" else 2

        def strain(n):
            return np.sin(1 + 3 * n / steps)

        weights = one_term(formulas.fourth_order, x, x)
        found = memory_terms(weights, strain, 3 * np.cos(1) / steps, steps)[-1]
        return abs(found - integral(x, x, strain, steps))

    assert np.log2(error(80) / error(160)) == approx(order, abs=0.15)


@pytest.mark.parametrize("x", RATIOS)
def test_initial_transient_makes_a_constant_strain_exact(x):
    found = memory_terms(one_term(formulas.trapezoidal, x, x), lambda n: 1.0, 0.0, 5)
    assert found == approx(1 - np.exp(-x * np.arange(1, 6)))


@pytest.mark.parametrize("x", RATIOS)
def test_startup_stress_gives_the_impulse_and_its_moment(x):
    # With c = x, a stress of 1 − alpha goes with a sample alpha of the pulse.
    pulse = np.exp(-x * np.arange(1000))
    at_start = 1 - one_term(formulas.linear, x, x).startup[0]
    assert at_start / 2 + pulse[1:].sum() == approx(1 / x)

    at_start, at_half, ramp = one_term(formulas.fourth_order, x, x).startup
    pulse[0] = 1 - at_start
    first = pulse[0] / 6 + (1 - at_half) / 3
    differences = np.cumsum(np.r_[first, np.convolve(pulse, [1, 10, 1], "valid") / 12])
    assert differences[-1] == approx(1 / x)
    assert differences.sum() - len(differences) / x == approx(-1 / x**2, rel=1e-6)
    assert ramp == approx(integral(x, x, lambda n: n, 0.5))


@pytest.mark.parametrize("steps", [2, 3, 4, 5, 9])
def test_gregory_rule_is_exact_for_a_cubic(steps):
    history = formulas.Sampled(lambda t, s: 1 + s**3, 1, "Gregory")
    history.start(1.0, None)
    for _ in range(steps):
        history.push(1.0)
    assert history.e == approx(steps + steps**4 / 4)


# pml.md


def test_profile_returns_the_reflection():
    twice = 2 * quad(formulas.profile, 0.7, 1, args=(0.3, 1e-5))[0]
    assert np.exp(-twice) == approx(1e-5)


def test_forward_rule_has_the_filters_stretching():
    k, z = 0.1, 1.3 * np.exp(0.4j)
    box = formulas.Box(3, 1, 1)
    d = np.random.default_rng(0).uniform(1, 9, box.x.shape)
    dynamics = formulas.Dynamics(box, k, None, None, None, d, theta=1)
    integration = k * z / (z - 1)
    s = 1 + d * integration

    for n in range(150):
        filtered = dynamics.stretch(z**n * np.ones_like(d), push=True)
    assert filtered / z**n == approx(s.prod(axis=0) / s**2)

    second_difference = z - 2 + 1 / z
    left = second_difference * box.M + (z - 1) * dynamics.of_layer
    left += k**2 * (dynamics.C2 + (integration + k) * dynamics.C3)
    assert left.diagonal() == approx(second_difference * s.prod(axis=0) * box.weights)


def test_filter_and_damping_have_the_same_stretching():
    k, z = 0.1, 1.3 * np.exp(0.4j)
    box = formulas.Box(3, 1, 1)
    d = np.random.default_rng(0).uniform(1, 9, box.x.shape)
    dynamics = formulas.Dynamics(box, k, None, None, None, d)
    integration = k / 2 * (z + 1) / (z - 1)
    s = 1 + d * integration

    for n in range(150):
        filtered = dynamics.stretch(z**n * np.ones_like(d), push=True)
    assert filtered / z**n == approx(s.prod(axis=0) / s**2)

    second_difference = z - 2 + 1 / z
    mean = (z + 2 + 1 / z) / 4
    left = second_difference * box.M + k / 2 * (z - 1 / z) * dynamics.C1
    left += k**2 * mean * (dynamics.C2 + integration * dynamics.C3)
    assert left.diagonal() == approx(second_difference * s.prod(axis=0) * box.weights)
