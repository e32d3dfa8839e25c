"""Array types, and grouping of rows."""

import ctypes
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import numpy.typing as npt

type Array = npt.NDArray[Any]
type Precision = np.dtype[Any]
"""The scalar type of a run's fields and tables. The C routines know it as `real`."""

REAL = np.dtype(np.float64)
"""The default one. Geometry, coefficients, weights and records are always found in it."""

CACHE_LINE = 64
"""Its bytes."""

_BEYOND_HEAP = 32 << 20
"""glibc takes an array of so many bytes from the system, however much of its heap is free."""


def unique_rows(rows: Array) -> tuple[Array, Array]:
    """The distinct rows in order, and each row's place among them.

    Several times faster than `np.unique(axis=0)`, and it takes rows of no columns.
    """
    order = np.lexsort(rows.T[::-1]) if rows.size else np.arange(len(rows))
    ordered = rows[order]
    first = np.ones(len(rows), dtype=bool)
    first[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
    place = np.empty(len(rows), dtype=np.int64)
    place[order] = np.cumsum(first) - 1
    return ordered[first], place


def alike(*arrays: Array) -> Iterator[Array]:
    """The sets of indices along which all the arrays are constant."""
    count = len(arrays[0])
    if count:
        _, place = unique_rows(np.hstack([a.reshape(count, a.size // count) for a in arrays]))
        ends = np.cumsum(np.bincount(place))
        yield from np.split(np.argsort(place, kind="stable"), ends[:-1])


def chunks(count: int, weight: int, budget: int = 1 << 15) -> Iterator[slice]:
    """Slices of `count` items of `weight` numbers each, about `budget` numbers to a slice."""
    size = max(1, budget // max(1, weight))
    return (slice(start, min(start + size, count)) for start in range(0, count, size))


def join(arrays: list[Array], dtype: npt.DTypeLike = REAL) -> Array:
    """The arrays' entries in one flat array. There may be no arrays."""
    flat = [array.ravel() for array in arrays]
    return np.concatenate([np.zeros(0, dtype), *flat]).astype(dtype, copy=False)


def cache_lines(size: int, dtype: Precision) -> tuple[int, int]:
    """How many cache lines so many scalars take, and how many scalars one holds."""
    in_line = CACHE_LINE // dtype.itemsize
    return math.ceil(size / in_line), in_line


def dot(a: Array, b: Array) -> float:
    """a·b in double precision, in which the squares of single ones neither overflow nor vanish."""
    return float(a @ b if a.dtype == REAL else np.einsum("i,i->", a, b, dtype=REAL))


def aligned_zeros(*shape: int, dtype: Precision = REAL) -> Array:
    """Zeros that start on a cache line, so that no SIMD load straddles two."""
    size = math.prod(shape)
    if size * dtype.itemsize >= _BEYOND_HEAP:
        release_heap()
    spare = np.zeros(size + CACHE_LINE // dtype.itemsize, dtype)
    start = -spare.ctypes.data % CACHE_LINE // dtype.itemsize
    return spare[start : start + size].reshape(shape)


def release_heap() -> None:
    """Give the pages that temporaries have left in glibc's heap back to the system.

    It keeps those that lie below any array in use, though only arrays that fit there can have them.
    """
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(ctypes.c_size_t(0))
