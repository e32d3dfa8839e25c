"""A function of time that is known by its samples."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import numpy.typing as npt
import ufl
from ufl.algorithms.analysis import extract_type

from ..base import checks
from ..base.arrays import Array
from ..symbolic.program import Program
from ..symbolic.scalars import Expr, scalars
from ..symbolic.time import Clock, StepFunction
from ..symbolic.watch import Watch

_NEGLIGIBLE = 1e-2
"""A jump at the samples' ends passes without a warning up to this share of their peak."""

_RESOLVED = 0.1
"""The steps resolve samples if straight lines between them miss at most this share of the peak,
as they do for a sine with seven steps in its period."""


class Samples:
    """The cubic spline through values at some times. It is zero before the first of them.

    It serves as a `PointSource`'s amplitude or as a boundary's value, and may be called with the
    symbol t inside a load. The pair `(times, values)` is short for `Samples(times, values)`.

    Args:
        times: Two or more, which increase.
        values: A number, a vector or a matrix for each.
        hold: Whether it keeps its last value after the last time, as an earthquake's moment does.
            If not, it is zero from then on.

    Attributes:
        shape: That of one value.
        starts: The time at which each piece starts. The first and the last piece are constant.
        origins: For each piece, the time from which its polynomial is counted.
        coefficients: For each piece, those of its cubic, from the highest power down.
    """

    def __init__(self, times: npt.ArrayLike, values: npt.ArrayLike, *, hold: bool = False) -> None:
        from scipy.interpolate import CubicSpline

        self.times = t = checks.finite_numbers("an amplitude's times", times)
        self.values = y = checks.finite_numbers("an amplitude's values", values)
        if t.ndim != 1 or len(t) < 2 or (np.diff(t) <= 0).any():
            raise ValueError(
                "samples (times, values) need two or more times that increase strictly; give a "
                "constant amplitude as a function of time"
            )
        if y.shape[:1] != t.shape:
            raise ValueError(f"an amplitude has {len(t)} times, but values of shape {y.shape}")
        self.shape = y.shape[1:]
        self.hold = bool(hold)

        # A step that misses the first or the last time by rounding still gets its value.
        slack = 1e-12 * np.abs(t).max()
        self.starts = np.r_[-np.inf, t[0] - slack, t[1:-1], t[-1] + slack]
        self.origins = np.r_[0, t]
        self.coefficients: Array = np.zeros((len(t) + 1, 4, *self.shape))
        self.coefficients[1:-1] = CubicSpline(t, y).c.swapaxes(0, 1)
        if hold:
            self.coefficients[-1, -1] = y[-1]

    def __call__(self, t: Any) -> Any:
        """The value at a time, at each of an array of times, or at a time in UFL."""
        if isinstance(t, ufl.core.expr.Expr):
            return self._in_ufl(t)
        piece = self._piece(t)
        since = np.reshape(t - self.origins[piece], np.shape(t) + (1,) * len(self.shape))
        return cubic(np.moveaxis(self.coefficients[piece], np.ndim(t), 0), since)

    def _piece(self, t: Any) -> Array:
        return np.searchsorted(self.starts, t, side="right") - 1

    def _in_ufl(self, t: Expr) -> Expr:
        """The cubic whose coefficients are step functions, so that `ufl.diff` works on it."""
        time = _Argument(t)
        if time.program.fields or not ufl.domain.extract_domains(t):
            raise TypeError("samples take a time that depends on t alone, such as t - 0.1")
        domain = ufl.domain.extract_unique_domain(t)

        def by_piece(table: Array) -> StepFunction:
            return StepFunction(
                domain, lambda times: table[self._piece(time(**times))], (self, time)
            )

        since = t - by_piece(self.origins)
        by_entry = self.coefficients.reshape(len(self.origins), 4, -1).transpose(2, 1, 0)
        entries = np.empty(len(by_entry), dtype=object)
        for i, powers in enumerate(by_entry):
            entries[i] = cubic([by_piece(table) for table in powers], since)
        return ufl.as_tensor(entries.reshape(self.shape).tolist()) if self.shape else entries[0]

    def surprise(self, dt: float, T: float) -> str | None:
        """How steps of `dt` from 0 to T would see another function than the samples, if they do."""
        times, values = self.times, self.values.reshape(len(self.times), -1)
        sizes = np.abs(values).max(axis=1)
        peak = sizes.max()
        if times[-1] < T * (1 - 1e-9) and sizes[-1] > _NEGLIGIBLE * peak and not self.hold:
            return (
                f"end at t = {times[-1]:g} with {sizes[-1] / peak:.0%} of their peak, and then "
                "drop to zero, which is a second event; let them end at zero, or keep the last "
                "value with Samples(times, values, hold=True)"
            )
        if 0 < times[0] < T and sizes[0] > _NEGLIGIBLE * peak:
            return (
                f"jump from zero to {sizes[0] / peak:.0%} of their peak at t = {times[0]:g}, "
                "which the steps see only to within one step; let them start at zero"
            )
        if sizes[times < -dt].max(initial=0) > _NEGLIGIBLE * peak:
            return "are not zero before t = 0, where the run starts, and that part is lost"
        seen = (times >= 0) & (times <= T)
        if np.diff(times).min() < dt and seen.any():
            steps_before, fraction = np.divmod(times[seen] / dt, 1)
            # The samples' own ends are extended, since the jumps there are judged above.
            before, after = (
                self(((steps_before + n) * dt).clip(times[0], times[-1])).reshape(len(fraction), -1)
                for n in (0, 1)
            )
            missed = np.abs(values[seen] - before - fraction[:, None] * (after - before)).max()
            if missed > _RESOLVED * peak:
                return (
                    f"change too fast for the step dt = {dt:g}, which misses {missed / peak:.0%} "
                    "of their peak; take more steps, or filter the samples"
                )
        return None


