"""Named kernels, against closed forms, quadrature and the mode test."""

import doctest
import math

import numpy as np
import pytest
import scipy.integrate
import scipy.special
from common import box, bump
from mode_reference import mode_amplitude, prony_amplitude

import dg_volterra as dgv
from dg_volterra.model.kernels import (
    ConstantQ,
    FractionalZener,
    Kernel,
    NotExponential,
    PowerLaw,
    Prony,
    RelaxationKernel,
)
from dg_volterra.model.kernels.fitting.elliptic import quarter_period, sc_and_dn
from dg_volterra.model.kernels.parameters import TAU

pytestmark = pytest.mark.serial

ALPHAS = [0.01, 0.5, 0.99, 0.999, 1]


class Field:
    """Stands for a fem.Function."""

    def __init__(self, values):
        self.values = np.array(values, dtype=float)


def cells(*regions):
    """A `cellwise` for cells in these regions."""

    def cellwise(name, value):
        return value.values if isinstance(value, Field) else np.array([value[r] for r in regions])

    return cellwise


def running(g, tau, t):
    """∫_0^t K of a sum of exponentials, of shape (times, cells)."""
    return (g * -np.expm1(-np.asarray(t)[:, None, None] / tau)).sum(axis=1)


def mittag_leffler(alpha, t):
    """E_alpha(−t^alpha), by closed forms or by an integral over an angle."""
    if alpha in (0.5, 1):
        return np.exp(-t) if alpha == 1 else scipy.special.erfcx(np.sqrt(t))
    turn = alpha * math.pi

    def one(time):
        def f(angle):
            rate = math.log(math.sin(angle) / math.sin(turn - angle)) / alpha
            return math.exp(-time * math.exp(min(rate, 600)))

        ratios = np.exp(alpha * (np.arange(-36, 6, 2) - math.log(time)))
        points = np.arctan2(ratios * math.sin(turn), 1 + ratios * math.cos(turn))
        found = scipy.integrate.quad(
            f, 0, turn, points=points, epsabs=1e-13, epsrel=0, limit=500, full_output=True
        )
        return found[0] / turn

    return np.array([one(time) for time in t])


def trapezoidal_mode(g, tau, T, steps):
    """y(T) in the mode test, with the memory variables under the trapezoidal rule."""
    k, g, tau = T / steps, g[:, 0], tau[:, 0]
    share = k / (2 * tau + k)
    y, v, m = 1.0, 0.0, np.zeros(len(g))
    for _ in range(steps):
        load = 4 / k**2 * y + 2 / k * v + np.pi**2 * g @ ((1 - share) * m)
        half = load / (4 / k**2 + np.pi**2 * (1 - g @ share))
        y, v, m = 2 * half - y, 4 / k * (half - y) - v, m + 2 * share * (half - m)
    return y


# The reference


@pytest.mark.parametrize("derivative", [0, 1, 2])
@pytest.mark.parametrize(
    "g, tau",
    [
        ([0.0], [1.0]),
        ([0.5], [0.3]),
        ([0.2, 0.3, 0.4], [0.01, 1, 50]),
        ([0.5], [1e-4]),
        ([0.5], [1e-9]),
        ([0.5], [1e28]),
        ([0.3, 0.3], [1e-6, 0.3]),
    ],
)
def test_the_two_references_agree(g, tau, derivative):
    t = np.array([1e-3, 0.3, 1.25, 10, 40])
    inverted = mode_amplitude(
        lambda z: sum(a / (1 + b * z) for a, b in zip(g, tau, strict=True)),
        t,
        derivative=derivative,
    )
    assert inverted == pytest.approx(prony_amplitude(g, tau, t, derivative=derivative), abs=1e-10)


def test_the_reference_encloses_a_power_laws_growing_pole():
    # With s = sqrt(z), ŷ = s³ / (s⁵ + π² s − π² c), whose partial fractions invert to erfcx.
    c, t = 0.8, np.array([0.1, 1.25, 6])
    s = np.roots([1, 0, 0, 0, np.pi**2, -(np.pi**2) * c])
    exact = scipy.special.erfcx(-s * np.sqrt(t)[:, None]) @ (s**4 / (5 * s**4 + np.pi**2))
    assert mode_amplitude(lambda z: c / np.sqrt(z), t) == pytest.approx(exact.real, abs=1e-10)
    assert mode_amplitude(lambda z: 0, [0, 1.25]) == pytest.approx([1, -(0.5**0.5)], abs=1e-12)


