"""`Resolve` against one degree for all cells, in soft ground over rock that is five times as fast.

    python benchmarks/resolve.py '{"degree": 7}'

That runs one side and prints one line of JSON; with no degree, it is `Resolve`'s side. A time
covers the choice of degrees, set-up and stepping. The error is against wavenumber integration.
"""

import json
import sys
import time
from collections.abc import Iterator
from typing import Any

from figure import Figure
from launch import HERE, OUTPUT, Command, Result, race, run

TOLERANCE = 1e-2
PEAK, T, SAMPLING = 3.0, 2.2, 0.01
TOPS, RHO, VP, VS = [0, -200], [1900, 2600], [1100, 5500], [600, 3000]
G, TAU = [0.02, 0.02], [0.01, 0.08]
SOURCE, MOMENT = (30, -130), [[0.3, 1], [1, -0.3]]
RECEIVERS = [(540, 0), (770, 0), (1030, 0), (620, -70), (380, -560), (910, -740)]

_SAME = 1.5
"""A uniform degree has the same error if it has at most so many times as much."""


def side(degree: int | None = None) -> Result:
    """One solve, with this degree or with `Resolve`. Either leaves the step to the library."""
    import numpy as np

    import dg_volterra as dgv

    wavelet, moment = dgv.ricker(PEAK, 1.2 / PEAK), np.array(MOMENT)
    rho, vp, vs = (dict(enumerate(values, start=1)) for values in (RHO, VP, VS))
    problem = dgv.Problem(
        dgv.layered_mesh([*TOPS, -1500], x=(-1000, 1800), size=100),
        rho=rho,
        A=dgv.Isotropic.from_speeds(vp, vs, rho),
        B=dgv.Prony(G, TAU),
        bcs=[dgv.Neumann("top"), dgv.PML(600, ["xmin", "xmax", "ymin"], across=0)],
        sources=[dgv.PointSource(SOURCE, lambda t: wavelet(t) * moment)],
    )
    began, cpu = time.perf_counter(), time.process_time()
    solution = dgv.solve(
        problem,
        degree=degree or dgv.Resolve(2.5 * PEAK, TOLERANCE),
        T=T,
        method=dgv.Explicit(),
        receivers=RECEIVERS,
        sampling=SAMPLING,
    )
    times = {"seconds": time.perf_counter() - began, "cpu_seconds": time.process_time() - cpu}
    exact = _exact(wavelet, solution.times)
    misfits = np.linalg.norm(solution.traces - exact, axis=(0, 2))
    error = (misfits / np.linalg.norm(exact, axis=(0, 2))).max()
    return (
        solution.stats | times | {"error": error, "degrees": np.unique(solution.degrees).tolist()}
    )


def _exact(wavelet: Any, times: Any) -> Any:
    """The true traces. They are kept, under a name that follows this file."""
    import zlib
    from pathlib import Path

    import numpy as np

    path = OUTPUT / f"resolve-{zlib.crc32(Path(__file__).read_bytes()):08x}.npy"
    if not path.exists():
        sys.path.append(str(HERE.parent / "tests"))
        import layered

        layers = [
            layered.Layer(top, rho, *(layered.relaxing(rho * c**2, G, TAU) for c in speeds))
            for top, rho, *speeds in zip(TOPS, RHO, VP, VS, strict=True)
        ]
        found = layered.seismograms(
            layers, SOURCE, wavelet, 4 * PEAK, RECEIVERS, times, None, MOMENT
        )
        OUTPUT.mkdir(exist_ok=True)
        np.save(path, found["u"])
    return np.load(path)


def _command(degree: int | None) -> Command:
    return [sys.executable, HERE / "resolve.py", json.dumps({"degree": degree})]


def resolve() -> Iterator[Figure]:
    """`Resolve`, beside the lowest uniform degrees that are as accurate, and accurate enough."""
    chosen = run(*_command(None))
    errors: dict[int, float] = {}
    highest = max(chosen["degrees"])
    for degree in range(highest, 0, -1):
        errors[degree] = run(*_command(degree))["error"]
        if errors[degree] > TOLERANCE:
            break

    def lowest_within(bound: float) -> int:
        return min((p for p, error in errors.items() if error <= bound), default=highest)

    degree, enough = lowest_within(_SAME * chosen["error"]), lowest_within(TOLERANCE)
    chosen, same, lowest = race(*map(_command, (None, degree, enough)), rounds=2)
    yield Figure("resolve: our seconds", chosen["seconds"])
    yield Figure("resolve: our error", chosen["error"], most=TOLERANCE)
    yield Figure("resolve: the lowest uniform degree with the same error", degree)
    yield Figure("resolve: its error over ours", same["error"] / chosen["error"])
    yield Figure("resolve: its time over ours", same["seconds"] / chosen["seconds"], least=2)
    yield Figure("resolve: the lowest uniform degree within the tolerance", enough)
    yield Figure("resolve: that one's time over ours", lowest["seconds"] / chosen["seconds"])


if __name__ == "__main__":
    print(json.dumps(side(**json.loads(sys.argv[1] if sys.argv[1:] else "{}"))))
