"""A sampler's right-hand sides: noise times a probing vector, diluted."""

from collections.abc import Sequence

import numpy as np

from lqcd_trace.estimator.probing import Colouring, colour_count, signs
from lqcd_trace.lattice.domain import Domain
from lqcd_trace.lattice.lanes import BATCH
from lqcd_trace.lattice.noise import noise_vector, random_words
from lqcd_trace.results.record import REPEATS, Record


class Sources:
    """Solve number n of a sample has the probing vector n // parts and the part n % parts of the dilution."""

    def __init__(self, domain: Domain, record: Record, name: str) -> None:
        self.domain = domain
        self.name = name
        self.level = record.levels[name]
        self.colouring = Colouring(domain.extents, self.level.sublattices)
        self.colours = self.colouring.colours(domain.coordinates, colour_count(self.level.probes))
        self._spread_colours = self.colouring.colours(domain.coordinates, self.level.colours or 1)
        # Without the mass, so that differences of loops between masses share their noise.
        self._stream = (self.level.noise, self.level.seed, record.gauge_hash, name)
        self._sample, self._by_entry = -1, np.empty(0)
        self._whole = np.zeros((BATCH, domain.sites, 12), complex)
        self._filled = np.zeros(BATCH, int)

    def noise(self, sample: int) -> np.ndarray:
        noise = noise_vector(self.level.noise, (*self._stream, sample), self.domain.global_index)
        if count := self.level.colours:
            chosen = random_words((*self._stream, "colours"), np.array([sample // REPEATS]), self.level.parts)
            noise *= self._spread_colours[:, None] == chosen % count
        return noise

    def make(self, solves: Sequence[tuple[int, int]]) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """The sources of some (sample, solve number): whole, and as `Contractions.add` takes left vectors.

        They last until the next call, which changes only the entries that it must.
        """
        probes, entries = np.divmod([number for _, number in solves], self.level.parts)
        vectors = {probe: signs(probe, self.colours) for probe in set(probes)}
        whole = self._whole[: len(solves)]
        if self.level.parts == 1:
            for source, (sample, _), probe in zip(whole, solves, probes, strict=True):
                np.multiply(self._entries_of(sample).T, vectors[probe][:, None], out=source)
            return whole, whole, None
        sparse = np.empty((len(solves), self.domain.sites), complex)
        for lane, ((sample, _), probe, entry) in enumerate(zip(solves, probes, entries, strict=True)):
            whole[lane, :, self._filled[lane]] = 0
            whole[lane, :, entry] = sparse[lane] = self._entries_of(sample)[entry] * vectors[probe]
            self._filled[lane] = entry
        return whole, sparse[..., None], entries

    def _entries_of(self, sample: int) -> np.ndarray:
        if sample != self._sample:
            self._sample, self._by_entry = sample, self.noise(sample).T.copy()
        return self._by_entry
