"""The Wilson-clover operator on the compiled core."""

import copy
from typing import Self

import numpy as np
from numpy.typing import DTypeLike

from lqcd_trace.dirac.clover import clover_blocks, dagger
from lqcd_trace.dirac.stencil import Stencil
from lqcd_trace.kernels.library import core, pointer
from lqcd_trace.lattice.domain import Domain
from lqcd_trace.lattice.halo import Halo
from lqcd_trace.lattice.layout import Layout

_ROWS, _COLUMNS = np.tril_indices(6, -1)


def _compress(blocks: np.ndarray) -> np.ndarray:
    """Hermitian (..., 6, 6) as the kernel's 36 reals."""
    lower = np.ascontiguousarray(blocks[..., _ROWS, _COLUMNS])
    return np.concatenate([np.einsum("...ii->...i", blocks).real, lower.view(lower.real.dtype)], axis=-1)


def _expand(reals: np.ndarray) -> np.ndarray:
    blocks = np.zeros((*reals.shape[:-1], 6, 6), complex)
    blocks[..., _ROWS, _COLUMNS] = reals[..., 6::2] + 1j * reals[..., 7::2]
    return blocks + dagger(blocks) + reals[..., :6, None] * np.eye(6)


class WilsonStencil(Stencil):
    """The operator on batches of one precision."""

    def __init__(self, layout: Layout, links: np.ndarray, diagonal: np.ndarray, real: DTypeLike) -> None:
        single = np.dtype(real) == np.float32
        kernel = core.wilson_pass_single if single else core.wilson_pass_double
        self._project = core.wilson_face_single if single else core.wilson_face_double
        links, diagonal = (np.ascontiguousarray(array, real) for array in (links, diagonal))
        super().__init__(layout, 12, links, diagonal, Halo(layout, 6, real), kernel)

    def shifted(self, shift: float) -> "WilsonStencil":
        diagonal = self.diagonal.copy()
        diagonal[..., :6] += shift
        return WilsonStencil(self.layout, self.links, diagonal, self.real)

    def _invert_diagonal(self) -> np.ndarray:
        return np.ascontiguousarray(_compress(np.linalg.inv(_expand(self.diagonal))), self.real)

    def _fill_face(
        self, x: np.ndarray, first: int, message: np.ndarray, face: np.ndarray, direction: int
    ) -> None:
        self._project(pointer(message), pointer(x), first, pointer(face), len(face), direction)


class WilsonClover:
    """A, for links that are already smeared and carry the boundary signs."""

    def __init__(self, domain: Domain, links: np.ndarray, mass: float, csw: float) -> None:
        self.domain = domain
        self.links = links
        self.mass = mass
        self.csw = csw
        layout = Layout(domain)
        hops = np.empty((domain.sites, 8, 3, 3), complex)
        for mu in range(4):
            hops[:, 2 * mu] = -links[mu][layout.order] / 2
            hops[:, 2 * mu + 1] = -dagger(domain.shift(links[mu], mu, -1))[layout.order] / 2
        diagonal = _compress(clover_blocks(domain, links, csw))[layout.order]
        diagonal[..., :6] += 4 + mass
        self.single = WilsonStencil(layout, hops.view(float), diagonal, np.float32)
        self.double = WilsonStencil(layout, hops.view(float), diagonal, np.float64)

    def with_mass(self, mass: float) -> Self:
        """The operator at another mass, sharing this one's links."""
        other = copy.copy(self)
        other.mass = mass
        other.single, other.double = (
            self.single.shifted(mass - self.mass),
            self.double.shifted(mass - self.mass),
        )
        return other

    def apply(self, vectors: np.ndarray) -> np.ndarray:
        """A times (vectors, sites, 12), in their own precision."""
        stencil = self.single if vectors.dtype == np.complex64 else self.double
        return stencil.on_vectors(vectors, stencil.apply)
