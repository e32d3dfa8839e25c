import os
from pathlib import Path

from mpi4py import MPI

import pytest

COMM = MPI.COMM_WORLD


def pytest_collection_modifyitems(items):
    if COMM.size > 1:
        for item in items:
            if item.get_closest_marker("serial"):
                item.add_marker(pytest.mark.skip(reason="runs on one rank only"))


@pytest.fixture
def shared_tmp(tmp_path):
    """One temporary folder for all ranks."""
    yield COMM.bcast(tmp_path)
    COMM.barrier()


@pytest.fixture
def data():
    """The folder of other people's files, which are not part of the project."""
    folder = os.environ.get("DG_VOLTERRA_DATA")
    if not folder:
        pytest.skip("DG_VOLTERRA_DATA is not set")
    return Path(folder)
