"""The solves of one sampler, as one stream across dilution, probing vectors and samples."""

from bisect import bisect
from collections.abc import Callable, Iterator
from functools import partial
from itertools import groupby, islice

import numpy as np

from lqcd_trace.estimator.contractions import Contractions
from lqcd_trace.estimator.ledger import Ledger
from lqcd_trace.estimator.sources import Sources
from lqcd_trace.lattice.lanes import BATCH
from lqcd_trace.results.record import PROBING

# From a batch of sources, which it leaves as they are, to what the level sets against each: A^-1 z, say.
Solve = Callable[[np.ndarray], np.ndarray]


class Sweep:
    """Stores z^H Gamma y of each probing vector, and the mean loops at each closing. Nothing is deflated here.

    At most one sample stands between two closings, since such a sample is always taken up first.
    """

    def __init__(self, ledger: Ledger, sources: Sources, contractions: Contractions, solve: Solve) -> None:
        self._ledger = ledger
        self._sources = sources
        self._contractions = contractions
        self._solve = solve
        self._name, self._level = sources.name, sources.level
        self._ends = [probes * self._level.parts for probes in self._level.closings]
        self._done = self._level.solves_by_sample()
        # The sample in hand, the sum of its loops outside `contractions`, and its unfinished probing vector.
        self._sample: int | None = None
        self._loops = np.zeros(contractions.shape, complex)
        self._trace = np.zeros(16, complex)

    def run(self, samples: int, goal: int) -> None:
        """Completes the first `samples` samples. `goal` is where the progress bar ends."""
        self.advance(samples, None, partial(self.tick, goal))
        self.settle()

    def advance(self, samples: int, most: int | None, pulse: Callable[[], None]) -> None:
        """Does the next solves of the first `samples` samples. The record knows of them after `settle`."""
        self._done += [0] * (samples - len(self._done))
        stream = islice(self._missing(samples), most)
        pulse()
        while solves := list(islice(stream, BATCH)):
            with self._ledger.stage("contractions"):
                self._do_batch(solves)
            pulse()

    def progress(self, goal: int) -> tuple[int, int]:
        return sum(self._done), goal * self._ends[-1]

    def tick(self, goal: int) -> None:
        self._ledger.tick(
            "solves" if self._name == PROBING else self._name, *self.progress(goal), self.settle
        )

    def _missing(self, samples: int) -> Iterator[tuple[int, int]]:
        interrupted = self._level.interrupted()
        first = [] if interrupted is None else [interrupted]
        for sample in first + [sample for sample in range(samples) if sample != interrupted]:
            for number in range(self._done[sample], self._ends[-1]):
                yield sample, number

    def _do_batch(self, solves: list[tuple[int, int]]) -> None:
        whole, left, entries = self._sources.make(solves)
        with self._ledger.stage("solves"):
            solutions = self._solve(whole)
        first = 0
        for (sample, _), stretch in groupby(solves, lambda solve: (solve[0], bisect(self._ends, solve[1]))):
            lanes = slice(first, first := first + len(list(stretch)))
            if sample != self._sample:
                self._take_up(sample)
            own_entries = None if entries is None else entries[lanes]
            self._book(sample, self._contractions.add(left[lanes], solutions[lanes], own_entries))

    def _take_up(self, sample: int) -> None:
        self._sample, done, read = sample, self._done[sample], self._ledger.read
        self._loops.fill(0)
        if done in self._ends:
            closing = self._ends.index(done)
            self._loops += read(self._name, "loops", (sample, closing)) * self._level.closings[closing]
        elif done:
            self._loops += read(self._name, "partial/loops", (self._level.partial_slot,))
            self._trace = read(self._name, "partial/trace", (self._level.partial_slot,))

    def _book(self, sample: int, traces: np.ndarray) -> None:
        first_probe, finished = self._done[sample] // self._level.parts, []
        for trace in traces:
            self._trace = self._trace + trace
            self._done[sample] += 1
            if self._done[sample] % self._level.parts == 0:
                finished.append(self._trace)
                self._trace = np.zeros(16, complex)
        if finished:
            probes = slice(first_probe, first_probe + len(finished))
            self._ledger.write(self._name, "traces", (sample, probes), np.array(finished))
        if self._done[sample] in self._ends:
            closing = self._ends.index(self._done[sample])
            self._loops += self._contractions.take()
            mean = self._loops / self._level.closings[closing]
            self._ledger.write(self._name, "loops", (sample, closing), mean)

    def settle(self) -> None:
        """Brings the record up to date. If that is within a sample, a save must follow at once."""
        if self._sample is not None and self._done[self._sample] not in self._ends:
            self._loops += self._contractions.take()
            slot = 1 - self._level.partial_slot
            self._ledger.write(self._name, "partial/loops", (slot,), self._loops)
            self._ledger.write(self._name, "partial/trace", (slot,), self._trace)
            self._level.partial_slot = slot
        self._level.set_progress(self._done)
