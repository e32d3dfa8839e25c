"""Run pytest on every rank: `mpirun -n 2 python .ci/mpi_pytest.py [pytest's arguments]`.

Only rank 0 reports progress. A rank that fails has usually left the others waiting in a collective
call, so the first failure is printed by the rank that had it, and ends the run.
"""

import faulthandler
import os
import sys
import time

from mpi4py import MPI

import pytest

COMM = MPI.COMM_WORLD
STDERR = os.fdopen(os.dup(2), "w")  # Out of reach of pytest's capture.
SECONDS_PER_TEST = float(os.environ.get("DG_VOLTERRA_TEST_TIMEOUT", 600))


def abort(message: str) -> None:
    """Print a message and end all ranks."""
    if COMM.rank > 0:
        time.sleep(3)  # If rank 0 has failed too, its report is enough.
    print(f"\nRank {COMM.rank} of {COMM.size}: {message}", file=STDERR, flush=True)
    time.sleep(1)  # The launcher drops output that it has not yet passed on.
    COMM.Abort(1)


class Watchdog:
    """A pytest plugin that ends the run at a failure, or at a test that never returns."""

    def pytest_runtest_logstart(self) -> None:
        """Restart the clock. When it runs out, the rank prints its stack and exits."""
        faulthandler.dump_traceback_later(SECONDS_PER_TEST, exit=True, file=STDERR)

    def pytest_runtest_logreport(self, report: pytest.TestReport | pytest.CollectReport) -> None:
        """End the run if a test failed, or a file could not be collected."""
        if report.failed:
            output = "".join(f"\n--- {title} ---\n{text}" for title, text in report.sections)
            abort(f"FAILED {report.nodeid}\n{report.longreprtext}{output}")

    pytest_collectreport = pytest_runtest_logreport


if __name__ == "__main__":
    if COMM.size == 1:
        sys.exit("MPI sees one rank: start this with -n 2 or more, by the mpirun of mpi4py's MPI")
    if COMM.rank > 0:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    status = pytest.main(sys.argv[1:], plugins=[Watchdog()])
    if status != pytest.ExitCode.OK:
        abort(f"pytest ended with {status!r}")
