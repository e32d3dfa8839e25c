"""The formulas of `docs/theory/`, with dense matrices. It shares no code with the package."""

from dataclasses import dataclass
from functools import reduce
from itertools import combinations, count

import numpy as np
from numpy.polynomial import legendre
from scipy.integrate import quad

BETA = 0.5
AUXILIARY_DECAYS = np.array([0.4, 0.2])


# space.md


class Box:
    """The LDG matrices on the unit box, for rho = A = 1, in the nodal basis at the Gauss points.

    u = g(t) on the side x = 0. The side x = 1 absorbs or is fixed, and the others are fixed.
    `G[i]` is the block of G for the axis i, and `weights` is the diagonal of M and of M_W.
    """

    def __init__(self, dim, cells, degree, absorbing=False):
        nodes, weights = legendre.leggauss(degree + 1)
        h = 1 / cells
        self.dim = dim
        self._cells = cells
        self._series = np.linalg.inv(legendre.legvander(nodes, degree))
        line = (h * (np.arange(cells)[:, None] + (nodes + 1) / 2)).ravel()
        mass = np.tile(h / 2 * weights, cells)
        C11 = 0.25 * degree**2 / (h * np.sqrt(dim))

        slopes = legendre.legval(nodes, legendre.legder(self._series)).T
        G = np.kron(np.eye(cells), weights[:, None] * slopes)
        J = np.zeros_like(G)
        left = np.kron(np.eye(cells), legendre.legval(-1, self._series))
        right = np.kron(np.eye(cells), legendre.legval(1, self._series))
        for minus, plus in zip(right[:-1], left[1:], strict=True):
            G -= np.outer((minus + plus) / 2, minus - plus)
            J += C11 * np.outer(minus - plus, minus - plus)
        first = np.outer(left[0], left[0])
        last = np.outer(right[-1], right[-1])

        def along(axis, factor, others):
            return reduce(np.kron, [factor if i == axis else others for i in range(dim)])

        fixed = [0 * last if absorbing and axis == 0 else last for axis in range(dim)]
        across = np.diag(mass)
        self.x = np.array([along(i, line, np.ones_like(line)) for i in range(dim)])
        self.cell = cells ** np.arange(dim) @ np.floor(cells * self.x)
        self.weights = along(0, mass, mass)
        self.M = np.diag(self.weights)
        self.G = np.array([along(i, G + first - fixed[i], across) for i in range(dim)])
        self.J = sum(along(i, J + C11 * (first + fixed[i]), across) for i in range(dim))
        self.impedance = along(0, last - fixed[0], across)
        self._side = along(0, left[0], mass)
        self._C11 = C11

    def strain(self, U, g):
        lifted = self.G @ U
        lifted[0] -= g * self._side
        return lifted / self.weights

    def force(self, U, Z, g):
        """Gᵀ Z + J U, less the share of the load that comes from g."""
        return np.einsum("aij,ai->j", self.G, Z) + self.J @ U - self._C11 * g * self._side

    def probe(self, point):
        """The row that evaluates a field at a point."""
        rows = []
        for x in point:
            cell, within = divmod(x * self._cells, 1)
            values = legendre.legval(2 * within - 1, self._series)
            rows.append(np.kron(np.eye(self._cells)[int(cell)], values))
        return reduce(np.kron, rows)


# weights.md


def tail(x):
    return 1 / np.expm1(x)


def remainder(x):
    """r, r' and r''."""
    T = tail(x)
    return 1 / x - T, T * (1 + T) - 1 / x**2, 2 / x**3 - T * (1 + T) * (1 + 2 * T)


@dataclass
class Weights:
    """A recursion's weights. `transient` is a function of n, and `startup` has three numbers."""

    E: np.ndarray
    p: np.ndarray
    w: float
    h: np.ndarray = None
    transient: object = None
    initial: tuple = (0, 0)
    startup: tuple = (0, 0, 0)

    def modulus(self, z):
        """m(z), for a kernel that is relative to A."""
        return 1 + self.w + (self.p / (np.asarray(z)[..., None] - self.E)).sum(axis=-1)


def paper_sum(c, x):
    E = np.exp(-x)
    h = c * np.exp(-x / 2)
    return Weights(E, h * (1 + E) / 2, h.sum() / 2, h, lambda n: 0)


def trapezoidal(c, x):
    E = (2 - x) / (2 + x)
    h = 2 * c / (2 + x)
    return Weights(E, h * (1 + E) / 2, h.sum() / 2, h, lambda n: c / x @ (E**n - np.exp(-n * x)))


