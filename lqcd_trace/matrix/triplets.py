"""The smallest singular triplets of A, as the largest of A^-1, by SLEPc's Lanczos bidiagonalisation.

Unlike A^H A, this does not square the condition number.
"""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from lqcd_trace.dirac.petsc import PETSc, SLEPc
from lqcd_trace.errors import RunError
from lqcd_trace.matrix.inverse import Inverse

TOLERANCE = 1e-12
# A value found later counts as one that was missed if it exceeds the last wanted by this fraction.
MISSED = 1e-9


@dataclass(frozen=True)
class Triplets:
    """Columns u and A^-1 u = v / sigma. Deflating k of them leaves A^-1 (1 - U U^H), of the first k."""

    left: np.ndarray
    images: np.ndarray
    singular_values: np.ndarray

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.left.tobytes()).hexdigest()


def smallest_triplets(inverse: Inverse, count: int) -> Triplets:
    """Lanczos can pass over copies of a repeated value, so the search goes on until it finds no more."""
    basis = np.empty((inverse.size, 0), dtype=complex)
    found = Triplets(basis, basis, np.empty(0))
    wanted = count
    while wanted and basis.shape[1] < inverse.size:
        values, vectors = _largest_beside(basis, inverse, min(wanted, inverse.size - basis.shape[1]))
        if basis.shape[1] >= count and values[0] * found.singular_values[count - 1] < 1 + MISSED:
            break
        basis = np.hstack([basis, linalg.orth(_project_out(basis, linalg.orth(vectors, rcond=1e-3)))])
        found = _rayleigh_ritz(inverse, basis)
        wanted = max(count - basis.shape[1], count // 8, 1)
    return Triplets(found.left[:, :count], found.images[:, :count], found.singular_values[:count])


def _rayleigh_ritz(inverse: Inverse, basis: np.ndarray) -> Triplets:
    _, values, rotation = linalg.svd(inverse.apply(basis), full_matrices=False)
    left = basis @ rotation.conj().T
    return Triplets(left, inverse.apply(left), 1 / values)


def _project_out(basis: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return vectors - basis @ (basis.T @ vectors.conj()).conj()


class _Shell:
    """A complex matrix for PETSc. With real PETSc scalars it acts on pairs of real and imaginary parts."""

    def __init__(self, apply: Callable, apply_adjoint: Callable) -> None:
        self._apply, self._apply_adjoint = apply, apply_adjoint

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array_w.view(complex)[:] = self._apply(x.array_r.view(complex))

    def multHermitian(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array_w.view(complex)[:] = self._apply_adjoint(x.array_r.view(complex))

    def multTranspose(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array_w.view(complex)[:] = self._apply_adjoint(x.array_r.conj().view(complex))
        y.conjugate()


def _largest_beside(basis: np.ndarray, inverse: Inverse, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The largest singular values of A^-1 on the complement of the basis, and their right vectors."""
    shell = _Shell(
        lambda x: inverse.apply(_project_out(basis, x)),
        lambda x: _project_out(basis, inverse.apply_adjoint(x)),
    )
    size = inverse.size * np.dtype(complex).itemsize // np.dtype(PETSc.ScalarType).itemsize
    operator = PETSc.Mat().createPython([size, size], shell, comm=PETSc.COMM_SELF)
    operator.setUp()
    svd = SLEPc.SVD().create(PETSc.COMM_SELF)
    try:
        svd.setOptionsPrefix("matrix_")
        svd.setOperators(operator)
        svd.setImplicitTranspose(True)
        svd.setType(SLEPc.SVD.Type.TRLANCZOS)
        svd.setDimensions(count, min(size, 2 * count + 100))
        svd.setTolerances(TOLERANCE, 2000)
        svd.setFromOptions()
        svd.solve()
        if not svd.getConverged():
            raise RunError(f"SLEPc found no singular triplet in {svd.getIterationNumber()} restarts")
        right, left = operator.createVecs()
        values, vectors = [], []
        for index in range(min(count, svd.getConverged())):
            values.append(svd.getSingularTriplet(index, left, right))
            vectors.append(right.array_r.view(complex).copy())
        return np.array(values), np.array(vectors).T
    finally:
        svd.destroy()
        operator.destroy()
