"""The error that a step leaves in the traces."""

import math

from ..stepping.stepper import Method

_LAGS = {(False, 2): 1 / 24, (True, 2): 1 / 12, (False, 4): 1 / 720, (True, 4): 61 / 720}
"""A frequency's relative error over (ω k)^order, by whether a method is implicit, and its order."""

_OTHER_LAG = 1 / 12
"""That of a method of any other order."""

_LOCAL = 1 / 20
"""The error that does not grow with time, of the load, the memory and the velocity, likewise."""

_WIDEST = 1.0
"""The largest ω k. Beyond it the leading term is no guide, and samples between steps are poor."""


def _factor(method: Method, radians: float) -> float:
    """The error over (ω k)^order, for a flat spectrum up to ω and a run of ω T = `radians`."""
    lag = _LAGS.get((method.is_implicit, method.order), _OTHER_LAG)
    return lag * radians / math.sqrt(2 * method.order + 3) + _LOCAL


def step_error(method: Method, omega: float, T: float, dt: float) -> float:
    """The relative error of the traces."""
    return _factor(method, omega * T) * min(omega * dt, 1e6) ** method.order


def accurate_step(method: Method, omega: float, T: float, tolerance: float) -> float:
    """The longest step with that error."""
    angle = (tolerance / _factor(method, omega * T)) ** (1 / method.order)
    return min(angle, _WIDEST) / omega
