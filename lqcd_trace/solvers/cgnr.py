"""Conjugate gradients on the normal equations: slow, but it converges for any operator that has an inverse."""

import numpy as np

from lqcd_trace.dirac.stencil import Stencil
from lqcd_trace.lattice.batch import combine, local_dots

_STEPS = 5000


class Cgnr:
    """Called like `Gcr`. With Q = g5 A it solves Q^2 x = Q g5 b, which minimises |b - A x| at every step."""

    def __init__(self, stencil: Stencil) -> None:
        self._stencil = stencil
        self._direction, self._image = stencil.new_batch(), stencil.new_batch()

    def __call__(self, x: np.ndarray, b: np.ndarray, reduction: float, enough: np.ndarray) -> int:
        """Overwrites b."""
        stencil, direction, image, residual = self._stencil, self._direction, self._image, b

        def square(batch: np.ndarray) -> np.ndarray:
            return stencil.domain.sum(local_dots(batch[None], batch).real) + 1e-200

        residual[:, stencil.components // 2 :] *= -1
        x[...] = direction[...] = 0
        targets = np.maximum(reduction**2 * square(residual)[:, 0], enough**2)
        gradient = np.array(np.inf)
        for step in range(_STEPS):
            stencil.apply_hermitian(image, residual)
            gradient, earlier = square(image), gradient
            combine(direction, image, direction[None], gradient / earlier)
            stencil.apply_hermitian(image, direction)
            length = gradient / square(image)
            combine(x, x, direction[None], length)
            left = stencil.domain.sum(combine(residual, residual, image[None], -length))
            # A residual that Q all but annihilates is a zero mode, and no step will reduce it.
            if not ((left > targets) & (gradient[:, 0] > 1e-11 * left)).any():
                return step + 1
        return _STEPS
