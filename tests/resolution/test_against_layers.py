"""`Resolve` meets its tolerance, and not a hundredfold, against wavenumber integration."""

from functools import cache

import layered
import numpy as np
import pytest

import dg_volterra as dgv

pytestmark = [pytest.mark.long, pytest.mark.serial]

WAVELET, FREQUENCY, SAMPLING = dgv.ricker(2, 0.6), 5, 0.02
G, TAU = 0.04, 0.05

# For each layer: its top, rho, vp and vs.
GROUNDS = {
    "basin": [(0, 1900, 1000, 500), (-250, 2500, 4350, 2500)],
    "sea": [(0, 1020, 1500, 0), (-250, 1800, 1800, 500), (-500, 2300, 3000, 1700)],
    "land": [(0, 2000, 2000, 1000), (-400, 2600, 5200, 3000)],
}
SOURCES = {"basin": (17, -160), "sea": (17, -210), "land": (30, -20, -170)}
MOMENTS = {"basin": np.array([[0.3, 1], [1, -0.3]]), "sea": np.eye(2), "land": np.eye(3)}
RECEIVERS = {
    "basin": [(680, 0), (540, -120), (590, -270), (470, -510)],
    "sea": [(730, -120), (640, -240), (550, -280), (380, -570)],
    "land": [(790, 130, 0), (720, 280, -330), (560, 90, -690)],
}
ENDS = {"basin": 2.4, "sea": 2.4, "land": 1.6}


@cache
def exact(ground):
    def modulus(rho, speed):
        return layered.relaxing(rho * speed**2, [G], [TAU]) if speed else None

    layers = [
        layered.Layer(top, rho, modulus(rho, vp), modulus(rho, vs))
        for top, rho, vp, vs in GROUNDS[ground]
    ]
    times = SAMPLING * np.arange(round(ENDS[ground] / SAMPLING) + 1)
    return layered.seismograms(
        layers, SOURCES[ground], WAVELET, 9, RECEIVERS[ground], times, moment=MOMENTS[ground]
    )


def problem_of(ground, simplices):
    tops, *values = zip(*GROUNDS[ground], strict=True)
    rho, vp, vs = (dict(enumerate(value, start=1)) for value in values)
    sides = ["xmin", "xmax", "ymin"]
    if ground == "land":
        box = {"x": (-800, 1400), "y": (-800, 1000), "size": 200}
        bottom, layer = -1400, dgv.PML(600, [*sides, "ymax", "zmin"], across=0)
    else:
        box = {"x": (-750, 1375), "size": 125}
        bottom, layer = -1250, dgv.PML(625, sides, across=0)
    source = dgv.PointSource(SOURCES[ground], lambda t: WAVELET(t) * MOMENTS[ground])
    return dgv.Problem(
        dgv.layered_mesh([*tops, bottom], simplices=simplices, **box),
        rho=rho,
        A=dgv.Isotropic.from_speeds(vp, vs, rho),
        B=dgv.Prony(G, TAU),
        bcs=[dgv.Neumann("top"), layer],
        sources=[source],
    )


def longest(*values):
    return pytest.param(*values, marks=pytest.mark.longest)


@pytest.mark.parametrize(
    "ground, simplices, tolerance, record",
    [
        ("basin", False, 1e-2, "u"),
        ("sea", False, 1e-2, "pressure"),
        ("land", False, 1e-1, "u"),
        longest("basin", False, 1e-4, "v"),
        longest("basin", True, 1e-1, "u"),
        longest("sea", True, 1e-2, "v"),
        longest("land", False, 1e-2, "v"),
        longest("land", True, 1e-1, "u"),
    ],
)
def test_traces(ground, simplices, tolerance, record):
    solution = dgv.solve(
        problem_of(ground, simplices),
        degree=dgv.Resolve(FREQUENCY, tolerance),
        T=ENDS[ground],
        method=dgv.Explicit(),
        receivers=RECEIVERS[ground],
        record=record,
        sampling=SAMPLING,
    )
    truth = np.atleast_3d(exact(ground)[record])
    misfits = np.linalg.norm(np.atleast_3d(solution.traces) - truth, axis=(0, 2))
    errors = misfits / np.linalg.norm(truth, axis=(0, 2))
    assert tolerance / 100 < errors.max() < tolerance
    assert len(set(solution.degrees)) > 1
    assert solution.stats["system"] == "matrix-free"
