"""The results file as all ranks see it: rank 0 writes, all hold the record, and the clock runs."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from lqcd_trace.errors import Stopped
from lqcd_trace.lattice.ranks import on_first_rank
from lqcd_trace.progress import Tick
from lqcd_trace.results.reader import Request, Results, Terms
from lqcd_trace.results.record import Record
from lqcd_trace.results.store import Index
from lqcd_trace.results.writer import ResultsWriter

if TYPE_CHECKING:
    from mpi4py import MPI

# Checkpoints take about this share of the time, but are between these seconds apart.
_CHECKPOINT_SHARE = 0.02
_LEAST_PAUSE, _MOST_PAUSE = 0.25, 120.0


class Ledger:
    """Every method but `stage`, `seconds` and `close` is collective. Writing starts with `begin`."""

    record: Record

    def __init__(self, comm: "MPI.Intracomm", path: Path, tick: Tick) -> None:
        self.comm = comm
        self.path = path
        self._tick = tick
        self._stage: str | None = None
        self._last_cost = 0.0
        self._clock = self._due = time.monotonic()
        self.found = on_first_rank(comm, self._open)
        self._seconds = dict.fromkeys(("setup", "svd", "solves", "total"), 0.0)

    def _open(self) -> Record | None:
        self._writer = ResultsWriter(self.path)
        return self._writer.found

    def begin(self, record: Record) -> None:
        """Goes on with the record that was found, or starts a new one."""
        self.record = record
        for stage, earlier in record.seconds.items():
            self._seconds[stage] = self._seconds.get(stage, 0.0) + earlier
        self.save()

    def close(self) -> None:
        if self.comm.rank == 0:
            self._writer.close()

    def write(self, level: str, part: str, index: Index, values: np.ndarray) -> None:
        on_first_rank(self.comm, lambda: self._writer.write(level, part, index, values))

    def read(self, level: str, part: str, index: Index) -> np.ndarray:
        return on_first_rank(self.comm, lambda: self._writer.read(level, part, index))

    def trace(self, request: Request) -> Terms:
        """What replay gives from the state saved last."""

        def replay() -> Terms:
            with Results(self.path) as results:
                return results.trace(request)

        return on_first_rank(self.comm, replay)

    def save(self, settle: Callable[[], None] | None = None) -> None:
        """A checkpoint. `settle` first brings the arrays and the record up to date."""
        began = time.monotonic()
        if settle:
            settle()
        self.record.seconds = self.seconds()
        on_first_rank(self.comm, lambda: self._writer.save(self.record))
        ended = time.monotonic()
        # One slow save, such as that which lays the file out, says little about the next.
        cost, self._last_cost = min(ended - began, self._last_cost), ended - began
        self._due = ended + min(max(cost / _CHECKPOINT_SHARE, _LEAST_PAUSE), _MOST_PAUSE)

    def tick(self, stage: str, done: float, total: float, settle: Callable[[], None] | None = None) -> None:
        """Shows progress, and saves now and then, and before a signal stops the job."""
        try:
            self._tick(stage, done, total)
        except Stopped:
            self.save(settle)
            raise
        if self.comm.bcast(time.monotonic() >= self._due):
            self.save(settle)

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Books the time inside, less that of any stage within, under this name."""
        self.seconds()
        outer, self._stage = self._stage, name
        try:
            yield
        finally:
            self.seconds()
            self._stage = outer

    def seconds(self) -> dict[str, float]:
        now = time.monotonic()
        for name in filter(None, (self._stage, "total")):
            self._seconds[name] = self._seconds.get(name, 0.0) + now - self._clock
        self._clock = now
        return dict(self._seconds)
