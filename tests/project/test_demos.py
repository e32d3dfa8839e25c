"""Every demo runs on two ranks, draws its picture and prints a number that is right."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy.interpolate import CubicSpline

pytestmark = pytest.mark.serial

DEMOS = Path(__file__).parents[2] / "demos"
MODULES = {"exact", "marine_support"}  # What the demos import.
QUICK = {"paper_example"}


def run(folder, name, *arguments, ranks=2):
    """What a demo prints, when it runs in the folder."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    mpirun = shutil.which("mpirun", path=path)
    if ranks > 1 and not mpirun:
        pytest.skip("mpirun is not on the PATH")
    launcher = [mpirun, "-n", str(ranks)] if ranks > 1 else []
    result = subprocess.run(
        [*launcher, sys.executable, DEMOS / f"{name}.py", *arguments],
        cwd=folder,
        # os.environ is from before MPI started. What MPI has added would mislead the child's MPI.
        env=os.environ | {"MPIEXEC_TIMEOUT": "500"},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def number(text, label):
    """The number after a label, which one rank alone must have printed."""
    found = re.findall(re.escape(label) + r"\s*(-?\d+\.?\d*(?:e[-+]?\d+)?)", text)
    assert len(found) == 1, f"expected {label!r} once in:\n{text}"
    return float(found[0])


def paper_example(text):
    assert number(text, "order in u:") == approx(3, abs=0.15)
    assert number(text, "order in sigma:") == approx(2, abs=0.15)
    assert number(text, "ranks:") == 2


def paper_tables(text):
    # The meshes are coarse, and the predicted orders lie a half apart.
    assert number(text, "least margin over the predicted order:") > -0.25


def l_shape(text):
    assert number(text, "with b =") > 0.3
    assert number(text, "against uniform degree 2:") > 2


def two_materials(text):
    # A straight ray runs for 0.469 at speed 1 and 0.469 at speed 0.6. In 2D the peak comes a tenth
    # of a period after the wavelet's own.
    f0 = 0.905
    assert number(text, "peak at the receiver:") > 0
    assert number(text, "at t =") == approx(1.3 / f0 + 0.469 + 0.469 / 0.6, abs=0.05 / f0)


def history_cost(text):
    assert 0 < number(text, "fields:") <= 80


def viscoacoustic(text):
    assert number(text, "misfit:") < 1e-4


def viscoelastic(text):
    assert number(text, "misfit in ux:") < 4e-4
    assert number(text, "misfit in uy:") < 4e-4


def layered(text):
    assert number(text, "speed of the direct wave:") == approx(1000, rel=0.02)


def polymer_pulse(text):
    assert number(text, ", fit:") < 0.26
    assert number(text, "misfit:") < 1e-3


def polymer_spectrum(text):
    assert number(text, "largest error in Q:") < 3
    assert number(text, "residual:") == approx(1, abs=0.07)  # The noise, to three of its sigmas.
    storage = 6 * (1 - 0.35 / (1 + (1j * np.pi) ** 0.6)).real
    assert number(text, "storage modulus at 1 MHz:") == approx(storage, rel=2e-3)


def ring_down(text):
    # Euler and Bernoulli's cantilever, with the modulus of plane strain.
    beam = 1.875104**2 / 0.1**2 * 0.004 * np.sqrt(3e9 / (1 - 0.35**2) / (12 * 1200))
    assert number(text, "elastic frequency:") == approx(beam / (2 * np.pi), rel=2e-3)
    # The root of z² + ω₀² M(z), by fixed-point iteration.
    g, tau, z = np.array([0.08, 0.08, 0.1]), np.array([2e-4, 2e-3, 2e-2]), 1j * beam
    for _ in range(30):
        z = 1j * beam * np.sqrt(1 - np.sum(g / (1 + tau * z)))
    assert number(text, "damped frequency:") == approx(z.imag / (2 * np.pi), rel=2e-3)
    assert number(text, "decay rate:") == approx(-z.real, rel=5e-3)


def marine(text):
    # The mirror image of the shot lies 600 m down, and the wavelet is delayed by 0.3 s.
    assert number(text, "echo at 750 m:") == approx(0.3 + np.hypot(750, 600) / 1500, abs=0.03)


def loh3(text):
    for component in ("radial", "transverse", "up"):
        assert number(text, f"misfit, {component}:") < 0.03


def ultrasound(text):
    # A plane wave keeps 4 Z Z' / (Z + Z')² through two faces, and loses 8 dB/(cm MHz) between them.
    plane_wave = 4 * 1.5 * 5.32 / (1.5 + 5.32) ** 2 * 10 ** (-8 * 0.35 * 0.2 / 20)
    assert 0.7 * plane_wave < number(text, "passes the bone:") < plane_wave
    # At so long a wave, the peak lies before the centre of curvature.
    assert 20 < number(text, "focus in water:") < 30


def gas_pocket(text, fall=10, speed=0.02, Q=0.3):
    # At 240 m the rock has 2020 m/s and Q = 100, which is the start. The gas takes 15% off.
    assert number(text, "fell by a factor of") > fall
    assert number(text, "speed in the pocket:") == approx(0.85 * 2020, rel=speed)
    assert number(text, "Q in the pocket:") == approx(15, rel=Q)


CHECKS = {
    check.__name__: check
    for check in (
        paper_example,
        paper_tables,
        l_shape,
        two_materials,
        history_cost,
        viscoacoustic,
        viscoelastic,
        layered,
        polymer_pulse,
        polymer_spectrum,
        ring_down,
        marine,
        loh3,
        ultrasound,
        gas_pocket,
    )
}


def test_every_demo_has_a_check():
    assert {file.stem for file in DEMOS.glob("*.py")} - MODULES == set(CHECKS)


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=() if name in QUICK else pytest.mark.long) for name in CHECKS]
)
def test_demo(name, tmp_path):
    CHECKS[name](run(tmp_path, name, "--quick"))
    pictures = list(tmp_path.glob("output/*.png"))
    assert pictures and all(file.stat().st_size > 10_000 for file in pictures)


