"""The exact amplitude in the mode test. It shares no code with the package.

With fixed ends on (0, 1), rho = A = 1, u0 = sin(πx) and u1 = 0, the solution is y(t) sin(πx):

    y'' + k² (y − K * y) = 0,   y(0) = 1,   y'(0) = 0,   k = π

The stress is (y − K * y) k cos(kx). Each function gives y, or with `derivative` y' or y''; so the
stress has the amplitude −y''/k². Another mode, or another speed, is another `wavenumber` k.
"""

import numpy as np
import scipy.linalg


def prony_amplitude(g, tau, t, wavenumber=np.pi, derivative=0):
    """y(t) for K = Σ g_i/tau_i exp(−t/tau_i), by a matrix exponential.

    Scaling and squaring loses digits as t/tau grows, so beyond 1e4 the eigenvalues are used.
    """
    g, tau, t = np.atleast_1d(g), np.atleast_1d(tau), np.asarray(t, dtype=float)
    # The state is y, y' and each term's m, with tau m' = y − m.
    system = np.diag(np.r_[0, 0, -1 / tau])
    system[0, 1] = 1
    system[1] = wavenumber**2 * np.r_[-1, 0, g]
    system[2:, 0] = 1 / tau
    if t.max(initial=0) > 1e4 * tau.min(initial=np.inf):
        return _by_residues(system, g, tau, t, wavenumber, derivative)
    row = np.linalg.matrix_power(system, derivative)[0]
    return (scipy.linalg.expm(t[..., None, None] * system)[..., 0] @ row)[()]


def _by_residues(system, g, tau, t, k, derivative):
    """The sum over the poles of ŷ: the eigenvalues, polished by Newton's method."""
    z = np.linalg.eigvals(system).astype(complex)
    # A pole that rounds to −1/tau has no residue to speak of.
    z = z[np.abs(1 + z[:, None] * tau).min(axis=1) > 1e-11]
    for _ in range(6):
        shifted = 1 + z[:, None] * tau
        slope = 2 * z + k**2 * (g * tau / shifted**2).sum(axis=1)
        z = z - (z**2 + k**2 * (1 - (g / shifted).sum(axis=1))) / slope
    assert abs((z / slope).sum() - 1) < 1e-11, "the poles are too close to tell apart"
    return (np.exp(t[..., None] * z) @ (z ** (1 + derivative) / slope)).real[()]


def mode_amplitude(laplace, t, wavenumber=np.pi, derivative=0, radius=None):
    """y(t) for the kernel whose transform is `laplace(z)`, by inversion on a Talbot-like contour.

    Talbot's own curve swells to the right as it grows to enclose the poles near ±ik, and rounding
    grows like exp(t Re z). This one is a bracket: up the line Re z = shift + 1/t to the height
    `radius`, then off to the left. The shift is the pole on the positive axis, if there is one,
    as for a power law. Off the negative axis all singularities must have |Im z| < `radius`, which
    is 2k unless given; raise it for a kernel that oscillates faster than that.
    """
    k, t = wavenumber, np.asarray(t, dtype=float)
    x = k * np.geomspace(1e-8, 1e3, 2000)
    unstable = x[np.real(x**2 + k**2 * (1 - laplace(x + 0j))) <= 0]
    shift = 1.02 * unstable.max(initial=0)
    nodes, weights = np.polynomial.legendre.leggauss(20)

    def invert(time):
        if time == 0:
            return [1.0, 0.0, -(k**2)][derivative]
        foot, height = shift + 1 / time, (radius or 2 * k) + 2 / time
        up = foot + 1j * np.linspace(0, height, int(height * time) + 2)
        corners = np.r_[up, up[-1] - np.arange(1, 45 + shift * time) / time]
        half = np.diff(corners)[:, None] / 2
        z = corners[:-1, None] + half * (1 + nodes)
        stiffness = k**2 * (1 - laplace(z.ravel()) + 0 * z.ravel()).reshape(z.shape)
        transform = [z, -stiffness, -z * stiffness][derivative] / (z**2 + stiffness)
        return (np.exp(z * time) * transform * half * weights).sum().imag / np.pi

    return np.reshape([invert(time) for time in t.ravel()], t.shape)[()]