@pytest.mark.parametrize(
    "kernel, laplace",
    [
        (Prony(0.5, 0.3), lambda z: 0.5 / (1 + 0.3 * z)),
        (PowerLaw(0.3, 0.5), lambda z: 0.3 * z**-0.5),
        (PowerLaw(0.3, 1), lambda z: 0.3 / z),
        (FractionalZener(0.5, 0.3, 0.1), lambda z: 0.5 / (1 + (0.3 * z) ** 0.1)),
        (FractionalZener(0.5, 1e-5, 0.9), lambda z: 0.5 / (1 + (1e-5 * z) ** 0.9)),
        (Kernel(lambda t: 0.2 * np.exp(-t) / np.sqrt(np.pi * t)), lambda z: 0.2 / np.sqrt(z + 1)),
        (Kernel(lambda t: np.exp(-t) * np.cos(t)), lambda z: (z + 1) / ((z + 1) ** 2 + 1)),
        (Kernel(lambda t: -np.exp(t)), lambda z: -1 / (z - 1)),
    ],
)
def test_the_trapezoidal_rule_on_the_terms_has_order_two(kernel, laplace):
    exact = mode_amplitude(laplace, 1.25)
    coarse, fine = (
        trapezoidal_mode(*kernel.exponentials(1.25 / n, 1.25, 1e-8, cells()), 1.25, n) - exact
        for n in (100, 200)
    )
    assert math.log2(coarse / fine) == pytest.approx(2, abs=0.1)


# Prony


def test_prony_curves():
    kernel = Prony(0.5, 2)
    assert kernel.g.tolist() == [0.5] and kernel.tau.tolist() == [2.0]
    assert kernel.relaxation([[0, 2]]) == pytest.approx(np.array([[1, 0.5 + 0.5 / math.e]]))
    assert kernel.modulus([0.5, -0.5, 0]) == pytest.approx([0.75 + 0.25j, 0.75 - 0.25j, 0.5])
    assert isinstance(kernel.quality(0.5), float) and kernel.quality(0.5) == pytest.approx(3)
    assert repr(kernel) == "Prony(g=[0.5], tau=[2.0])"


def test_prony_by_region_and_by_cell():
    kernel = Prony({1: [0.1, 0.2], "b": 0.3, 3: 0}, {1: [1, 2], "b": 3, 3: [1, 2]})
    g, tau = kernel.exponentials(0.1, None, 1e-8, cells("b", 1, 3))
    assert g.tolist() == [[0.3, 0.1, 0], [0, 0.2, 0]]
    assert tau[0].tolist() == [3, 1, 1] and tau[1, 1] == 2 and (tau > 0).all()
    g, tau = Prony([Field([0.1, 0.2]), 0.3], [1, 2]).exponentials(0.1, None, 1e-8, cells())
    assert g.tolist() == [[0.1, 0.2], [0.3, 0.3]] and tau.tolist() == [[1], [2]]


