"""What a shot has observed, checked against what its receivers will record."""

from pathlib import Path

import numpy as np

from ..base.arrays import Array
from ..base.lazy import scipy
from ..io.traces import load_traces
from ..model.recorded import Recorded
from ..model.shot import Shot

_SLACK = 0.01
"""Two times are the same within this share of the interval, and two points of their spacing."""


def observed_traces(shot: Shot, times: Array, shape: tuple[int, ...]) -> Array:
    """A shot's observations at the records' times, in the `shape` of its `.traces`.

    Observations that know their times may start earlier and end later. The caller must not change
    the result. It does not communicate, so call it in a `together` block, and in `naming_shot`.
    """
    given = shot.observed
    if given is None:
        raise ValueError("it has no observations; give Shot(..., observed=)")
    if isinstance(given, Path):
        given = load_traces(given)
    if not isinstance(given, Recorded):
        given = Recorded(None, given)

    _require_shape(given.traces.shape, shape)
    _require_order(given.receivers, shot.receivers)
    if given.times is not None:
        traces = given.traces[_window(given.times, times)]
    elif len(traces := given.traces) != len(times):
        remedy = ""
        if len(traces) > 1:
            remedy = f". If they span 0 to T, give sampling={times[-1] / (len(traces) - 1):.12g}"
        raise ValueError(
            f"its observations have {len(traces)} samples, but the records have {_span(times)}"
            f"{remedy}. For samples that are h apart, give sampling=h and T={len(traces) - 1}*h"
        )
    if not (is_finite := np.isfinite(traces)).all():
        sample, receiver, *_ = first = np.unravel_index(is_finite.argmin(), traces.shape)
        raise ValueError(
            f"its observations must be finite, but that of receiver {receiver} at "
            f"t = {times[sample]:g} is {traces[first]}; fill the gaps, or leave that receiver out"
        )
    return np.asarray(traces, float).reshape(shape)


def _require_shape(given: tuple[int, ...], wanted: tuple[int, ...]) -> None:
    """Of all but the times. A file does not tell a scalar from a vector of one component."""
    found, needed = ([n for n in shape[2:] if n > 1] for shape in (given, wanted))
    if given[1:2] == wanted[1:2] and found == needed:
        return
    remedy = "check the receivers, and record="
    if not found and given[1] == np.prod(wanted[1:]):
        remedy = (
            "if each receiver's components lie side by side, load the file with "
            f"load_traces(path, shape={wanted[2:]})"
        )
    elif found and not needed:
        remedy = "record= must name the quantity that was observed"
    raise ValueError(
        f"its observations have the shape {given}, but its traces have {wanted}, which is (times, "
        f"receivers{', components' if wanted[2:] else ''}); {remedy}"
    )


def _require_order(stated: Array | None, receivers: Array) -> None:
    """Refuse the same points in another order. Other points may be in other coordinates."""
    if stated is None or stated.shape != receivers.shape or len(stated) < 2:
        return
    slack = _SLACK * np.median(np.linalg.norm(np.diff(receivers, axis=0), axis=1))
    is_misplaced = np.linalg.norm(stated - receivers, axis=1) > slack
    if is_misplaced.any():
        gaps, nearest = scipy.spatial.KDTree(stated).query(receivers)
        if gaps.max() <= slack:
            i = is_misplaced.argmax()
            raise ValueError(
                f"its observations have its receivers in another order: its receiver {i} is their "
                f"{nearest[i]}; give the Shot the observations' .receivers"
            )


def _window(given: Array, times: Array) -> slice:
    """Where the records' times lie among the observations'."""
    slack = _SLACK * (times[1] - times[0])
    first = int(np.abs(given).argmin())
    window = slice(first, first + len(times))
    if len(given[window]) == len(times) and np.abs(given[window] - times).max() <= slack:
        return window

    fault = f"its observations have {_span(given)}, but the records have {_span(times)}"
    if len(given) - first < 2:
        raise ValueError(f"{fault}; they need at least two samples from t = 0 on")
    interval = (given[-1] - given[0]) / (len(given) - 1)
    if np.abs(given - given[0] - interval * np.arange(len(given))).max() > _SLACK * interval:
        raise ValueError(f"{fault}. Theirs are not evenly spaced; interpolate them")
    if abs(given[first]) > _SLACK * interval:
        raise ValueError(
            f"{fault}. They have no sample at t = 0: pad or interpolate them, or count time from "
            f"their start, by giving the Shot their .traces and delaying its wavelets by "
            f"{-given[0]:g}. Then give sampling={interval:.12g}"
        )
    T = interval * (len(given) - first - 1)
    raise ValueError(f"{fault}; give sampling={interval:.12g}, and T={T:.12g} or less")


def _span(times: Array) -> str:
    apart = f", {(times[-1] - times[0]) / (len(times) - 1):g} apart" if len(times) > 1 else ""
    return f"{len(times)} samples from t = {times[0]:g} to {times[-1]:g}{apart}"