class _Argument:
    """The time with which samples are called. It follows any change of the constants in it."""

    def __init__(self, t: Expr) -> None:
        self._t = t
        self._watch, self.program = Watch(t), Program(scalars(t))

    def __call__(self, **times: Any) -> Array:
        if self._watch.changed():
            self._watch, self.program = Watch(self._t), Program(scalars(self._t))
        return self.program(**times)


def _is_pair_of_samples(value: object) -> bool:
    """Whether a value is a pair (times, values), and not a vector with two entries."""
    if not isinstance(value, tuple | list) or len(value) != 2:
        return False
    times = value[0]
    return isinstance(times, list | tuple) or (isinstance(times, np.ndarray) and times.ndim > 0)


def with_samples(value: Any) -> Any:
    """A datum with `Samples` for each pair (times, values): itself, or a part of a dict of them."""
    if isinstance(value, Mapping):
        return {region: with_samples(part) for region, part in value.items()}
    return Samples(*value) if _is_pair_of_samples(value) else value


def samples_in(expression: Expr) -> list[Samples]:
    """Those that an expression in UFL was written with, moved to the times at which they act.

    Samples that are called with anything but a t + b, for a > 0, are left out.
    """
    leaves = extract_type(expression, ufl.classes.Terminal)
    steps = sorted((leaf for leaf in leaves if isinstance(leaf, StepFunction)), key=Clock.count)
    found = []
    for samples, argument in dict.fromkeys(leaf.source for leaf in steps):
        t = np.linspace(0, np.abs(samples.times).max(), 8)
        with np.errstate(all="ignore"):
            called_at = np.array([argument(t=now) for now in t]).ravel()
            rate = (called_at[-1] - called_at[0]) / t[-1]
            is_linear = np.allclose(np.diff(called_at), rate * t[1], rtol=1e-6, atol=0)
        if is_linear and rate > 0:
            times = (samples.times - called_at[0]) / rate
            found.append(Samples(times, samples.values, hold=samples.hold))
    return found


def cubic(coefficients: Any, x: Any) -> Any:
    """Cubics at x, for coefficients on the first axis, from the highest power down."""
    return ((coefficients[0] * x + coefficients[1]) * x + coefficients[2]) * x + coefficients[3]
