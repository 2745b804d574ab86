"""Chebyshev polynomials of A^H A on batches, one pass of Q = g5 A for each half degree."""

import numpy as np
import scipy.linalg

from lqcd_trace.dirac.stencil import G5_DIAGONAL, Stencil
from lqcd_trace.lattice.batch import combine, local_dots, new_batch, pack, unpack
from lqcd_trace.lattice.lanes import BATCH
from lqcd_trace.lattice.layout import Sites
from lqcd_trace.lattice.vectors import fill_with_noise

_LANCZOS_STEPS = 30


def largest_eigenvalue_bound(stencil: Stencil) -> float:
    """Slightly above |A|^2, from Lanczos on Q in every lane."""
    domain = stencil.domain
    start = np.empty((BATCH, domain.sites, stencil.components), np.complex64)
    fill_with_noise(domain, start, ["norm"])
    basis, image = new_batch(2, *start.shape[1:]), stencil.work[0]
    pack(stencil.layout, basis[0], start)
    # The Lanczos vectors are left unnormalised, and only scaled enough to stay in range.
    squares = np.array([np.full(BATCH, float(stencil.dimension)), np.ones(BATCH)])
    diagonal, beside = [], []
    for step in range(min(_LANCZOS_STEPS, stencil.dimension)):
        this, other = step % 2, 1 - step % 2
        stencil.sweep(image, Sites.ALL, G5_DIAGONAL, hop=basis[this], y=basis[this], gamma=0.25)
        factors = domain.sum(local_dots(basis, image)) / squares.T
        squares[other] = domain.sum(combine(basis[other], image, basis, -factors))
        diagonal.append(factors[:, this].real)
        beside.append(np.sqrt(squares[other] / squares[this]))
        if beside[-1].min() < 1e-3:
            break
    lanes = zip(np.transpose(diagonal), np.transpose(beside), strict=True)
    return (1.03 * 4 * max(np.abs(scipy.linalg.eigvalsh_tridiagonal(d, e[:-1])).max() for d, e in lanes)) ** 2


def growth_rate(value: float, cut: float, top: float) -> float:
    """The logarithm of what one degree gains for an eigenvalue, against those between `cut` and `top`."""
    return float(np.arccosh(1 + 2 * max(cut - value, 0) / (top - cut)))


def apply_filters(
    stencil: Stencil, vectors: np.ndarray, top: float, filters: list[tuple[float, int]]
) -> None:
    """Damps [cut, top] in a batch of vectors by a polynomial of each (cut, degree), in place."""
    x, previous = stencil.work
    pack(stencil.layout, x, vectors)
    for cut, degree in filters:
        # An even polynomial in Q with a three-term recurrence: b_1 = centre, b_2n + b_2n+1 = centre, and
        # b_2n-1 b_2n is the Chebyshev recurrence's coefficient. Dividing by sqrt(width) a step keeps the size.
        centre, width = (top + cut) / 2, (top - cut) / 4
        b = 0.0
        for step in range(2 * degree):
            stencil.sweep(
                previous,
                Sites.ALL,
                G5_DIAGONAL,
                hop=x,
                y=x,
                z=previous if step else None,
                gamma=width**-0.5,
                beta=-b / width,
            )
            x, previous = previous, x
            b = centre - b if step % 2 == 0 else (2 if step == 1 else 1) * width**2 / b
    unpack(stencil.layout, vectors, x)
