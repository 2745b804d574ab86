"""The coarse operator P^H A P, and the direct solve of the smallest one."""

import numpy as np
import scipy.linalg

from lqcd_trace.dirac.stencil import DIAGONAL, Stencil
from lqcd_trace.kernels.library import core, pointer
from lqcd_trace.lattice.batch import new_batch
from lqcd_trace.lattice.halo import Halo
from lqcd_trace.lattice.lanes import BATCH, chunks
from lqcd_trace.lattice.layout import Layout, Sites
from lqcd_trace.solvers.transfer import Transfer


class CoarseStencil(Stencil):
    def __init__(self, layout: Layout, links: np.ndarray, diagonal: np.ndarray) -> None:
        components = diagonal.shape[-1]
        super().__init__(
            layout, components, links, diagonal, Halo(layout, components, np.float32), core.coarse_pass
        )

    def shifted(self, shift: float) -> "CoarseStencil":
        unit = np.eye(self.components, dtype=np.float32)
        return CoarseStencil(self.layout, self.links, self.diagonal + np.float32(shift) * unit)

    def _invert_diagonal(self) -> np.ndarray:
        return np.linalg.inv(self.diagonal)

    def _fill_face(
        self, x: np.ndarray, first: int, message: np.ndarray, face: np.ndarray, direction: int
    ) -> None:
        np.take(x, face - first, axis=0, out=message, mode="clip")


def galerkin(fine: Stencil, transfer: Transfer) -> CoarseStencil:
    """P^H A P. A column of P is taken on all blocks at once; the hops of one direction then give that link."""
    layout, n = transfer.aggregation.coarse, 2 * transfer.vectors
    sites = layout.domain.sites
    links, diagonal = np.empty((sites, 8, n, n), np.complex64), np.empty((sites, n, n), np.complex64)
    faces = [transfer.aggregation.face(direction) for direction in range(8)]
    (columns, image), coarse = fine.work, new_batch(sites, n)

    def store(matrices: np.ndarray, chunk: slice) -> None:
        matrices[..., chunk] = (coarse[:, :, 0] + 1j * coarse[:, :, 1])[..., : chunk.stop - chunk.start]

    for chunk in chunks(n):
        coarse[:, :, 0], coarse[:, :, 1] = np.eye(n, BATCH, -chunk.start), 0
        transfer.prolong(columns, coarse)
        fine.apply(image, columns)
        transfer.restrict(coarse, image)
        store(diagonal, chunk)
        for direction, face in enumerate(faces):
            fine.sweep(image, Sites.ALL, DIAGONAL, hop=columns, directions=1 << direction, only=face[1])
            transfer.restrict(coarse, image, face)
            store(links[:, direction], chunk)
    return CoarseStencil(layout, links, diagonal - links.sum(axis=1))


class DirectSolve:
    """Each rank keeps its rows of the dense inverse, so a solve is one gather and one product."""

    def __init__(self, stencil: CoarseStencil) -> None:
        self._comm = comm = stencil.domain.comm
        rows, size = stencil.domain.sites * stencil.components, stencil.dimension
        first = comm.rank * rows
        self._gathered = new_batch(size)
        mine, whole = np.empty((rows, size), np.complex64), np.empty((size, size), np.complex64)
        units, image = stencil.work
        for chunk in chunks(size):
            units.reshape(rows, 2, BATCH)[:, 0] = np.eye(rows, BATCH, first - chunk.start)
            units[:, :, 1] = 0
            stencil.apply(image, units)
            parts = image.reshape(rows, 2, BATCH)[..., : chunk.stop - chunk.start]
            mine[:, chunk] = parts[:, 0] + 1j * parts[:, 1]
        comm.Allgather(mine, whole)
        # A coarse operator that is singular to rounding must not put infinities into the cycle.
        whole[np.diag_indices(size)] += 1e-6
        factors = scipy.linalg.lu_factor(whole.T, overwrite_a=True, check_finite=False)
        my_units = np.eye(size, rows, -first, dtype=np.complex64)
        self._rows = np.ascontiguousarray(scipy.linalg.lu_solve(factors, my_units, check_finite=False).T)

    def __call__(self, x: np.ndarray, b: np.ndarray) -> None:
        self._comm.Allgather(b, self._gathered)
        core.dense_product(pointer(x), pointer(self._rows), pointer(self._gathered), *self._rows.shape)
