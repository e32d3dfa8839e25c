"""A compile cache that survives runs that overlap, and runs that are killed."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from mpi4py import MPI

from .parallel import together


def cache_folder(name: str) -> Path:
    """The folder of that name in the package's cache."""
    root = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    folder = Path(root) / "dg_volterra" / name
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise OSError(
            f"cannot make the compile cache {folder} ({error.strerror}); "
            "set XDG_CACHE_HOME to a folder that can be written"
        ) from error
    return folder


@contextmanager
def locked(path: Path) -> Iterator[bool]:
    """Hold a lock that the system frees if the process dies.

    Yields False on a file system without locks.
    """
    with path.open("a") as file:
        held = False
        with suppress(OSError):
            fcntl.flock(file, fcntl.LOCK_EX)
            held = True
        yield held


@contextmanager
def jit_options(comm: MPI.Comm) -> Iterator[dict[str, Any]]:
    """Options for DOLFINx's form compiler, to be used inside the block. Collective.

    FFCx marks work in progress with a `.c` file, which a killed run leaves behind for later runs
    to time out on. Under our lock nobody else is at work, so every such file is stale.
    """
    with ExitStack() as stack:
        with together(comm):
            folder = cache_folder("forms")
            if comm.rank == 0 and stack.enter_context(locked(folder / "lock")):
                names = {path.name for path in folder.iterdir()}
                for name in names:
                    if name.endswith(".c") and f"{name}.cached" not in names:
                        (folder / name).unlink()
        yield {"cache_dir": folder, "timeout": 600}
