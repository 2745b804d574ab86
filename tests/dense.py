"""The real estimator on a small dense matrix, beside the same numbers by brute force."""

from contextlib import closing
from functools import cached_property
from types import SimpleNamespace

import numpy as np

from lqcd_trace.config import RunFile
from lqcd_trace.estimator.ledger import Ledger
from lqcd_trace.estimator.low_modes import LowModes
from lqcd_trace.estimator.paths import Paths
from lqcd_trace.estimator.sizes import sized_record
from lqcd_trace.gamma import GAMMAS
from lqcd_trace.job.algorithm import estimate
from lqcd_trace.lattice.domain import Domain
from lqcd_trace.lattice.noise import noise_vector
from lqcd_trace.progress import no_tick
from lqcd_trace.results.record import PROBING


def hierarchical_vector(extents, probe):
    """Straight from the definition, one site at a time."""
    signs = []
    for site in np.ndindex(extents[::-1]):
        digits = []
        for bit in range(8):
            bits = [x >> bit & 1 for x, length in zip(site[::-1], extents, strict=True) if length > 2**bit]
            digits += [sum(bits) % 2, *bits[:-1]] if bits else []
        signs.append((-1) ** sum(digit * (probe >> i & 1) for i, digit in enumerate(digits)))
    return np.array(signs)


class DenseProblem:
    """A random g5-Hermitian matrix, random links, and deflation vectors that are not singular vectors at all."""

    def __init__(self, extents):
        self.extents, self.sites = extents, int(np.prod(extents))
        random, size = np.random.default_rng(5), 12 * self.sites

        def gaussian(*shape):
            return random.normal(size=shape) + 1j * random.normal(size=shape)

        hermitian = gaussian(size, size) / (8 * size**0.5)
        gamma5 = np.tile(np.repeat([1, -1], 6), self.sites)[:, None]
        self.matrix = np.eye(size) + gamma5 * (hermitian + hermitian.conj().T)
        self.links = np.linalg.qr(gaussian(4, self.sites, 3, 3))[0]
        self.vectors, self.values = gaussian(40, size) / size**0.5, 1 + random.random(40)
        self.coordinates = np.array(np.unravel_index(np.arange(self.sites), extents, order="F"))
        self.solves, self.hierarchy = 0, 1.0

    @cached_property
    def inverse(self):
        return np.linalg.inv(self.matrix)

    @cached_property
    def rough_inverse(self):
        return 2 * np.eye(len(self.matrix)) - self.matrix

    def low_inverse(self, count):
        vectors = self.vectors[:count].T
        return vectors / self.values[:count] ** 2 @ (self.matrix @ vectors).conj().T

    def loops(self, matrix, momentum, path):
        """(16, time) of a matrix, by the definition."""
        rows = matrix.reshape(*self.extents[::-1], 4, 3, -1)
        for sign, axis in reversed(list(zip(path[::2], path[1::2], strict=False))):
            mu = "xyzt".index(axis)
            link = self.links[mu].reshape(*self.extents[::-1], 1, 3, 3)
            if sign == "+":
                rows = link @ np.roll(rows, -1, 3 - mu)
            else:
                rows = np.roll(link.conj().swapaxes(-1, -2) @ rows, 1, 3 - mu)
        diagonal = np.einsum("xtaxsa->xts", rows.reshape(self.sites, 4, 3, self.sites, 4, 3))
        phases = np.exp(2j * np.pi * (np.array(momentum) / self.extents[:3]) @ self.coordinates[:3])
        return (
            np.einsum("nst,xts,x->nx", GAMMAS, diagonal, phases).reshape(16, self.extents[3], -1).sum(axis=2)
        )

    def sample_matrix(self, level, sample, deflate, probes):
        """The matrix whose loops are that sample: the low part, plus the rest times the mean of z z^H."""
        noise = noise_vector(
            level.noise, (level.noise, level.seed, "", PROBING, sample), np.arange(self.sites)
        )
        signs = np.array([hierarchical_vector(self.extents, probe) for probe in range(probes)])
        mask = np.kron(signs.T @ signs / probes, np.eye(12) if level.parts == 12 else np.ones((12, 12)))
        low = self.low_inverse(deflate)
        return low + (self.inverse - low) @ (mask * np.outer(noise, noise.conj()))

    def run(self, comm, output, grid=None, tick=no_tick, sweeping=True, **sections):
        settings = {"gauge": {"unit": self.extents}, "operator": {"mass": 1}, "output": str(output)}
        [job] = RunFile.model_validate(settings | sections).jobs()
        domain = Domain(comm, self.extents, grid)

        def times(matrix, vectors):
            whole = np.zeros((len(vectors), self.sites, 12), complex)
            whole[:, domain.global_index] = vectors
            product = domain.sum(whole).reshape(len(vectors), -1) @ matrix.T
            return product.reshape(whole.shape).take(domain.global_index, axis=1).astype(vectors.dtype)

        def solve(sources):
            self.solves += len(sources)
            return times(self.inverse, sources)

        def truncated(sources, cycles):
            """Biased, not linear, and different for each `self.hierarchy`."""
            rough = times(self.rough_inverse, sources)
            sizes = domain.sum((abs(rough) ** 2).sum(axis=(1, 2))) / domain.sum(
                (abs(sources) ** 2).sum(axis=(1, 2))
            )
            return rough * (self.hierarchy * sizes**-0.1)[:, None, None]

        solver = SimpleNamespace(solve=solve, truncated=truncated, hierarchy=str(self.hierarchy))
        low = None
        if count := job.deflation.vectors:
            vectors = self.vectors[:count].reshape(count, -1, 12).take(domain.global_index, axis=1)
            vectors = vectors.astype(np.complex64 if job.deflation.precision == "single" else complex)
            low = LowModes(vectors, self.values[:count], str(vectors.dtype), lambda v: times(self.matrix, v))
        with closing(Ledger(comm, job.output, tick)) as ledger:
            record = ledger.found or sized_record(job, self.extents)
            ledger.begin(record)
            paths = Paths(domain, self.links[:, domain.global_index], record.displacements)
            estimate(job, ledger, paths, solver, low, sweeping)
        return output
