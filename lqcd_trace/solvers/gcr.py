"""Flexible GCR in single precision, with its own scalars for every lane."""

from collections.abc import Callable

import numpy as np

from lqcd_trace.lattice.batch import combine, local_dots, new_batch
from lqcd_trace.lattice.lanes import BATCH
from lqcd_trace.solvers.even_odd import EvenOdd

# inverse(out, b) writes an approximate solution into `out`.
Inverse = Callable[[np.ndarray, np.ndarray], object]


class Gcr:
    """Solves A x = b through the even sites, in at most `steps` steps and with no restart.

    The directions are not orthogonalised. Their Gram matrix takes that role, so a step makes two passes over them
    and one sum over ranks. With `lanes_alone`, a lane that has converged rests while the others go on, so that its
    result does not depend on them.
    """

    def __init__(
        self, system: EvenOdd, preconditioner: Inverse, steps: int, lanes_alone: bool = False
    ) -> None:
        self._lanes_alone = lanes_alone
        self.system = system
        self._preconditioner = preconditioner
        shape = system.even_sites, system.stencil.components
        self._directions = new_batch(steps, *shape)
        # The residual, then S times each direction.
        self._images = new_batch(steps + 1, *shape)

    def __call__(
        self,
        x: np.ndarray,
        b: np.ndarray,
        reduction: float = 0.0,
        enough: np.ndarray | float = 0.0,
        steps: int = 0,
    ) -> int:
        """Stops when each lane's residual has fallen by the factor `reduction`, or is below its entry of `enough`.

        Takes at most `steps`, if given, and returns their number.
        """
        system, residual = self.system, self._images[0]
        steps = steps or len(self._directions)
        resting = np.zeros(BATCH, bool)
        overlaps = np.zeros((BATCH, steps, steps), complex)
        solution = np.zeros((BATCH, steps), complex)
        system.reduce(residual, b)
        local_norms = local_dots(residual[None], residual)[:, 0].real
        for step in range(steps):
            used = step + 1
            self._preconditioner(self._directions[step], residual)
            system.apply(self._images[used], self._directions[step])
            dots = local_dots(self._images[: used + 1], self._images[used])
            sums = system.stencil.domain.sum(np.column_stack([local_norms, dots]))
            norms, along = sums[:, 0].real, sums[:, 1].conj()
            overlaps[:, :used, step], overlaps[:, step, :used] = sums[:, 2:], sums[:, 2:].conj()
            # The residual is already orthogonal to the earlier images.
            change = _last_column_of_inverse(overlaps[:, :used, :used]) * along[:, None]
            change[resting] = 0
            solution[:, :used] += change
            if step == 0:
                targets = np.maximum(reduction * np.sqrt(norms), enough)
            left = norms - (along.conj() * change[:, -1]).real
            converged = resting | ~(left > targets**2)
            if used == steps or converged.all():
                break
            resting = converged & self._lanes_alone
            local_norms = combine(residual, residual, self._images[1 : used + 1], -change)
        combine(x[: system.even_sites], None, self._directions[:used], solution[:, :used])
        system.complete(x, b)
        return used


def _last_column_of_inverse(overlaps: np.ndarray) -> np.ndarray:
    """For each lane. The small shift serves empty lanes, and directions that repeat to within rounding."""
    lengths = np.sqrt(np.einsum("lii->li", overlaps).real) + 1e-100
    unit = np.eye(overlaps.shape[-1])
    scaled = overlaps / (lengths[:, :, None] * lengths[:, None, :]) + 1e-7 * unit
    return np.linalg.solve(scaled, unit[None, :, -1:])[..., 0] / (lengths * lengths[:, -1:])
