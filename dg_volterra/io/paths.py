"""The paths that a user gives, and the check that one can be written."""

import os
import tempfile
from collections.abc import Sequence
from pathlib import Path

from mpi4py import MPI

from ..base.parallel import together

type PathLike = str | os.PathLike[str]


def checked_path(what: str, path: object, suffixes: Sequence[str] = ()) -> Path:
    """`path` as a Path, which must end in one of the suffixes if there are any."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"{what} needs the path of a file, got {path!r}")
    result = Path(path).expanduser()
    if suffixes and result.suffix.lower() not in suffixes:
        raise ValueError(f"the path of {what} must end in {' or '.join(suffixes)}, got '{path}'")
    return result


def prepare(comm: MPI.Comm, path: Path, folder: bool = False) -> None:
    """Make the folders above `path`, and raise unless it can be written. Collective.

    Args:
        comm: The ranks that will write.
        path: Where.
        folder: Whether what is written is itself a folder.
    """
    with together(comm):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            if path.exists() and path.is_dir() != folder:
                raise FileExistsError(0, f"it is a {'file' if folder else 'folder'}")
            if path.exists() and not os.access(path, os.W_OK):
                raise PermissionError(0, "it is read-only")
            with tempfile.TemporaryFile(dir=path.parent, buffering=0) as probe:
                probe.write(b"0")
        except OSError as error:
            reason = error.strerror
            if isinstance(error, FileExistsError) and error.filename:
                reason = f"'{error.filename}' is not a folder"
            raise type(error)(f"cannot write '{path}': {reason}; choose another path") from None
