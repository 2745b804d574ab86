"""The inverse of a sparse matrix, by an LU factorisation with pivoting."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import norm, splu

from lqcd_trace.errors import InputError

# Past this condition number, after scaling, a solve keeps hardly two digits.
SINGULAR = 0.01 / np.finfo(float).eps


class Inverse:
    """Applies A^-1 and its adjoint to the columns of an array."""

    def __init__(self, matrix: sparse.csr_matrix) -> None:
        self.size = matrix.shape[0]
        # Scaling first tells a matrix that is merely badly scaled from a singular one, and steadies pivoting.
        self._rows = _scaling(matrix, "row")
        self._columns = _scaling((self._rows @ matrix).T, "column")
        scaled = (self._rows @ matrix @ self._columns).tocsc()
        try:
            self._factors = splu(scaled)
        except RuntimeError:
            raise InputError("the matrix is singular: its LU factorisation meets a zero pivot") from None
        probe = self._factors.solve(np.exp(1j * np.arange(self.size) ** 2.0))
        condition = norm(scaled, 1) * np.linalg.norm(self._factors.solve(probe / np.linalg.norm(probe), "H"))
        if not condition < SINGULAR:
            raise InputError(
                "the matrix is singular in double precision: "
                f"with rows and columns scaled, its condition number is about {condition:.0e}"
            )

    def apply(self, vectors: np.ndarray) -> np.ndarray:
        return self._columns @ self._factors.solve(self._rows @ vectors.astype(complex))

    def apply_adjoint(self, vectors: np.ndarray) -> np.ndarray:
        return self._rows @ self._factors.solve(self._columns @ vectors.astype(complex), "H")


def _scaling(matrix: sparse.spmatrix, name: str) -> sparse.dia_matrix:
    """Powers of two, which scale without rounding, that bring each row's largest entry near 1."""
    largest = abs(matrix).max(axis=1).toarray().ravel()
    if not largest.all():
        raise InputError(f"the matrix is singular: {name} {largest.argmin() + 1} is zero")
    return sparse.diags(np.exp2(-np.log2(largest).round()))
