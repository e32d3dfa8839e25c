"""A progress bar that costs nothing where it is not shown, as in a batch job."""

import sys
from typing import Any, ClassVar, Self

from .lazy import tqdm


class Bar:
    """What a run uses of tqdm's class, which is loaded only for a bar that is shown.

    Args:
        disable: Whether to hide it. With None it is shown on a terminal.
        options: As for tqdm.
    """

    _lock: ClassVar[object] = None

    def __init__(self, *, disable: bool | None, **options: Any) -> None:
        self._shown = None
        if disable is None:
            disable = not (hasattr(sys.stderr, "isatty") and sys.stderr.isatty())
        if not disable:
            # A class of its own keeps the lock from the bars of the user's program.
            kind: Any = type("Shown", (tqdm.tqdm,), {})
            if self._lock is not None:
                kind.set_lock(self._lock)
            self._shown = kind(**options)

    @classmethod
    def set_lock(cls, lock: object) -> None:
        """Give the bars of this class a lock, in place of tqdm's own."""
        cls._lock = lock

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        if self._shown is not None:
            self._shown.close()

    def update(self) -> None:
        """Count a step."""
        if self._shown is not None:
            self._shown.update()
