"""Algorithm 1 on a general matrix, and the variance that it should have."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lqcd_trace.matrix.colouring import probing_vectors
from lqcd_trace.matrix.inverse import Inverse
from lqcd_trace.matrix.triplets import Triplets

COLUMNS_AT_ONCE = 64


@dataclass(frozen=True)
class Sample:
    """For one noise vector z0. R is what deflation leaves of A^-1, and z runs over the probing vectors."""

    quadratures: np.ndarray  # z^H A^-1 z, as (probes,)
    mode_terms: np.ndarray  # what each mode takes from that, as (probes, modes)
    squared_norms: np.ndarray  # |R z0|^2 for each deflation size, whose mean is R's squared Frobenius norm

    def remainder(self, deflate: int) -> complex:
        return np.mean(self.quadratures - self.mode_terms[:, :deflate].sum(axis=1))


@dataclass(frozen=True)
class Estimator:
    inverse: Inverse
    triplets: Triplets
    sizes: list[int]  # of the deflation, ascending from 0
    colours: np.ndarray
    probes: int

    def sample(self, noise: np.ndarray) -> Sample:
        quadratures, mode_terms = [], []
        for probes in _blocks(self.probes):
            sources = noise[:, None] * probing_vectors(self.colours, self.probes, probes)
            solutions = self.inverse.apply(sources)
            adjoint = sources.conj().T
            overlaps = (adjoint @ self.triplets.left).conj()
            quadratures.append(np.einsum("pi,ip->p", adjoint, solutions))
            mode_terms.append((adjoint @ self.triplets.images) * overlaps)
            if probes[0] == 0:
                remainders = self._remainders(solutions[:, 0], overlaps[0])
                squared_norms = [np.linalg.norm(remainder) ** 2 for remainder in remainders]
        return Sample(np.concatenate(quadratures), np.concatenate(mode_terms), np.array(squared_norms))

    def exact(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """R's trace, its squared norm and the variance of a sample, for each size. Takes a solve a column."""
        rows = np.arange(self.inverse.size)[:, None]
        sums = np.zeros((3, len(self.sizes)), dtype=complex)
        for columns in _blocks(self.inverse.size):
            diagonal = rows == columns
            uncancelled = (self.colours[rows] == self.colours[columns]) & ~diagonal
            blocks = self._remainders(self.inverse.apply(diagonal), self.triplets.left[columns].conj().T)
            for index, block in enumerate(blocks):
                squares = block.real**2 + block.imag**2
                sums[:, index] += block[diagonal].sum(), squares.sum(), squares[uncancelled].sum()
        return sums[0], sums[1].real, sums[2].real

    def _remainders(self, solutions: np.ndarray, overlaps: np.ndarray) -> Iterator[np.ndarray]:
        """R z for each size, from A^-1 z and U^H z."""
        for start, end in zip([0, *self.sizes], self.sizes, strict=False):
            solutions = solutions - self.triplets.images[:, start:end] @ overlaps[start:end]
            yield solutions


def _blocks(count: int) -> list[np.ndarray]:
    return np.split(np.arange(count), range(COLUMNS_AT_ONCE, count, COLUMNS_AT_ONCE))
