"""Clocks and counters for parallel work."""

import resource
import sys
import time
from collections import Counter
from collections.abc import Callable
from typing import Any, TypeVar

from mpi4py import MPI

Result = TypeVar("Result")


def timed(comm: MPI.Intracomm, work: Callable[[], Result]) -> tuple[float, Result]:
    """The slowest rank's seconds, from a common start."""
    comm.Barrier()
    start = time.perf_counter()
    result = work()
    return comm.allreduce(time.perf_counter() - start, MPI.MAX), result


def peak_bytes(comm: MPI.Intracomm) -> int:
    """The sum of the ranks' peak resident memory so far."""
    unit = 1 if sys.platform == "darwin" else 1024
    return comm.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit)


class CountingComm(MPI.Intracomm):
    """A communicator that counts what this rank's solver sends."""

    def __init__(self, comm: MPI.Intracomm) -> None:
        self.counts: Counter[str] = Counter(messages=0, bytes=0, reductions=0, gathers=0)

    def Split(self, *arguments: Any) -> "CountingComm":  # type: ignore[override]
        part = CountingComm(super().Split(*arguments))  # type: ignore[arg-type]
        part.counts = self.counts
        return part

    def Isend(self, buf: Any, *arguments: Any) -> MPI.Request:  # type: ignore[override]
        self.counts.update(messages=1, bytes=buf.nbytes)
        return super().Isend(buf, *arguments)

    def Allreduce(self, *arguments: Any) -> None:  # type: ignore[override]
        self.counts.update(reductions=1)
        super().Allreduce(*arguments)

    def Allgather(self, *arguments: Any) -> None:  # type: ignore[override]
        self.counts.update(gathers=1)
        super().Allgather(*arguments)
