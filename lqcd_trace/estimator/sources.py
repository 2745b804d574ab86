"""A sampler's right-hand sides: noise times a probing vector, diluted."""

from collections.abc import Sequence

import numpy as np

from lqcd_trace.estimator.probing import Colouring, colour_count, signs
from lqcd_trace.lattice.domain import Domain
from lqcd_trace.lattice.noise import noise_vector
from lqcd_trace.results.record import Record


class Sources:
    """Solve number n of a sample has the probing vector n // parts and the part n % parts of the dilution."""

    def __init__(self, domain: Domain, record: Record, name: str) -> None:
        self.domain = domain
        self.name = name
        self.level = record.levels[name]
        self.colouring = Colouring(domain.extents, self.level.sublattices)
        self.colours = self.colouring.colours(domain.coordinates, colour_count(self.level.probes))
        # Without the mass, so that differences of loops between masses share their noise.
        self._stream = (self.level.noise, self.level.seed, record.gauge_hash, name)
        self._latest = -1, np.empty(0)

    def noise(self, sample: int) -> np.ndarray:
        if self._latest[0] != sample:
            key = (*self._stream, sample)
            self._latest = sample, noise_vector(self.level.noise, key, self.domain.global_index)
        return self._latest[1]

    def make(self, solves: Sequence[tuple[int, int]]) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """The sources of some (sample, solve number): whole, and as `Contractions.add` takes left vectors."""
        probes, entries = np.divmod([number for _, number in solves], self.level.parts)
        vectors = {probe: signs(probe, self.colours)[:, None] for probe in set(probes)}
        whole = np.zeros((len(solves), self.domain.sites, 12), complex)
        if self.level.parts == 1:
            for source, (sample, _), probe in zip(whole, solves, probes, strict=True):
                np.multiply(self.noise(sample), vectors[probe], out=source)
            return whole, whole, None
        sparse = np.empty((len(solves), self.domain.sites, 1), complex)
        for lane, ((sample, _), probe, entry) in enumerate(zip(solves, probes, entries, strict=True)):
            whole[lane, :, entry, None] = sparse[lane] = self.noise(sample)[:, entry, None] * vectors[probe]
        return whole, sparse, entries
