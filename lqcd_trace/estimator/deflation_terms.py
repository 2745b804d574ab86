"""What deflation takes from each sample: z^H Gamma D v_i w_i^H z, summed over the dilution. Needs no solves.

Two passes over the vectors serve several samples. The first sums conj(v) z and conj(w) z over each colour;
a Walsh transform turns these into every probing vector's overlaps, and so into the traces. The second
makes, at the end of each path, the low modes' answer to the noise on the colour of the path's start.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from lqcd_trace.estimator.contractions import Contractions, by_gamma
from lqcd_trace.estimator.ledger import Ledger
from lqcd_trace.estimator.low_modes import LowModes
from lqcd_trace.estimator.probing import colour_count, walsh_transform
from lqcd_trace.estimator.sizes import BLOCK_SITES, samples_at_once
from lqcd_trace.estimator.sources import Sources
from lqcd_trace.kernels.library import core, pointer


class DeflationTerms:
    def __init__(self, ledger: Ledger, sources: Sources, contractions: Contractions, low: LowModes) -> None:
        assert ledger.record.deflation and ledger.record.deflation.digest == low.digest
        self._ledger = ledger
        self._sources = sources
        self._contractions = contractions
        self._low = low
        self._level, self._deflation = sources.level, ledger.record.deflation
        self._domain, self._paths = sources.domain, contractions.paths
        self._colours = colours = colour_count(self._level.probes)
        sites = np.arange(self._domain.sites)
        self._order = np.lexsort((sources.colours, sites // (32 * colours)))
        starts = map(self._paths.start_coordinates, range(len(self._paths)))
        self._start_colours = np.array([sources.colouring.colours(start, colours) for start in starts])
        self._blocks = [self._blocks_of(on_slice) for on_slice in np.split(sites, self._domain.local[3])]

    def _blocks_of(self, sites: np.ndarray) -> list[np.ndarray]:
        """Sets of sites at which each path starts on one colour."""
        sites = sites[np.lexsort(self._start_colours[:, sites])]
        alike = np.split(sites, 1 + np.flatnonzero(np.diff(self._start_colours[:, sites]).any(axis=0)))
        return [
            block for each in alike for block in np.split(each, range(BLOCK_SITES, len(each), BLOCK_SITES))
        ]

    def add(self, most: int, pulse: Callable[[], None]) -> None:
        """Stores the terms of the next few samples below `most`. Calls `pulse` often, on all ranks alike."""
        first = self._level.deflated_samples
        samples = range(first, min(most, first + samples_at_once(self._level.probes, len(self._paths))))
        with self._ledger.stage("deflation"):
            noise = np.array([self._sources.noise(sample) for sample in samples], self._low.vectors.dtype)
            weights = self._store_traces(samples, noise, pulse)
            self._store_loops(samples, self._paths.with_ghosts(noise), weights, pulse)
        self._level.deflated_samples = samples.stop

    def _write(self, part: str, samples: range, values: np.ndarray) -> None:
        self._ledger.write(
            self._sources.name, f"deflation/{part}", (slice(samples.start, samples.stop),), values
        )

    def _overlaps(self, vectors: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """The sums over sites of conj(vector) noise, as (probing vectors, vectors, noise vectors, 12)."""
        sums = np.zeros((len(vectors), self._colours, noise.shape[1], 12), complex)
        core.sum_by_colour(
            pointer(sums),
            pointer(vectors),
            len(vectors),
            pointer(noise),
            noise.shape[1],
            pointer(self._order),
            pointer(self._sources.colours),
            self._colours,
            self._domain.sites,
            vectors.dtype == np.complex64,
        )
        return walsh_transform(self._domain.sum(sums).swapaxes(0, 1), self._colours)[: self._level.probes]

    def _store_traces(self, samples: range, noise: np.ndarray, pulse: Callable[[], None]) -> list[np.ndarray]:
        """Also gives, for each closing, the weight (colours, samples, parts, modes) of each v in the answer."""
        level, count, vectors = self._level, len(samples), self._deflation.vectors
        ranks, counts = np.array(self._deflation.ranks), np.array(level.mode_counts)
        by_site = np.ascontiguousarray(noise.swapaxes(0, 1))
        # Each spin of the noise in the place of all four, to meet every spin of v.
        spread = np.tile(by_site.reshape(-1, 4 * count, 3), 4)

        by_mode = np.empty((count, len(counts), 16, vectors), complex)
        by_probe = np.zeros((count, len(ranks), 16, level.probes), complex)
        overlaps = np.empty(
            (count, 2, level.probes, level.parts, vectors * self._deflation.overlaps), complex
        )
        weights = [
            np.empty((colour_count(n), count, level.parts, vectors), noise.dtype) for n in level.closings
        ]
        for modes, right, left in self._low.pairs():
            # Axes: j probing vector, i mode, n sample, s and t spins, a colour.
            w_z = self._in_parts(self._overlaps(left, by_site))
            v_z = self._overlaps(right, spread).reshape(*w_z.shape[:3], 4, 4, 3)
            each_entry = np.broadcast_to(w_z, (*w_z.shape[:3], 12)).reshape(*w_z.shape[:3], 4, 3)
            spins = np.einsum("jinsta,jinsa->jinst", v_z.conj(), each_entry)
            terms = by_gamma(spins.reshape(*w_z.shape[:3], 16))

            means = terms.cumsum(axis=0)[counts - 1] / counts[:, None, None, None]
            by_mode[..., modes] = means.transpose(2, 0, 3, 1)
            within = np.arange(vectors)[modes, None] < ranks
            by_probe += np.tensordot(terms, within, (1, 0)).transpose(1, 3, 2, 0)
            for weight, probes in zip(weights, level.closings, strict=True):
                weight[..., modes] = np.moveaxis(walsh_transform(w_z[:probes] / probes, len(weight)), 1, -1)
            if self._deflation.overlaps:
                same_spin = np.einsum("jinssa->jinsa", v_z).reshape(*w_z.shape[:3], 12)
                both = [self._in_parts(same_spin), w_z * self._low.singular_values[modes, None, None] ** 2]
                overlaps[..., modes] = np.transpose(both, (3, 0, 1, 4, 2))
            pulse()
        self._write("by_mode", samples, by_mode)
        self._write("by_probe", samples, by_probe)
        if self._deflation.overlaps:
            self._write("overlaps", samples, overlaps)
        return weights

    def _in_parts(self, by_entry: np.ndarray) -> np.ndarray:
        return by_entry.reshape(*by_entry.shape[:-1], self._level.parts, -1).sum(axis=-1)

    def _store_loops(
        self, samples: range, noise: np.ndarray, weights: list[np.ndarray], pulse: Callable[[], None]
    ) -> None:
        ranks, phases = self._deflation.ranks, self._contractions.phases
        shape = (len(self._blocks), len(phases), len(samples), len(self._paths), 16)
        sums = np.zeros((len(ranks), len(weights), *shape), complex)
        for time, blocks in enumerate(self._blocks):
            for block in blocks:
                vectors = self._low.vectors.take(block, axis=1).reshape(ranks[-1], -1)
                own_phases = phases[:, block % phases.shape[1]]
                for closing, weight in enumerate(weights):
                    colours, rows = np.unique(
                        self._start_colours[:, block[0]] % len(weight), return_inverse=True
                    )
                    chosen = weight[colours].reshape(-1, ranks[-1])
                    for rank, (first, last) in enumerate(pairwise([0, *ranks])):
                        spins = self._contract(
                            noise, chosen[:, first:last] @ vectors[first:last], rows, block
                        )
                        sums[rank, closing, time] += (own_phases @ spins).reshape(shape[1:])
            pulse()
        for place, sample in enumerate(samples):
            own = sums[:, :, :, :, place].cumsum(axis=0).transpose(0, 1, 4, 2, 3, 5)
            for rank, closing in np.ndindex(own.shape[:2]):
                loops = self._contractions.gather(own[rank, closing])
                self._ledger.write(self._sources.name, "deflation/loops", (sample, rank, closing), loops)

    def _contract(
        self, noise: np.ndarray, answers: np.ndarray, rows: np.ndarray, block: np.ndarray
    ) -> np.ndarray:
        spins = np.empty((len(block), len(noise) * len(self._paths) * 16), complex)
        core.contract_block(
            pointer(spins),
            pointer(noise),
            len(noise),
            self._level.parts,
            *map(pointer, (answers, rows, block)),
            len(block),
            pointer(self._paths.links),
            pointer(self._paths.start),
            len(self._paths),
            self._domain.sites,
            noise.shape[1],
            noise.dtype == np.complex64,
        )
        return spins
