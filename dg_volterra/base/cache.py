"""A compile cache that survives runs that overlap, and runs that are killed."""

import fcntl
import os
import struct
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from mpi4py import MPI

from .parallel import together

_ELF_HEADER = struct.Struct("=5s35xQ10xHH2x")
"""A 64-bit library's mark, and the place, entry size and length of the table that ends it."""

_whole: set[tuple[Path, str]] = set()
"""The forms' libraries that this process has found whole, by folder and name."""


def cache_folder(name: str) -> Path:
    """The folder of that name in the package's cache."""
    root = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    folder = Path(root) / "dg_volterra" / name
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise unwritable(folder, error.strerror, "make") from error
    return folder


def unwritable(folder: Path, reason: object, verb: str = "write to") -> OSError:
    """The error for a cache that cannot take what has to be compiled."""
    return OSError(
        f"cannot {verb} the compile cache {folder} ({reason}); "
        "set XDG_CACHE_HOME to a folder that can be written"
    )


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

    A cache that cannot be written still serves the forms that it holds.
    """
    with ExitStack() as stack:
        refusal = None
        with together(comm):
            folder = cache_folder("forms")
            try:
                if comm.rank == 0 and stack.enter_context(locked(folder / "lock")):
                    _remove_unfinished(folder)
            except OSError as error:
                refusal = error.strerror
        refusal = comm.bcast(refusal)
        try:
            yield {"cache_dir": folder, "timeout": 1 if refusal else 600}
        except (OSError, RuntimeError) as error:
            if refusal:
                raise unwritable(folder, refusal) from error
            raise


def _remove_unfinished(folder: Path) -> None:
    """Remove FFCx's marks for the forms that have no whole library, so that it compiles them again.

    A `.c` file marks work in progress. A killed run leaves it behind, for later runs to time out
    on. Under our lock nobody else is at work, so every such file is stale. A `.c.cached` file marks
    finished work, but a crash or a purge may since have cut the library short or removed it.
    """
    names = set(os.listdir(folder))  # noqa: PTH208 - A Path for each of thousands is slow.
    libraries = {name.partition(".")[0]: name for name in names if name.endswith(".so")}
    for form in {name.partition(".")[0] for name in names if name.endswith((".c", ".c.cached"))}:
        is_finished = f"{form}.c.cached" in names and form in libraries
        if not (is_finished and _is_whole(folder, libraries[form])):
            for name in names & {f"{form}.c", f"{form}.c.cached", libraries.get(form)}:
                (folder / name).unlink()


def _is_whole(folder: Path, name: str) -> bool:
    """Whether a library is as long as its header says. Loading one that is not would crash."""
    if (folder, name) in _whole:
        return True
    library = folder / name
    with library.open("rb") as file:
        header = file.read(_ELF_HEADER.size)
    if len(header) < _ELF_HEADER.size or not any(header):
        return False
    mark, table, entry_size, entries = _ELF_HEADER.unpack(header)
    if mark == b"\x7fELF\x02" and library.stat().st_size < table + entry_size * entries:
        return False
    _whole.add((folder, name))
    return True
