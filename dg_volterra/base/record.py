"""Named arrays that are copied and reset together."""

from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from .arrays import aligned_zeros


@dataclass(eq=False)
class Record:
    """A dataclass whose members are arrays, numbers, None, other records, or lists of these."""

    def members(self) -> dict[str, Any]:
        """The members, by name."""
        return {member.name: getattr(self, member.name) for member in fields(self)}

    def nbytes(self) -> int:
        """The bytes of all its arrays."""
        return _bytes(list(self.members().values()))

    def copy(self) -> Self:
        """A record with the same values, which shares no array with this one."""
        return replace(self, **{name: _copied(value) for name, value in self.members().items()})

    def reset(self, other: Self) -> None:
        """Take the values of another record, such as an earlier copy, into this one's arrays."""
        for name, value in other.members().items():
            setattr(self, name, _overwritten(getattr(self, name), value))


def _bytes(value: Any) -> int:
    if isinstance(value, list):
        return sum(map(_bytes, value))
    if isinstance(value, Record):
        return value.nbytes()
    return value.nbytes if isinstance(value, np.ndarray) else 0


def _copied(value: Any) -> Any:
    if isinstance(value, list):
        return [_copied(item) for item in value]
    if isinstance(value, np.ndarray) and value.dtype.kind == "f":
        return _overwritten(aligned_zeros(*value.shape, dtype=value.dtype), value)
    if isinstance(value, np.ndarray | Record):
        return value.copy()
    return value


def _overwritten(old: Any, new: Any) -> Any:
    """The values of `new`, in the storage of `old` where that has their shape."""
    if isinstance(old, Record) and isinstance(new, Record):
        old.reset(new)
        return old
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return list(map(_overwritten, old, new))
    if isinstance(old, np.ndarray) and isinstance(new, np.ndarray) and old.shape == new.shape:
        old[...] = new
        return old
    return _copied(new)
