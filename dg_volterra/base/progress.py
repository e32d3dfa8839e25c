"""A progress bar that costs nothing where it is not shown, as in a batch job."""

import sys
import threading
from typing import Any, Self

from .lazy import tqdm


class Bar:
    """What a run uses of tqdm's class, which is loaded only for a bar that is shown.

    Args:
        disable: Whether to hide it. With None it is shown on a terminal.
        options: As for tqdm.
    """

    def __init__(self, *, disable: bool | None, **options: Any) -> None:
        self._shown = None
        if disable is None:
            disable = not (hasattr(sys.stderr, "isatty") and sys.stderr.isatty())
        if not disable:
            # From Python 3.14 on, tqdm's own lock starts a helper process. A class of its own
            # keeps this one from the bars of the user's program.
            kind: Any = type("Shown", (tqdm.tqdm,), {})
            kind.set_lock(threading.RLock())
            self._shown = kind(**options)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        if self._shown is not None:
            self._shown.close()

    def update(self) -> None:
        """Count a step."""
        if self._shown is not None:
            self._shown.update()
