"""Rayleigh-Ritz steps for A^H A."""

from collections.abc import Callable

import numpy as np

from lqcd_trace.dirac.stencil import Stencil
from lqcd_trace.lattice.lanes import chunks
from lqcd_trace.lattice.vectors import gram, norms, orthonormalising_matrix, project_out, rotate

_BLOCK = 128


def normal_product(stencil: Stencil, vectors: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """A^H A vectors"""
    return stencil.on_vectors(vectors, stencil.apply_hermitian, stencil.apply_hermitian, out=out)


def _hermitian_gram(
    stencil: Stencil, vectors: np.ndarray, with_operator: bool, pulse: Callable[[], None]
) -> np.ndarray:
    """V^H V or V^H A^H A V, from one triangle and a block of columns at a time."""
    matrix = np.zeros((len(vectors),) * 2, complex)
    for block in chunks(len(vectors), _BLOCK):
        pulse()
        right = normal_product(stencil, vectors[block]) if with_operator else vectors[block]
        matrix[: block.stop, block] = gram(stencil.domain, vectors[: block.stop], right)
    return np.triu(matrix) + np.triu(matrix, 1).conj().T


def rayleigh_ritz(
    stencil: Stencil, vectors: np.ndarray, locked: list[np.ndarray], pulse: Callable[[], None]
) -> np.ndarray:
    """Turns any vectors into Ritz vectors orthogonal to the locked sets, in place. Returns their values, ascending.

    Calls `pulse` now and then, which may raise.
    """
    domain = stencil.domain
    for _ in range(4):
        before = norms(domain, vectors) if any(map(len, locked)) else 0
        for basis in locked:
            project_out(domain, basis, vectors)
        overlaps = _hermitian_gram(stencil, vectors, False, pulse)
        lengths = np.sqrt(overlaps.diagonal().real)
        scaled = orthonormalising_matrix(
            overlaps / np.outer(lengths, lengths), float(np.finfo(vectors.dtype).eps)
        )
        basis = domain.agree(scaled / lengths[:, None])
        # Where much has cancelled, what is left is not yet accurate: take it as a new start.
        if domain.agree(np.array([np.linalg.norm(scaled[:, -1]) * max(1, np.max(before / lengths)) < 30]))[0]:
            break
        rotate(vectors, basis)
        basis = np.eye(len(vectors))
    values, directions = np.linalg.eigh(
        basis.conj().T @ _hermitian_gram(stencil, vectors, True, pulse) @ basis
    )
    rotate(vectors, domain.agree(basis @ directions))
    return domain.agree(values)


def residual_norms(stencil: Stencil, vectors: np.ndarray, values: np.ndarray) -> np.ndarray:
    """|A^H A v - value v|"""
    result = np.empty(len(vectors))
    for block in chunks(len(vectors)):
        residuals = normal_product(stencil, vectors[block])
        for residual, vector, value in zip(residuals, vectors[block], values[block], strict=True):
            residual -= float(value) * vector
        result[block] = norms(stencil.domain, residuals)
    return result