def linear(c, x):
    E = np.exp(-np.minimum(x, 7))
    mean = (1 - E) / x
    initial = (1 - E - x * np.exp(-x)) / (1 - E) ** 2
    startup = c / x @ (1 - 2 * remainder(x)[0])
    return Weights(
        E, c * mean**2, c @ ((1 - mean) / x), initial=(initial, 0), startup=(startup, 0, 0)
    )


def fourth_order(c, x):
    E = np.exp(-x)
    r, dr, d2r = remainder(x)
    gamma = 1 / (1 - AUXILIARY_DECAYS)
    b = np.linalg.solve([-(gamma**2), 2 * gamma**3 - gamma**2], [c @ dr, c @ d2r])
    at_start = c / x @ (1 + 12 * dr)
    at_half = c / x @ (7 / 4 - 3 * r - E / 4) - 3 / 4 * at_start
    ramp = c / x**2 @ (x / 2 - 1 + np.exp(-x / 2))
    return Weights(
        np.r_[E, AUXILIARY_DECAYS],
        np.r_[c * E, b],
        c @ r - b @ gamma,
        initial=(np.r_[1 - r, gamma], np.r_[-dr, -AUXILIARY_DECAYS * gamma**2]),
        startup=(at_start, at_half, ramp),
    )


class Recursion:
    """Each history gives a step's memory term for a trial Q, takes in the final Q, and gives eⁿ."""

    def __init__(self, weights):
        self._weights = weights

    def start(self, Q, rate):
        ones = np.ones(len(self._weights.E))
        of_Q, of_rate = self._weights.initial
        self._v = np.multiply.outer(Q, ones * of_Q) + np.multiply.outer(rate, ones * of_rate)
        self._initial = Q
        self._count = 0

    def startup(self, Q, change=None):
        at_start, at_half, ramp = self._weights.startup
        return at_start * Q if change is None else at_half * Q + ramp * change

    def term(self, Q):
        return self._v @ self._weights.p + self._weights.w * Q

    def push(self, Q):
        weights = self._weights
        self.e = self.term(Q)
        self._v = weights.E * self._v + Q[..., None]
        self._count += 1
        if weights.h is not None:
            self.e = self._v @ weights.h + weights.transient(self._count) * self._initial


class Sampled:
    """A general B(t, s), by the rule "midpoint", "trapezoid" or "Gregory"."""

    def __init__(self, B, k, rule):
        self._B = B
        self._k = k
        self._rule = rule

    def start(self, Q, rate):
        self._samples = [] if self._rule == "midpoint" else [Q]
        self.e = 0 * Q

    def startup(self, Q, change=None):
        if change is None:
            return 0 * Q
        half = self._k / 2
        return half / 2 * (self._B(half, 0) * Q + self._B(half, half) * (Q + change / 2))

    def _sum(self, samples):
        j = np.arange(len(samples))
        weights = np.ones(len(j))
        if self._rule == "midpoint":
            values = self._B(len(j) * self._k, (j + 0.5) * self._k)
        else:
            values = self._B(j[-1] * self._k, j * self._k)
            ends = [-5 / 8, 1 / 6, -1 / 24] if self._rule == "Gregory" and j[-1] > 1 else [-1 / 2]
            weights[: len(ends)] += ends
            weights[::-1][: len(ends)] += ends
        return self._k * np.tensordot(weights * values, samples, 1)

    def term(self, Q):
        new = self._sum([*self._samples, Q])
        return (self.e + new) / 2 if self._rule == "midpoint" else new

    def push(self, Q):
        self._samples.append(Q)
        self.e = self._sum(self._samples)


class Convolution:
    """A kernel −K(t − s), integrated against a piecewise-linear Q."""

    def __init__(self, K, k, steps, staggered):
        def moments(line):
            def integrand(s, j):
                return k * K((j + s) * k) * line(s)

            return np.array([quad(integrand, 0, 1, args=j)[0] for j in range(steps)])

        self._mean = moments(lambda s: 1)
        self._tilt = moments(lambda s: 0.5 - s)
        self._staggered = staggered

    def start(self, Q, rate):
        self._initial = Q
        self._samples = [0 * Q if self._staggered else Q]

    def startup(self, Q):
        return -2 * self._tilt.sum() * Q

    def _sum(self, values, slopes):
        n = len(values)
        return -np.tensordot(self._mean[:n], values, 1) - np.tensordot(self._tilt[:n], slopes, 1)

    def term(self, Q):
        ends = np.array([Q, *self._samples])
        return self._sum((ends[:-1] + ends[1:]) / 2, ends[:-1] - ends[1:])

    def push(self, Q):
        self.e = self.term(Q)
        self._samples.insert(0, Q)
        if self._staggered:
            middles = np.array([*self._samples[:-1], self._initial])
            self.e = self._sum(middles[:-1], middles[:-1] - middles[1:])


