"""The frame around all parallel work, for the commands and the Python API alike."""

import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from lqcd_trace.errors import InputError, Stopped
from lqcd_trace.progress import Tick, no_tick
from lqcd_trace.runtime import signals
from lqcd_trace.runtime.failure import failing_together
from lqcd_trace.runtime.launcher import launch
from lqcd_trace.runtime.meter import meter
from lqcd_trace.runtime.threads import one_blas_thread

if TYPE_CHECKING:
    from mpi4py import MPI


def mpi_library() -> str:
    from mpi4py import MPI

    return " ".join(MPI.Get_library_version().strip("\0").splitlines()[0].split(",")[0].split())


def world() -> "MPI.Intracomm":
    """Starts MPI and gives all ranks, provided that they have found each other."""
    from mpi4py import MPI

    started = launch().size
    if MPI.COMM_WORLD.size == 1 and started > 1:
        raise InputError(
            f"{started} separate one-rank copies were started, not one job of {started} ranks: the launcher "
            f"does not belong to the MPI library in use ({mpi_library()}). Use that library's "
            "mpiexec, or give srun the matching --mpi option (`srun --mpi=list` shows them)"
        )
    return MPI.COMM_WORLD


@contextmanager
def session(comm: "MPI.Intracomm | None" = None) -> Iterator[tuple["MPI.Intracomm", Tick]]:
    """Collective. Gives the communicator (by default all ranks) and the tick for long computations.

    Inside, BLAS has one thread, an exception on any rank ends the block on all, and after SIGTERM or
    SIGUSR1 has reached any rank the next tick raises `Stopped` on all.
    """
    with ExitStack() as stack:
        stack.enter_context(signals.caught())
        stack.enter_context(one_blas_thread())
        ranks = world() if comm is None else comm
        stack.enter_context(failing_together(ranks))
        show = stack.enter_context(meter()) if ranks.rank == 0 else no_tick

        def tick(stage: str, done: float, total: float) -> None:
            show(stage, done, total)
            if number := ranks.allreduce(signals.received(), op=max):
                raise Stopped(f"{signal.Signals(number).name} during {stage}; run the same command to go on")

        yield ranks, tick
