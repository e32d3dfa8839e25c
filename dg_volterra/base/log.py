"""The package's logger, on which rank 0 speaks for all."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from mpi4py import MPI

_LOGGER = logging.getLogger("dg_volterra")


def inform(comm: MPI.Comm, message: str, *values: object) -> None:
    """Log what the run is doing."""
    if comm.rank == 0:
        _LOGGER.info(message, *values, stacklevel=2)


def warn(comm: MPI.Comm, message: str, *values: object) -> None:
    """Log what makes the run slower, or less accurate, than a user would expect."""
    if comm.rank == 0:
        _LOGGER.warning(message, *values, stacklevel=2)


@contextmanager
def without_repeats(said: set[str]) -> Iterator[None]:
    """A block that drops the warnings in `said`, and adds to it those that it lets through."""

    def is_new(record: logging.LogRecord) -> bool:
        if record.levelno != logging.WARNING:
            return True
        message = record.getMessage()
        was_said = message in said
        said.add(message)
        return not was_said

    _LOGGER.addFilter(is_new)
    try:
        yield
    finally:
        _LOGGER.removeFilter(is_new)
