"""From traces at the steps to traces at the multiples of another interval.

A coarser interval first takes a low-pass filter on the steps. Then, as for a finer one, a local
polynomial is evaluated between them. `docs/theory/records.md#sampling` derives both.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from ..base.arrays import Array, chunks
from ..base.lazy import sparse as sp
from ..base.time_grid import TimeGrid

_STENCIL = 8
"""The steps through which the polynomial goes."""

_KEPT = 0.8
"""The filter keeps all up to this share of the samples' Nyquist frequency."""

_REACH = 55
"""The intervals to either side that it reads, where the run has them."""

_BETA = math.pi * (1 - _KEPT) * _REACH / 2
"""Kaiser's parameter. With it the gain has fallen to zero at the Nyquist frequency."""


def sample_times(duration: float, interval: float) -> Array:
    """The multiples of an interval, from 0 up to the duration."""
    return interval * np.arange(math.floor(duration / interval * (1 + 1e-12)) + 1)


def record_times(grid: TimeGrid, T: float, interval: float | None) -> Array:
    """Those of a whole run's records: the steps', of which the last is T, or the samples'."""
    steps = grid.horizon("a whole record")
    if interval is None:
        return np.linspace(0, T, steps + 1)
    return sample_times(steps * grid.dt, interval)


def resampled(traces: Array, dt: float, interval: float) -> Array:
    """Traces at the `sample_times`, from those at the steps. Time is the first axis of both."""
    steps = len(traces) - 1
    places = sample_times(steps * dt, interval) / dt
    columns = traces.reshape(steps + 1, -1)
    interpolation = _interpolation(steps, places)
    ratio = interval / dt
    if ratio > 1 + 1e-9 and columns.size:
        values = _filtered(interpolation, columns, dt, interval)
    else:
        values = interpolation @ columns
    return values.reshape(len(places), *traces.shape[1:])


def resampled_transposed(samples: Array, steps: int, dt: float, interval: float) -> Array:
    """The transpose of `resampled`: from weights on the samples to weights on the steps."""
    columns = samples.reshape(len(samples), -1)
    interpolation = _interpolation(steps, sample_times(steps * dt, interval) / dt)
    ratio = interval / dt
    if not (ratio > 1 + 1e-9 and columns.size):
        return (interpolation.T @ columns).reshape(steps + 1, *samples.shape[1:])
    reach = math.ceil(_REACH * ratio)
    values, inner = np.zeros((steps + 1, columns.shape[1])), columns.copy()
    for sample, read, weights in _near_the_ends(steps, dt, interval):
        values[read] += weights[:, None] * columns[sample]
        inner[sample] = 0
    if steps >= 2 * reach:
        values += _convolved(interpolation.T @ inner, _low_pass(reach, ratio))
    return values.reshape(steps + 1, *samples.shape[1:])


def _interpolation(steps: int, places: Array) -> sp.csr_array:
    """The matrix of Lagrange's formula on the nearest steps. `places` count in steps."""
    nearest = np.rint(places)
    places = np.where(np.isclose(places, nearest, rtol=1e-14, atol=0), nearest, places)
    nodes = np.arange(min(_STENCIL, steps + 1))
    centred = np.floor(places).astype(np.int64) + 1 - len(nodes) // 2
    first = centred.clip(0, steps + 1 - len(nodes))
    gaps = (places - first)[:, None] - nodes
    weights = np.empty_like(gaps)
    for node in nodes:
        others = nodes != node
        weights[:, node] = (gaps[:, others] / (node - nodes[others])).prod(axis=1)
    row, node = np.nonzero(weights)
    shape = len(places), steps + 1
    return sp.csr_array((weights[row, node], (row, first[row] + node)), shape)


def _low_pass(reach: int, ratio: float) -> Array:
    """The weights of the steps from −reach to reach, for samples that are `ratio` steps apart.

    The kept band is always the same. The shorter the reach, the wider the gain's fall beyond it.
    """
    lags = np.arange(-reach, reach + 1)
    cut = _KEPT / ratio + _BETA / (math.pi * reach) if reach else 1  # Over the steps' Nyquist.
    if cut >= 1:
        return np.where(lags == 0, 1.0, 0.0)
    weights = np.sinc(cut * lags) * np.i0(_BETA * np.sqrt(1 - (lags / reach) ** 2))
    return weights / weights.sum()


def _filtered(interpolation: sp.csr_array, columns: Array, dt: float, interval: float) -> Array:
    """The interpolation of the columns, after each step has passed the filter that fits there."""
    ratio = interval / dt
    last, reach = len(columns) - 1, math.ceil(_REACH * ratio)
    values = np.empty((interpolation.shape[0], columns.shape[1]))
    if last >= 2 * reach:
        whole_filter = _low_pass(reach, ratio)
        for part in chunks(columns.shape[1], len(columns), 1 << 20):
            values[:, part] = interpolation @ _convolved(columns[:, part], whole_filter)
    for sample, read, weights in _near_the_ends(last, dt, interval):
        values[sample] = weights @ columns[read]
    return values


@lru_cache(maxsize=1)  # Every record of every shot has the same.
def _near_the_ends(last: int, dt: float, interval: float) -> list[tuple[int, slice, Array]]:
    """Each sample for which the whole filter has no room, with the steps it reads, and weights."""
    interpolation = _interpolation(last, sample_times(last * dt, interval) / dt)
    ratio = interval / dt
    reach = math.ceil(_REACH * ratio)
    steps, bounds = interpolation.indices, interpolation.indptr
    reaches = np.minimum(steps, last - steps).clip(max=reach)
    near_an_end = np.minimum.reduceat(reaches, bounds[:-1]) < reach
    ends = []
    for sample in np.flatnonzero(near_an_end).tolist():
        stencil = slice(bounds[sample], bounds[sample + 1])
        starts, stops = steps[stencil] - reaches[stencil], steps[stencil] + reaches[stencil] + 1
        first = starts.min()
        weights = np.zeros(stops.max() - first)
        for start, stop, weight in zip(starts, stops, interpolation.data[stencil], strict=True):
            weights[start - first : stop - first] += weight * _low_pass((stop - start) // 2, ratio)
        ends.append((sample, slice(first, first + len(weights)), weights))
    return ends


def _convolved(columns: Array, weights: Array) -> Array:
    """The columns after a symmetric filter. Within its reach of either end, they mean nothing."""
    length, reach = _fast_length(len(columns)), len(weights) // 2
    wrapped = np.zeros(length)
    wrapped[np.arange(-reach, reach + 1)] = weights
    spectrum = np.fft.rfft(columns, length, axis=0)
    spectrum *= np.fft.rfft(wrapped).real[:, None]
    return np.fft.irfft(spectrum, length, axis=0)[: len(columns)]


def _fast_length(least: int) -> int:
    """A length with only small factors, for the FFT. It is at most a fifth too long."""
    return min(odd << (math.ceil(least / odd) - 1).bit_length() for odd in (1, 3, 5, 9, 15, 27))
