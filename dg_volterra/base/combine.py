"""Several linear combinations of fields in one sweep over memory."""

import ctypes
import struct
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from .compiler import address, build, native_lanes

type Assignment = tuple[Any, ...]
"""(out, (factor, field), ...) sets out to the sum of the products. A field of None is zero."""

_MAX_TERMS = 10
_LAYOUTS = [struct.Struct(f"Pq{'dP' * n}{16 * (_MAX_TERMS - n)}x") for n in range(_MAX_TERMS + 1)]


def encode(*assignments: Assignment) -> bytes:
    """The list of `struct assignment`; see `combine.h`. The caller keeps the fields alive."""
    parts = []
    for out, *terms in assignments:
        flat: list[float] = []
        for factor, field in terms:
            if field is not None:
                flat += factor, address(field)
        count = len(flat) // 2
        parts.append(_LAYOUTS[count].pack(address(out), count, *flat))
    return b"".join(parts) + bytes(8)


@cache
def routine() -> Callable[[bytes, int], None]:
    """The compiled routine. Call this once before the time loop."""
    function = build(Path(__file__).with_suffix(".c"), LANES=native_lanes()).combine
    function.argtypes, function.restype = [ctypes.c_char_p, ctypes.c_int64], None
    return function


def combine(*assignments: Assignment) -> None:
    """Carry out the assignments in order. All their fields have one size."""
    routine()(encode(*assignments), assignments[0][0].size)
