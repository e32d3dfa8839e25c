"""Files that appear whole, even if several groups of ranks write the same one at once."""

import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A place to write, which takes the place of `path` at the end of the block."""
    target = path.resolve()
    if target.exists() and not target.is_file():  # A pipe or a device is written as it is.
        yield path
        return
    partial = target.with_name(f"{uuid.uuid4().hex}.partial")
    try:
        yield partial
        if target.exists():
            shutil.copymode(target, partial)
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)