# pml.md


def profile(x, width, reflection):
    """d for a layer along the side x = 1, at speed 1."""
    depth = np.maximum(1 - (1 - x) / width, 0)
    return -3 * np.log(reflection) / (2 * width) * depth**2


class Dynamics:
    """The right side: gradient, stretching, memory, divergence, damping and load."""

    def __init__(self, box, k, history, f, g, d, theta=1 / 2, beta=0):
        self.theta = theta
        self.beta = beta
        self.box = box
        self.k = k
        self.history = history
        self.f = f
        self.g = g
        self._stages = [(d, np.roll(d, 1, axis=0) if box.dim > 1 else 0 * d)]
        if box.dim == 3:
            self._stages.append((0 * d, np.roll(d, 2, axis=0)))
        self._m = [0 * d for _ in self._stages]
        self.C1, self.C2, self.C3 = (
            box.M * sum(d[list(axes)].prod(axis=0) for axes in combinations(range(box.dim), power))
            for power in (1, 2, 3)
        )
        t = theta * k
        self.of_layer = t * self.C1 + t**2 * self.C2 + t**3 * self.C3
        self.N = box.M + self.of_layer + k / 2 * box.impedance
        self.C1 = self.C1 + box.impedance
        self.damped = np.isin(box.cell, box.cell[self.C1.any(axis=1)])

    def stretch(self, x, push):
        theta, k = self.theta, self.k
        for i, (a, b) in enumerate(self._stages):
            y = ((1 + theta * k * b) * x + self._m[i]) / (1 + theta * k * a)
            if push:
                self._m[i] = (y - x - (1 - theta) * self._m[i]) / theta
            x = y
        return x

    def load(self, t):
        return self.box.weights * self.f(t)

    def force(self, U, g, push=False):
        """K(U), with the next step's memory term."""
        Q = self.stretch(self.box.strain(U, g), push)
        Z = Q + self.history.term(Q)
        if push:
            self.history.push(Q)
        return self.box.force(U, Z, g)

    def stiffness(self):
        """The matrix of `force`, which has the instantaneous modulus."""
        units = np.eye(len(self.N))
        lagged = self.force(0 * units[0], 0)
        return np.column_stack([self.force(unit, 0) - lagged for unit in units])

    def stress(self, U, t):
        return self.box.strain(U, self.g(t)) + self.history.e


# midpoint.md, second-difference.md and start.md. Each method yields U, V and Z after each step.


def midpoint(dynamics, U, V):
    k, g = dynamics.k, dynamics.g
    dynamics.history.start(dynamics.box.strain(U, g(0)), 0 * dynamics.box.x)
    W = 0 * U
    for n in count():
        F = (dynamics.load(n * k) + dynamics.load((n + 1) * k)) / 2
        boundary = (g(n * k) + g((n + 1) * k)) / 2
        base = U + k / 2 * V
        F = F - dynamics.C1 @ V - dynamics.C2 @ base - dynamics.C3 @ (W + k / 2 * base)
        matrix = 4 / k**2 * dynamics.N + dynamics.stiffness()
        d = np.linalg.solve(matrix, F - dynamics.force(base, boundary))
        dynamics.force(base + d, boundary, push=True)
        U = U + k * V + 2 * d
        V = V + 4 / k * d
        W = W + k * (base + d)
        yield U, V, dynamics.stress(U, (n + 1) * k)


def three_level(dynamics, U, V):
    """The paper's (6.1) and (6.4), which have no damping and no velocity."""
    k, g, M = dynamics.k, dynamics.g, dynamics.box.M
    dynamics.history.start(dynamics.box.strain(U, g(0)), 0 * dynamics.box.x)
    before = residual = None
    for n in count():
        F = (dynamics.load(n * k) + dynamics.load((n + 1) * k)) / 2
        boundary = (g(n * k) + g((n + 1) * k)) / 2
        known = F - dynamics.force(U / 2, boundary)
        K = dynamics.stiffness()
        if n == 0:
            new = np.linalg.solve(2 / k**2 * M + K / 2, known + M @ (2 / k**2 * U + 2 / k * V))
        else:
            right = (known + residual) / 2 + M @ (2 * U - before) / k**2
            new = np.linalg.solve(M / k**2 + K / 4, right)
        residual = F - dynamics.force((U + new) / 2, boundary, push=True)
        before = U
        U = new
        yield U, None, dynamics.stress(U, (n + 1) * k)


