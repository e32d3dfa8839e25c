"""Several linear combinations of fields in one sweep over memory."""

import ctypes
import struct
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path

from ..base.arrays import Array, Precision
from ..base.compiler import native_lanes
from .structs import INTEGER, POINTER, SCALAR, address, declare, function, load

MAX_TERMS = 10

UPDATE = declare(
    "update", out=POINTER, count=INTEGER, factors=SCALAR * MAX_TERMS, fields=POINTER * MAX_TERMS
)

type Term = tuple[float, Array | None]
"""A factor and a field. A field of None is zero."""


class Update:
    """`Update(out, (a, x), (b, y))` stands for out ← a x + b y. `out` may be among the terms."""

    __slots__ = ("out", "terms")

    def __init__(self, out: Array, *terms: Term) -> None:
        self.out = out
        self.terms = terms


def carry_out(*updates: Update) -> None:
    """Carry out the updates in order. All their fields have one size."""
    out = updates[0].out
    routine(out.dtype)(encoded(updates, out.dtype), out.size)


@cache
def routine(dtype: Precision) -> Callable[[bytes, int], None]:
    """The compiled routine. Call this once before the time loop."""
    library = load(Path(__file__).with_suffix(".c"), [UPDATE], dtype, LANES=native_lanes(dtype))
    return function(library, "carry_out", ctypes.c_char_p, INTEGER)


def encoded(updates: Sequence[Update], dtype: Precision) -> bytes:
    """The list of `struct update` that C takes. The caller keeps the fields alive."""
    parts = []
    for update in updates:
        size = update.out.size
        factors, fields = [], []
        for factor, field in update.terms:
            if field is None:
                continue
            if field.size != size:
                raise ValueError(f"an update of {size} numbers has a term of {field.size}")
            factors.append(factor)
            fields.append(address(field, dtype))
        count = len(fields)
        if count > MAX_TERMS:
            raise ValueError(f"an update takes at most {MAX_TERMS} terms, got {count}")
        parts.append(_PACKERS[count](address(update.out, dtype), count, *factors, *fields))
    parts.append(_END)
    return b"".join(parts)


def _packer(terms: int) -> Callable[..., bytes]:
    """What makes the bytes of an `UPDATE` from its members' values, faster than ctypes does."""
    codes = {"out": "P", "count": "q", "factors": terms * "d", "fields": terms * "P"}
    layout = ""
    for name, code in codes.items():
        gap = getattr(UPDATE, name).offset - struct.calcsize(layout)
        layout += f"{gap}x{code}"
    gap = ctypes.sizeof(UPDATE) - struct.calcsize(layout)
    return struct.Struct(f"{layout}{gap}x").pack


_PACKERS = [_packer(terms) for terms in range(MAX_TERMS + 1)]
_END = bytes(UPDATE())
