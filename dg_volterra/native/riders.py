"""Work on single cells that rides along with a sweep's updates; see `riders.h`."""

import ctypes
from collections.abc import Callable

from .structs import POINTER, declare

RIDER = declare("rider", before=POINTER, after=POINTER, data=POINTER)

type CellWork = Callable[[int, int, int], None]


class Rider:
    """Two compiled `cell_work`s, and the struct that they read. The caller keeps that alive.

    Attributes:
        struct: What a compiled sweep takes.
    """

    def __init__(
        self, before: CellWork | None, after: CellWork, data: ctypes.Structure, batches: int
    ) -> None:
        self._before = before
        self._after = after
        self._everywhere = ctypes.addressof(data), 0, batches
        self.struct = RIDER(_address(before), _address(after), ctypes.addressof(data))

    def before(self) -> None:
        """Do, outside any sweep, the work that comes before the updates."""
        if self._before is not None:
            self._before(*self._everywhere)

    def after(self) -> None:
        """Likewise, that which comes after them."""
        self._after(*self._everywhere)


def _address(work: CellWork | None) -> int | None:
    return ctypes.cast(work, POINTER).value  # type: ignore[arg-type]
