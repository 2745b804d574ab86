"""Truncated solves, and the level that removes their bias (Bali, Collins and Schaefer).

A truncated solve f is not linear, but noise times any probing vector is distributed as the noise itself. So
z^H Gamma (A^-1 z - f(z)) for plain noise z has the very mean that every probing vector's f lacks.
"""

from collections.abc import Callable
from functools import partial
from itertools import groupby
from typing import Protocol

import numpy as np

from lqcd_trace.estimator.ledger import Ledger
from lqcd_trace.estimator.sweep import Sweep
from lqcd_trace.results.record import CORRECTION, PROBING


class Solves(Protocol):
    """What the estimator asks of a solver. `hierarchy` names what, beside `cycles`, decides a truncated solve."""

    hierarchy: str

    def solve(self, sources: np.ndarray) -> np.ndarray: ...

    def truncated(self, sources: np.ndarray, cycles: int) -> np.ndarray: ...


def solve_of(solver: Solves, name: str, cycles: int) -> Callable[[np.ndarray], np.ndarray]:
    """What a level sets against its sources."""

    def missed(sources: np.ndarray) -> np.ndarray:
        solutions = solver.solve(sources)
        solutions -= solver.truncated(sources, cycles)
        return solutions

    if name == CORRECTION:
        return missed
    return partial(solver.truncated, cycles=cycles) if cycles else solver.solve


class CorrectedSweep:
    """A sweep of truncated solves, in rounds of one correction and the probing vectors that it covers.

    A correction holds only for the multigrid that made it. Since only whole rounds are saved, a run may go on
    with another.
    """

    def __init__(self, ledger: Ledger, truncated: Sweep, corrections: Sweep, hierarchy: str) -> None:
        self._ledger = ledger
        self._truncated, self._corrections = truncated, corrections
        self._hierarchy = hierarchy

    def run(self, samples: int, goal: int) -> None:
        level, correction = (self._ledger.record.levels[name] for name in (PROBING, CORRECTION))
        pulse = partial(self.tick, goal)
        for done in range(correction.samples(1), samples * level.probes // correction.covers):
            self._corrections.advance(done + 1, correction.parts, pulse)
            self._truncated.advance(samples, correction.covers * level.parts, pulse)
            self._corrections.settle()
            self._truncated.settle()
            names = [name for count, name in correction.hierarchies for _ in range(count)] + [self._hierarchy]
            correction.hierarchies = [(len(list(alike)), name) for name, alike in groupby(names)]
            self._ledger.save()

    def tick(self, goal: int) -> None:
        self._ledger.tick("solves", *self._truncated.progress(goal))
