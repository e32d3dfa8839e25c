"""C structs, declared in Python by their members' names, and checked when the C is compiled."""

import ctypes
import weakref
from collections.abc import Callable, Iterable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from ..base.arrays import REAL, Array, Precision, aligned_zeros
from ..base.compiler import build

type Struct = type[ctypes.Structure]

POINTER = ctypes.c_void_p
INTEGER = ctypes.c_int64
SCALAR = ctypes.c_double
"""A single factor is a double in every precision. The C routines know it as `wide`."""

_EXAMPLES = {POINTER: "(void *)0", INTEGER: "(long long)0", SCALAR: "(wide)0"}
_first_byte = ctypes.c_char.from_buffer


def declare(name: str, /, **members: Any) -> Struct:
    """The Python side of `struct name`.

    A member is a `POINTER`, an `INTEGER`, a `SCALAR`, another struct, or an array of one of these.
    """
    return _struct_type(name, tuple(members.items()))


@cache
def _struct_type(name: str, members: tuple[tuple[str, Any], ...]) -> Struct:
    # With no `__dict__`, a misspelt member raises.
    return type(name, (ctypes.Structure,), {"__slots__": (), "_fields_": members})


def load(
    source: Path, structs: Iterable[Struct], dtype: Precision = REAL, /, **settings: int | Array
) -> ctypes.CDLL:
    """Build a C file, which fails to compile unless its structs are as Python has declared them."""
    return build(source, settings, "".join(map(_assertions, structs)), dtype)


def function(library: ctypes.CDLL, name: str, *arguments: Any) -> Callable[..., None]:
    """A library's function that returns nothing, given the kinds of its arguments."""
    found = library[name]
    found.argtypes = arguments
    found.restype = None
    return found


def table_of(struct: Struct, count: int) -> Array:
    """An array of structs, all zero, that starts on a cache line. Index it by a member's name."""
    return aligned_zeros(count * ctypes.sizeof(struct), dtype=np.dtype(np.uint8)).view(
        _dtype(struct)
    )


def address(array: Array | None, dtype: Any = REAL) -> int:
    """Where a contiguous array of that type starts, or 0 for None. The caller keeps it alive."""
    if array is None:
        return 0
    if array.dtype is not dtype and array.dtype != dtype:
        raise TypeError(f"the C routine takes {np.dtype(dtype)}, and was given {array.dtype}")
    key = id(array)
    if key not in _addresses:
        _addresses[key] = _start_of(array), weakref.ref(array, partial(_addresses.pop, key))
    return _addresses[key][0]


_addresses: dict[int, tuple[int, object]] = {}
"""By its id, each array's address, and a weak reference that removes the entry when the array dies.
A step asks for the same few dozen again and again, which would take a tenth of a short one."""


def _start_of(array: Array) -> int:
    try:
        return ctypes.addressof(_first_byte(array))  # Several times faster than NumPy's ways.
    except (TypeError, ValueError):  # It is read-only, empty or not contiguous.
        if not array.flags.c_contiguous:
            raise ValueError("the C routine takes only contiguous arrays") from None
        return array.ctypes.data


def table_address(table: Array, struct: Struct) -> int:
    """Where an array from `table_of` starts."""
    return address(table, _dtype(struct))


@cache
def _dtype(struct: Struct) -> np.dtype[Any]:
    return np.dtype(struct)


@cache
def _assertions(struct: Struct) -> str:
    """C that holds only if the struct, and those in it, have Python's layout."""
    c_type = f"struct {struct.__name__}"

    def require(condition: str, what: str) -> str:
        return f'_Static_assert({condition}, "Python and C disagree on {what} {c_type}");\n'

    lines = [require(f"sizeof({c_type}) == {ctypes.sizeof(struct)}", "the size of")]
    for name, kind, *_ in struct._fields_:
        member = f"(({c_type} *)0)->{name}"
        conditions = [
            f"offsetof({c_type}, {name}) == {getattr(struct, name).offset}",
            f"sizeof({member}) == {ctypes.sizeof(kind)}",
        ]
        if kind in _EXAMPLES:
            classes = (f"__builtin_classify_type({value})" for value in (member, _EXAMPLES[kind]))
            conditions.append(" == ".join(classes))
        lines.append(require(" && ".join(conditions), f"{name} in"))
        if issubclass(kind, ctypes.Structure):
            lines.append(_assertions(kind))
    return "".join(lines)
