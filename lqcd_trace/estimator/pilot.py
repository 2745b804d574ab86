"""Variances and times of the estimators that `method: auto` chooses among, from a few columns of A^-1.

With Z4 noise and spin-colour dilution, the variance of z^H M z is the sum of |M(x, y)|^2 over the pairs of
distinct sites of one colour, at one spin and colour. So one set of columns serves every colouring and every
deflation size.
"""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

from lqcd_trace.estimator.allocation import Solve, Variances, steadied
from lqcd_trace.estimator.contractions import Contractions
from lqcd_trace.estimator.low_modes import LowModes
from lqcd_trace.estimator.probing import Colouring
from lqcd_trace.estimator.truncation import Solves
from lqcd_trace.gamma import GAMMAS
from lqcd_trace.lattice.lanes import BATCH, chunks
from lqcd_trace.lattice.noise import Key, uniform
from lqcd_trace.progress import Tick

_COLUMNS = 2 * BATCH
# More probing vectors need too much memory for their deflation terms.
_MOST_PROBES = 2048
# A truncated solve that takes more than this share of a full one's time cannot pay for its correction.
_DEAREST = 0.6


class Pilot:
    """For the trace of one Gamma on the first path; the momentum makes no difference. All collective."""

    def __init__(self, contractions: Contractions, gamma: int, solver: Solves, key: Key, tick: Tick) -> None:
        self._contractions, self._solver, self._tick = contractions, solver, tick
        self._domain = domain = contractions.domain
        self._points = (uniform(key, np.arange(_COLUMNS), 4) * domain.extents).astype(int).T
        self._entries = np.arange(_COLUMNS) * 5 % 12
        self._spins = np.abs(GAMMAS[gamma][self._entries // 3]).argmax(axis=1)
        numbers = np.ravel_multi_index(tuple(self._points), domain.extents, order="F")
        self._at_source = numbers[:, None] == domain.global_index
        self._starts = contractions.paths.start_coordinates(0)
        self._off_diagonal = np.array([(point != self._starts.T).any(axis=1) for point in self._points.T])

        self._columns = np.empty((_COLUMNS, domain.sites, 3), complex)
        for batch in chunks(_COLUMNS):
            tick("pilot", batch.start, _COLUMNS)
            # The first batch also pays for what the solver prepares, so the last one's time counts.
            self._columns[batch], self._full_seconds = self._timed(solver.solve, batch)

    def _timed(self, solve: Callable[[np.ndarray], np.ndarray], batch: slice) -> tuple[np.ndarray, float]:
        """Of each solution, the spin that Gamma sets against its source; and the seconds for one."""
        entries, left = self._entries[batch], self._at_source[batch, :, None].astype(complex)
        sources = left * np.eye(12)[entries, None]
        began = time.perf_counter()
        solutions = solve(sources)
        self._contractions.add(left, solutions, entries)
        seconds = float(self._domain.agree(np.array([time.perf_counter() - began]))[0]) / len(sources)
        return self._spin_of(solutions, batch), seconds

    def _spin_of(self, vectors: np.ndarray, batch: slice) -> np.ndarray:
        return vectors.reshape(len(vectors), -1, 4, 3)[np.arange(len(vectors)), :, self._spins[batch]]

    def _weights(self, columns: np.ndarray) -> np.ndarray:
        """Each entry's share of the variance. The mean over colours stands for the one that counts, whatever
        the links of the path make of it."""
        squares = (np.abs(columns) ** 2).mean(axis=2) * self._off_diagonal[: len(columns)]
        return squares * 12 * self._domain.global_sites / len(columns)

    def solves(self, can_truncate: bool) -> dict[int, Solve]:
        """By the number of cycles, with 0 for a full solve."""
        times, missed, batch = {}, {}, slice(BATCH)
        for cycles in range(2, 8) if can_truncate else ():
            self._tick("pilot", _COLUMNS, _COLUMNS)
            columns, seconds = self._timed(partial(self._solver.truncated, cycles=cycles), batch)
            if seconds > _DEAREST * self._full_seconds:
                break
            times[cycles] = seconds
            missed[cycles] = float(self._domain.sum(self._weights(self._columns[batch] - columns).sum()))
        truncated = {cycles: Solve(seconds, missed[cycles]) for cycles, seconds in steadied(times).items()}
        return {0: Solve(self._full_seconds)} | truncated

    def variances(self, colourings: dict[str, Colouring], low: LowModes | None = None) -> Variances:
        columns = self._columns.copy()
        own, sites = np.nonzero(self._at_source)
        for _, right, left in low.pairs() if low else ():
            at_sources = np.zeros((_COLUMNS, len(left)), complex)
            at_sources[own] = left[:, sites, self._entries[own]].T
            factors = self._domain.sum(at_sources).conj()
            for spin in set(self._spins):
                chosen = self._spins == spin
                columns[chosen] -= np.tensordot(factors[chosen], right[..., 3 * spin : 3 * spin + 3], 1)
        weights = self._weights(columns)
        variances: Variances = {}
        for scheme, colouring in colourings.items():
            most = min(colouring.most_probes, _MOST_PROBES)
            differences = (
                colouring.colours(self._starts, most) ^ colouring.colours(self._points, most)[:, None]
            )
            counts = [1 << bit for bit in range(most.bit_length())]
            sums = self._domain.sum([weights[differences % count == 0].sum() for count in counts])
            variances |= {(scheme, count): float(each) for count, each in zip(counts, sums, strict=True)}
        return variances