def misfit(traces, column, reference, delay, duration):
    """The relative L2 error at the times of one of SPECFEM2D's files, which start at the delay."""
    ours, theirs = np.genfromtxt(traces, delimiter=",", names=True), np.loadtxt(reference)
    assert ours["t"][-1] == approx(delay + duration)
    t, exact = theirs[theirs[:, 0] <= duration].T
    computed = CubicSpline(ours["t"], ours[column])(t + delay)
    error = np.linalg.norm(computed - exact) / np.linalg.norm(exact)
    print(f"misfit to {reference.name}: {error:.2e}")
    return error


@pytest.mark.long
def test_viscoacoustic_matches_specfem2d(tmp_path, data):
    viscoacoustic(run(tmp_path, "viscoacoustic"))
    file = data / "seismograms/pressure_time_analytical_solution_viscoacoustic_800.dat"
    assert misfit(tmp_path / "output/viscoacoustic.csv", "u_0", file, 1.2 / 50, 0.6) < 1e-4


@pytest.mark.long
def test_viscoelastic_matches_specfem2d(tmp_path, data):
    viscoelastic(run(tmp_path, "viscoelastic"))
    for column, name in (("ux_0", "Ux"), ("uy_0", "Uz")):
        file = data / f"seismograms/{name}_time_analytical_solution_viscoelastic.dat"
        assert misfit(tmp_path / "output/viscoelastic.csv", column, file, 1.2 / 18, 0.49) < 4e-4


@pytest.mark.long
def test_pulse_through_a_measured_polymer_without_mpirun(tmp_path, data):
    text = run(tmp_path, "polymer_pulse", data / "materials/pyvisco_time_user_master.csv", ranks=1)
    polymer_pulse(text)
    assert "synthetic" not in text
    assert number(text, "E(0) =") == approx(1714, rel=0.02)  # The file's first value, in MPa.


@pytest.mark.long
@pytest.mark.longest
def test_loh3_is_within_one_percent_and_has_the_published_waveform(tmp_path, data):
    text = run(tmp_path, "loh3")
    ours = np.genfromtxt(tmp_path / "output/loh3.csv", delimiter=",", names=True)
    t, *responses = np.loadtxt(data / "seismograms/loh/LOH.3_prose_corrected").T
    pulse = np.exp(-(((t - 0.9) / 0.15) ** 2) / 2)
    columns = {"up": "uz_0", "radial": "ux_0", "transverse": "uy_0"}
    for (name, column), response in zip(columns.items(), responses, strict=True):
        assert number(text, f"misfit, {name}:") < 0.01
        # The file's scale is 5% off the exact one, so only its shape counts.
        published = np.interp(ours["t"], t, np.convolve(response, pulse)[: len(t)])
        assert abs(np.corrcoef(published, ours[column])[0, 1]) > 0.9995


@pytest.mark.long
@pytest.mark.longest
def test_ten_shots_find_the_gas_pocket(tmp_path):
    gas_pocket(run(tmp_path, "gas_pocket"), fall=100, speed=0.01, Q=0.1)


@pytest.mark.long
def test_a_marine_shot_through_marmousi(tmp_path, data):
    files = (data / f"models/marmousi_{name}.f32" for name in ("vp", "qp"))
    marine(run(tmp_path, "marine", *files, "--quick"))
