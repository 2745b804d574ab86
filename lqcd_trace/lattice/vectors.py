"""Dense algebra on sets of vectors (vectors, sites, components), through BLAS and without copying a set."""

import numpy as np
from numpy.typing import DTypeLike

from lqcd_trace.lattice.domain import Domain
from lqcd_trace.lattice.lanes import chunks
from lqcd_trace.lattice.noise import Key, noise_vector

# Entries handled at a time: few enough for the cache, and for a sum in single precision.
_STRIP = 3072


def _rows(vectors: np.ndarray) -> np.ndarray:
    return vectors.reshape(len(vectors), vectors.shape[1] * vectors.shape[2])


def fill_with_noise(domain: Domain, vectors: np.ndarray, key: Key) -> None:
    for number, vector in enumerate(vectors):
        vector[...] = noise_vector("z4", [*key, number], domain.global_index, vectors.shape[2])


def norms(domain: Domain, vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(domain.sum([float(np.vdot(vector, vector).real) for vector in vectors]))


def gram(domain: Domain, left: np.ndarray, right: np.ndarray, dtype: DTypeLike | None = None) -> np.ndarray:
    """left^H right, with products in `dtype`, by default that of `left`, and the sum in double."""
    left, right = _rows(left), _rows(right)
    total = np.zeros((len(left), len(right)), complex)
    for strip in chunks(left.shape[1], _STRIP):
        total += left[:, strip] @ np.conjugate(right[:, strip], dtype=dtype or left.dtype).T
    return domain.sum(total.conj())


def rotate(vectors: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Overwrites the first vectors with the combinations that the columns of `matrix` give, and returns them."""
    rows, factors = _rows(vectors), np.ascontiguousarray(matrix.T, vectors.dtype)
    for strip in chunks(rows.shape[1], _STRIP):
        rows[: len(factors), strip] = factors @ rows[:, strip]
    return vectors[: len(factors)]


def project_out(domain: Domain, basis: np.ndarray, vectors: np.ndarray) -> None:
    """Removes from `vectors` their parts along an orthonormal basis."""
    if len(basis):
        factors = np.ascontiguousarray(gram(domain, basis, vectors).T, basis.dtype)
        basis, rows = _rows(basis), _rows(vectors)
        for strip in chunks(rows.shape[1], _STRIP):
            rows[:, strip] -= factors @ basis[:, strip]


def orthonormalising_matrix(overlaps: np.ndarray, floor: float) -> np.ndarray:
    """Combinations that are orthonormal for this Gram matrix, the strongest directions first.

    Directions whose weight is below `floor` times the largest are rounding noise, and are not scaled up further.
    """
    weights, directions = np.linalg.eigh(overlaps)
    return (directions / np.sqrt(np.maximum(weights, floor * weights[-1])))[:, ::-1]


def orthonormalise(domain: Domain, vectors: np.ndarray) -> None:
    """In place, as well as one pass allows: repeat it for a badly conditioned set."""
    matrix = orthonormalising_matrix(gram(domain, vectors, vectors), float(np.finfo(vectors.dtype).eps))
    rotate(vectors, domain.agree(matrix))