# What every kernel shares


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: Prony(-0.1, 1), "g must"),
        (lambda: Prony(math.nan, 1), "g must"),
        (lambda: Prony("0.1", 1), "g must"),
        (lambda: Prony([[0.1]], [1]), "g must"),
        (lambda: Prony({}, 1), "g is an empty"),
        (lambda: Prony([0.6, 0.6], [1, 2]), "sum of g"),
        (lambda: Prony({7: [0.6, 0.6]}, [1, 2]), "sum of g.*region 7"),
        (lambda: Prony(0.1, 0), "tau must"),
        (lambda: Prony(0.1, {"a": math.inf}), "tau must.*region 'a'"),
        (lambda: Prony([0.1, 0.1], 1), "same length"),
        (lambda: Prony({1: [0.1, 0.1], 2: 0.1}, {1: 1, 2: [1, 2]}), "same length.*region 1"),
        (lambda: PowerLaw(-1, 0.5), "c must"),
        (lambda: PowerLaw(1, 0), "alpha must"),
        (lambda: FractionalZener(0.5, 1, 1.01), "alpha must"),
        (lambda: FractionalZener(0.5, 1, math.nan), "alpha must"),
        (lambda: FractionalZener(1.5, 1, 0.5), "g must"),
        (lambda: FractionalZener(0.5, None, 0.5), "tau must"),
        (lambda: ConstantQ(0, (1, 10)), "Q must"),
        (lambda: ConstantQ(math.nan, (1, 10)), "Q must"),
        (lambda: ConstantQ(20, (10, 1)), "band must"),
        (lambda: ConstantQ(20, (0, 1)), "band must"),
        (lambda: ConstantQ(20, 10), "band must"),
        (lambda: ConstantQ(20, (1, 10), terms=0), "terms must"),
        (lambda: ConstantQ(20, (1, 100), terms=2, tolerance=0.01), "misses the tolerance"),
        (lambda: Kernel(0.5), "K must be a function"),
        (lambda: Kernel(([0, 2, 1], [1, 1, 1])), "increase"),
        (lambda: Kernel(([0, 1], [1, math.nan])), "values must be finite"),
        (lambda: Kernel(([1, 2], [1, 0.25])), "no integral"),
        (lambda: Kernel(lambda t: 1 / t).relaxation(1), "does not converge"),
        (lambda: Kernel(lambda t: np.sqrt(1 - t)).relaxation(2), "K must be finite"),
        (lambda: Kernel(lambda t: 1j * t).relaxation(2), "real number"),
        (lambda: Kernel(np.exp).integrals([0, 1, 1]), "edges must"),
        (lambda: Prony(0.1, 1).relaxation(-1), "t must"),
        (lambda: Prony({1: 0.1}, 1).modulus(1), "g varies"),
        (lambda: ConstantQ({1: 20}, (1, 10)).quality(1), "Q varies"),
    ],
)
def test_bad_input_is_refused_by_name(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


@pytest.mark.parametrize(
    "kernel, T, tolerance, message",
    [
        (Prony([Field([0.1, 0.6]), 0.6], [1, 2]), 1, 1e-8, "sum of g"),
        (Prony(0.1, Field([1, math.nan])), 1, 1e-8, "tau must"),
        (PowerLaw(0.1, 0.5), None, 1e-8, "give T"),
        (FractionalZener(0.1, 1, 0.5), None, 1e-8, "give T"),
        (Kernel(np.exp), None, 1e-8, "give T"),
        (PowerLaw(Field([0.1, 1]), 0.5), 1, 1e-8, "zero at t = 0.785398"),
        (FractionalZener(0.5, 1, 0.5), 1, 1e-17, "cannot be fitted"),
        (FractionalZener(0.5, 1, Field(np.linspace(0.1, 0.9, 999))), 1, 1e-8, "round alpha"),
        (Kernel(([0, 1], [1, 1])), 2, 1e-8, "samples of K end"),
    ],
)
def test_bad_runs_are_refused(kernel, T, tolerance, message):
    with pytest.raises(ValueError, match=message):
        kernel.exponentials(0.01, T, tolerance, cells())


@pytest.mark.parametrize(
    "make, idle, lossy",
    [
        (lambda g: Prony(g, 1), 0, 0.5),
        (lambda c: PowerLaw(c, 0.5), 0, 0.5),
        (lambda g: FractionalZener(g, 1, 0.5), 0, 0.5),
        (lambda Q: ConstantQ(Q, (1, 100)), math.inf, 20),
    ],
)
def test_lossless_regions_and_empty_ranks(make, idle, lossy):
    kernel = make(idle)
    assert not kernel.needs_horizon
    assert kernel.exponentials(0.1, None, 1e-8, cells())[0].shape == (0, 1)
    assert (kernel.quality(3), kernel.modulus(3), kernel.relaxation(3)) == (math.inf, 1, 1)
    kernel = make({1: idle, 2: lossy})
    g, tau = np.broadcast_arrays(*kernel.exponentials(0.1, 1, 1e-8, cells(1, 2)))
    assert not g[:, 0].any() and np.isfinite(tau).all() and (tau > 0).all()
    assert 1 - running(g, tau, [0.5])[0, 1] == pytest.approx(make(lossy).relaxation(0.5), abs=1e-8)
    assert np.broadcast_arrays(*kernel.exponentials(0.1, 1, 1e-8, cells()))[0].shape[1] == 0


def test_plots(tmp_path):
    figure = ConstantQ(20, (1, 100), terms=3).plot(tmp_path / "q.png", band=(1, 100))
    curves = {axes.get_ylabel(): axes.lines[0].get_ydata() for axes in figure.axes}
    assert curves["quality factor Q"] == pytest.approx(20, rel=0.03)
    assert (tmp_path / "q.png").stat().st_size > 10_000
    for kernel in Prony(0, 1), PowerLaw(0.1, 0.01), Kernel(([0, 1], [0.5, 0])):
        assert len(kernel.plot().axes) == 4
    title = Prony(np.full(30, 1 / 60), np.geomspace(1, 1e9, 30)).plot().get_suptitle()
    assert title == "Prony series of 30 terms, Σg = 0.5"


@pytest.mark.parametrize(
    "kind", [Prony, PowerLaw, FractionalZener, ConstantQ, Kernel, dgv.Isotropic]
)
def test_the_examples_in_the_docstrings(kind):
    example = doctest.DocTestParser().get_doctest(kind.__doc__, {}, kind.__name__, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed


# A new family: Maxwell's fluid, in each of the three ways


class MaxwellAsProny(Prony):
    def __init__(self, tau):
        super().__init__(1, tau)


class MaxwellAsFormula(Kernel):
    def __init__(self, tau):
        super().__init__(lambda t: np.exp(-t / tau) / tau)


class Maxwell(RelaxationKernel):
    def __init__(self, tau):
        self.tau = TAU.accept(tau)

    def exponentials(self, dt, T, tolerance, cellwise):
        return np.ones((1, 1)), TAU.on_cells(self.tau, cellwise)[None]

    def _integral(self, t):
        return -np.expm1(-t / TAU.uniform(self.tau))

    def _transform(self, omega):
        return 1 / (1 + 1j * omega * TAU.uniform(self.tau))


@pytest.mark.parametrize("family", [MaxwellAsProny, MaxwellAsFormula, Maxwell])
def test_a_new_family_is_one_class(family):
    msh = box("interval", 4)
    problem = dgv.Problem(msh, B=family(2), u0=bump(msh))
    found = dgv.solve(problem, degree=6, T=1, steps=400, receivers=[0.5])
    assert found.traces[-1, 0] == pytest.approx(prony_amplitude([1.0], [2.0], [1.0])[0], abs=1e-4)
    assert family(2).quality(3) == pytest.approx(6)


# Singular kernels


@pytest.mark.parametrize("alpha", ALPHAS)
def test_fractional_zener_meets_its_tolerance(alpha):
    t = np.geomspace(1e-5, 10, 67)
    kernel, exact = FractionalZener(1, 0.3, alpha), 1 - mittag_leffler(alpha, t / 0.3)
    assert kernel.relaxation(t) == pytest.approx(1 - exact, abs=1e-12)
    for tolerance, most in (1e-3, 12), (1e-8, 33), (1e-12, 52):
        g, tau = kernel.exponentials(1e-4, 10, tolerance, cells())
        assert np.abs(running(g, tau, t)[:, 0] - exact).max() <= tolerance
        assert (g > 0).all() and (tau > 0).all() and len(g) <= most


@pytest.mark.parametrize("alpha", ALPHAS)
@pytest.mark.parametrize("tolerance", [1e-3, 1e-8, 1e-12])
def test_power_law_meets_its_tolerance(alpha, tolerance):
    t = np.geomspace(1e-5, 10, 3001)
    kernel = PowerLaw(0.99 * math.gamma(1 + alpha) / 10**alpha, alpha)
    g, tau = kernel.exponentials(1e-4, 10, tolerance, cells())
    assert np.abs(running(g, tau, t)[:, 0] - 0.99 * (t / 10) ** alpha).max() <= tolerance
    assert (g > 0).all() and np.isfinite(tau).all()


def test_singular_moduli():
    assert PowerLaw(0.1, 0.3).modulus(2) == pytest.approx(1 - 0.1 * 2j**-0.3)
    assert FractionalZener(0.5, 3, 0.3).modulus(2) == pytest.approx(1 - 0.5 / (1 + 6j**0.3))


def test_the_length_grows_like_the_logarithm():
    kernel = FractionalZener(0.5, 1, 0.1)
    lengths = [len(kernel.exponentials(10.0**-n, 1, 1e-8, cells())[0]) for n in (2, 4, 6, 8)]
    assert np.diff(lengths).max() <= 10


def test_each_cell_has_its_own_terms_whatever_the_partition():
    g, tau, alpha = [0.2, 0.9, 0.5, 0.5, 0.5], [0.03, 0.09, 7, 1e-12, 1e30], [0.5, 0.5, 1, 0.5, 0.5]
    t = np.geomspace(1e-3, 1, 50)

    def terms(part):
        kernel = FractionalZener(Field(g[part]), Field(tau[part]), Field(alpha[part]))
        return kernel.exponentials(0.01, 1, 1e-6, cells())

    together = running(*terms(slice(None)), t)
    for i in range(5):
        exact = g[i] * (1 - mittag_leffler(alpha[i], t / tau[i]))
        assert together[:, i] == pytest.approx(exact, abs=1e-6)
        assert together[:, i] == pytest.approx(running(*terms(slice(i, i + 1)), t)[:, 0], abs=1e-15)
    assert terms(slice(0))[0].shape == (0, 0)


# Constant Q


@pytest.mark.parametrize("Q", [5, 20, 1e4, 1e12])
@pytest.mark.parametrize("band, terms, bound", [((0.1, 10), 3, 0.03), ((0.01, 50), 8, 0.002)])
def test_constant_q_is_the_best_fit(Q, band, terms, bound):
    kernel = ConstantQ(Q, band, terms)
    g, tau = kernel.exponentials(0.1, None, 1e-8, cells())
    modulus = 1 - (g / (1 + 2j * np.pi * np.geomspace(*band, 4001) * tau)).sum(axis=0)
    error = modulus.real / modulus.imag / Q - 1
    assert g.shape == (terms, 1) and (g > 0).all() and g.sum() < 1
    assert np.abs(error).max() == pytest.approx(kernel.misfit, rel=1e-6) and kernel.misfit < bound
    # By Chebyshev's theorem, no other 2n parameters do better than 2n + 1 alternating extremes.
    signs = np.sign(error[np.abs(error) > 0.999 * kernel.misfit])
    assert np.count_nonzero(np.diff(signs)) == 2 * terms


@pytest.mark.parametrize("low", [1 - 1e-12, 0.9, 0.1, 1e-3, 1e-8, 1e-30])
def test_the_elliptic_functions(low):
    K = quarter_period(low)
    assert pytest.approx(scipy.special.ellipkm1(low**2), rel=1e-14) == K
    u = np.linspace(0, K / 2, 9)
    sc, dn = sc_and_dn(u, low)
    # Their inverse is Carlson's integral, which keeps its digits for any modulus.
    inverse = sc * scipy.special.elliprf(1, 1 + (low * sc) ** 2, 1 + sc**2)
    assert inverse == pytest.approx(u, rel=1e-14)
    assert dn == pytest.approx(scipy.special.ellipj(u, 1 - low**2)[2], rel=1e-7)
    assert (sc[-1], dn[-1]) == pytest.approx((low**-0.5, low**0.5), rel=1e-13, abs=0)


def test_constant_q_takes_the_fewest_terms_for_a_tolerance():
    kernel = ConstantQ(30, (0.01, 50), tolerance=1e-4)
    assert kernel.misfit <= 1e-4 < ConstantQ(30, (0.01, 50), kernel.terms - 1).misfit
    assert ConstantQ(30, (1, 100)).misfit <= 0.01


def test_constant_q_in_every_cell():
    Q = np.random.default_rng(0).uniform(5, 500, 5000)
    g, tau = ConstantQ(Field(Q), (0.01, 50), 8).exponentials(0.1, None, 1e-8, cells())
    for f in np.geomspace(0.01, 50, 9):
        modulus = 1 - (g / (1 + 2j * np.pi * f * tau)).sum(axis=0)
        assert np.abs(modulus.real / modulus.imag / Q - 1).max() < 0.002


def test_the_unrelaxed_modulus_gives_the_phase_speed():
    kernel, omega = ConstantQ(5, (1, 100)), 2 * np.pi * 10
    A = kernel.unrelaxed_modulus(3000, 10, rho=2500)
    wavenumber = omega * np.sqrt(2500 / (A * kernel.modulus(omega)))
    assert omega / wavenumber.real == pytest.approx(3000, rel=1e-13)
    layered = ConstantQ({1: 5, 2: math.inf}, (1, 100))
    assert layered.unrelaxed_modulus({1: 3000, 2: 2}, 10, 2500) == pytest.approx({1: A, 2: 1e4})
    with pytest.raises(ValueError, match="same regions"):
        layered.unrelaxed_modulus({1: 3000}, 10)


# A user's kernel

SMOOTH = {
    "scalar": (lambda t: math.exp(-2 * t), lambda t: -np.expm1(-2 * t) / 2),
    "constant": (lambda t: 0.05, lambda t: 0.05 * t),
    "stiff": (lambda t: 5e8 * np.exp(-1e9 * t), lambda t: -np.expm1(-1e9 * t) / 2),
    "nearly 1/t": (lambda t: 0.005 * t**-0.99, lambda t: 0.5 * t**0.01),
    "tempered": (
        lambda t: 0.5 * t**-0.7 * np.exp(-t) / math.gamma(0.3),
        lambda t: 0.5 * scipy.special.gammainc(0.3, t),
    ),
    "signed": (
        lambda t: np.exp(-3 * t) - 0.2 * np.exp(-t),
        lambda t: 0.2 * np.expm1(-t) - np.expm1(-3 * t) / 3,
    ),
    "zero": (lambda t: 0, lambda t: 0 * t),
}
ROUGH = {
    "oscillating": (lambda t: np.cos(20 * t), lambda t: np.sin(20 * t) / 20),
    "box": (lambda t: 0.5 if t < 0.77 else 0, lambda t: 0.5 * np.minimum(t, 0.77)),
    "kink": (([0, 1, 10], [0.5, 0, 0]), None),
}


@pytest.mark.parametrize("name", SMOOTH)
@pytest.mark.parametrize("tolerance", [1e-3, 1e-8, 1e-12])
def test_a_users_kernel_meets_its_tolerance(name, tolerance):
    K, integral = SMOOTH[name]
    t = np.geomspace(1e-3, 10, 2001)
    g, tau = Kernel(K).exponentials(0.01, 10, tolerance, cells())
    assert np.abs(running(g, tau, t)[:, 0] - integral(t)).max() <= tolerance
    assert np.isfinite(tau).all() and (tau > 0).all()


def test_a_users_exponentials_are_recognised():
    g, tau = Kernel(SMOOTH["signed"][0]).exponentials(0.01, 10, 1e-10, cells())
    assert g[:, 0] == pytest.approx([1 / 3, -0.2]) and tau[:, 0] == pytest.approx([1 / 3, 1])


@pytest.mark.parametrize("name", ROUGH)
def test_what_exponentials_cannot_fit_is_said(name):
    with pytest.raises(NotExponential):
        Kernel(ROUGH[name][0]).exponentials(0.01, 10, 1e-6, cells())


@pytest.mark.parametrize("name", [*SMOOTH, "oscillating", "box"])
@pytest.mark.parametrize("count", [2, 10_001])
def test_integrals(name, count):
    K, integral = (SMOOTH | ROUGH)[name]
    edges = np.linspace(0, 10, count)
    assert np.abs(Kernel(K).integrals(edges) - np.diff(integral(edges))).max() < 1e-13


def test_a_users_modulus():
    z = 1j * np.array([1e-3, 1, 1e3])
    for K, exact in [
        (SMOOTH["tempered"][0], 0.5 * (z + 1) ** -0.3),
        (SMOOTH["nearly 1/t"][0], 0.005 * math.gamma(0.01) * z**-0.01),
        (ROUGH["box"][0], -0.5 * np.expm1(-0.77 * z) / z),
    ]:
        assert Kernel(K).modulus(z.imag) == pytest.approx(1 - exact, abs=1e-10)
    assert Kernel(SMOOTH["scalar"][0]).modulus(0) == pytest.approx(0.5)


def test_samples():
    times = np.geomspace(1e-3, 10, 9)
    power = Kernel((times, 0.1 / np.sqrt(times)))
    assert power([1e-8, 0.5]) == pytest.approx([1e3, 0.1 * 2**0.5])
    assert power.relaxation(4) == pytest.approx(0.6, abs=1e-13)
    times = np.linspace(0, 5, 1001)
    g, tau = Kernel((times, np.exp(-2 * times))).exponentials(0.01, 5, 1e-8, cells())
    assert running(g, tau, [1])[0, 0] == pytest.approx((1 - math.exp(-2)) / 2, abs=1e-8)
    step = Kernel(([0, 1, 1.1, 10], [0.5, 0.5, 0, 0]))(np.linspace(0, 10, 999))
    assert step.min() >= -1e-15 and step.max() <= 0.5 + 1e-15
    noisy = np.exp(-2 * times) + np.random.default_rng(0).normal(0, 1e-3, len(times))
    with pytest.raises(NotExponential):
        Kernel((times, noisy)).exponentials(0.01, 5, 1e-8, cells())