class SecondDifference:
    """The methods "Verlet", "Numerov" and "implicit Numerov"."""

    def __init__(self, name):
        self._name = name

    def __call__(self, dynamics, U, V):
        self._dynamics = dynamics
        k, M, N = dynamics.k, dynamics.box.M, dynamics.N
        self._scaling = np.linalg.solve(N, M)
        self._damped = dynamics.damped
        D, a = self._first_step(U, V)
        theta, beta = dynamics.theta, dynamics.beta
        W, earlier, earliest = 0 * U, k * V, k * V
        for n in count(1):
            U = U + D
            mean = U - (1 - theta) * D
            W = W + k * mean
            a.insert(0, self._acceleration(U, n * k, push=True))
            if n == 1 and self._name != "Verlet":
                a[2] = 6 * a[1] - 8 * a[2] + 3 * a[0]
            new = D + a[0]
            terms = dynamics.of_layer @ (new + (1 - theta) / theta * D)
            terms += k**2 * (dynamics.C2 @ mean + dynamics.C3 @ (W + (2 * theta - 1) * k * mean))
            terms += (
                k * dynamics.box.impedance @ ((new + D) / 2 - beta * (D - 2 * earlier + earliest))
            )
            predicted = U + D + a[0] - np.linalg.solve(N, terms)

            V = D + a[0] / 2 if self._name == "Verlet" else D + (7 * a[0] + 6 * a[1] - a[2]) / 24
            V = np.where(self._damped, (predicted - U + D) / 2, V) / k
            yield U, V, dynamics.stress(U, n * k)

            earliest, earlier, D = earlier, D, predicted - U
            if self._name != "Verlet":
                defect = self._acceleration(predicted, (n + 1) * k) - 2 * a[0] + a[1]
                D = D + self._phi() @ self._scaling @ defect

    def _acceleration(self, U, t, push=False):
        dynamics = self._dynamics
        residual = dynamics.load(t) - dynamics.force(U, dynamics.g(t), push)
        return dynamics.k**2 * residual / dynamics.box.weights

    def _starting(self, U, t, stress):
        dynamics, box = self._dynamics, self._dynamics.box
        g = dynamics.g(t)
        residual = dynamics.load(t) - box.force(U, box.strain(U, g) + stress, g)
        return dynamics.k**2 * residual / box.weights

    def _y(self):
        dynamics = self._dynamics
        return np.linalg.solve(dynamics.N + BETA * dynamics.k**2 * dynamics.stiffness(), dynamics.N)

    def _phi(self):
        if self._name == "Numerov":
            return np.eye(len(self._scaling)) / 12
        y = self._y()
        return BETA * y + (1 / 12 - BETA) * y @ y

    def _first_step(self, U, V):
        """U¹ − U⁰, and the accelerations so far."""
        dynamics, box = self._dynamics, self._dynamics.box
        k, g, history = dynamics.k, dynamics.g, dynamics.history
        Q = box.strain(U, g(0))
        a = self._starting(U, 0, history.startup(Q))
        history.start(Q, box.strain(k * V, -3 * g(0) + 4 * g(k / 2) - g(k)))
        D = self._scaling @ (k * V + a / 2)
        if self._name == "Verlet":
            return D, [a]
        middle = U + np.where(self._damped, D / 2, k / 2 * V + a / 8)
        change = 2 * (box.strain(middle, g(k / 2)) - Q)
        half = self._starting(middle, k / 2, history.startup(Q, change))
        D = self._scaling @ (k * V + a / 6 + half / 3)
        if self._name == "implicit Numerov":
            y = self._y()
            rest = np.eye(len(y)) - y
            data = dynamics.load(k) - dynamics.load(0)
            data -= dynamics.force(0 * U, g(k)) - dynamics.force(0 * U, g(0))
            static = np.linalg.solve(dynamics.stiffness(), data)
            D = static + (3 * y @ y - 2 * y @ y @ y) @ (D - static)
            D += 7 / 3 * BETA * rest @ rest @ y @ a
        return D, [a, half]
