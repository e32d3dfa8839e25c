"""What the readers of meshes, grids and traces do alike: open a file, and say what is wrong."""

import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from types import ModuleType

from ..base import checks


class MissingFileError(FileNotFoundError, ValueError):
    """A file names another that is not there: either that one is lost, or the name is wrong."""


def require_file(path: Path, what: str) -> None:
    """Refuse a path at which there is nothing. `what` is such as "grid file"."""
    if not path.exists():
        raise FileNotFoundError(f"there is no {what} {path.absolute()}; check the path")


def first_bytes(path: Path) -> bytes:
    """The start of a file, which tells its format."""
    with path.open("rb") as file:
        start = file.read(1 << 12)
    if not start:
        raise ValueError("the file is empty; save or copy it again")
    return start


def require_contents(start: bytes) -> None:
    """Refuse a file that starts as one does whose contents have yet to be fetched or unpacked."""
    if start.startswith(b"version https://git-lfs"):
        raise ValueError("it is only a pointer of Git LFS; fetch it with git lfs pull")
    if start.startswith(b"\x1f\x8b\x08"):
        raise ValueError("it is compressed; unpack it with gunzip")


def reader_of[T](
    format: str, readers: Mapping[str, Callable[..., T]], options: Iterable[str]
) -> Callable[..., T]:
    """That of a format. It must take all the `options` that the user has given."""
    checks.one_of("format", format, list(readers))
    for name in options:
        if name not in inspect.signature(readers[format]).parameters:
            raise ValueError(f"{name}= does not apply to the format {format!r}; leave it out")
    return readers[format]


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the file's name before the message of a ValueError."""
    try:
        yield
    except MissingFileError as error:
        raise MissingFileError(f"{path}: {error}") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error.__cause__


def library(name: str, extra: str, purpose: str = "reading it") -> ModuleType:
    """An optional library, which one of the package's extras has."""
    try:
        return import_module(name)
    except ImportError:
        raise ValueError(
            f"{purpose} needs {name}; pip install {name}, which the extra dg-volterra[{extra}] has"
        ) from None


@contextmanager
def through_library(format_name: str) -> Iterator[None]:
    """On a damaged file, a library may fail in any way at all. This makes that a ValueError."""
    try:
        yield
    except Exception as error:
        raise ValueError(
            f"it cannot be read as {format_name} ({type(error).__name__}: {error}); if it is "
            "truncated or damaged, save it again"
        ) from error
