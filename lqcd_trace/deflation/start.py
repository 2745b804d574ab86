"""Starting vectors for the eigensolver: the coarse grid's low modes, cleaned by a Chebyshev filter.

A filter needs no dense algebra and no sums over ranks, so the more of the work it does the better.
"""

import logging
from math import ceil, log

import numpy as np

from lqcd_trace.deflation.chebyshev import apply_filters, growth_rate, largest_eigenvalue_bound
from lqcd_trace.deflation.ritz import rayleigh_ritz, residual_norms
from lqcd_trace.dirac.stencil import Stencil
from lqcd_trace.lattice.batch import BATCH, chunks, pack, unpack
from lqcd_trace.lattice.vectors import fill_with_noise, gram, rotate
from lqcd_trace.progress import Tick
from lqcd_trace.solvers.multigrid import Level

_log = logging.getLogger("lqcd_trace")

_COARSE_GOAL = 0.1
_MOST_ROUNDS = 8
_MOST_DEGREE = 200
# The logarithm of the most that one filter may favour the lowest modes, at first and once they are separated.
_FIRST_GROWTH, _LATER_GROWTH = 8.0, 11.0
# Single precision leaves a residual of about this times |A|^2.
_ROUNDING = 5e-7
# The rough part of the spectrum, as a share of |A|^2 upward. A few degrees remove it.
_ROUGH = 1 / 40


def fill_starting_vectors(
    stencil: Stencil,
    levels: list[Level],
    vectors: np.ndarray,
    locked: np.ndarray,
    wanted: int,
    goal: float,
    tick: Tick,
) -> tuple[np.ndarray, np.ndarray]:
    """Fills `vectors` with Ritz vectors orthogonal to the locked ones. Returns their values and relative residuals.

    The first `wanted` are brought to the residual `goal`, as far as a filter in single precision can.
    """
    top = largest_eigenvalue_bound(stencil)
    if levels and levels[0].operator.dimension >= 4 * (len(locked) + len(vectors)):
        _prolong_coarse_modes(stencil, levels, vectors, locked, wanted, tick)
    else:
        fill_with_noise(stencil.domain, vectors, ["modes", len(locked)])
    degrees, cut = np.zeros(len(vectors), int), 0.0
    for finished in range(_MOST_ROUNDS + 1):
        for batch in chunks(len(vectors)):
            tick("starting vectors", batch.start, len(vectors))
            if not finished:
                apply_filters(stencil, vectors[batch], top, [(_ROUGH * top, 12)])
            elif degree := degrees[batch].max():
                apply_filters(stencil, vectors[batch], top, [(cut, degree), (max(cut, _ROUGH * top), 6)])
        values = rayleigh_ritz(stencil, vectors, locked)
        residuals = residual_norms(stencil, vectors, values)
        shown = np.linspace(0, len(values) - 1, 9).astype(int)
        _log.debug(
            "degrees %s: values %s, residuals %s", degrees[shown], values[shown], (residuals / values)[shown]
        )
        excess = (residuals / np.maximum(goal * values, _ROUNDING * top))[:wanted]
        if excess.max() <= 1:
            break
        cut = min(values[-1], 0.9 * top)
        # Lower modes grow faster, and must not swamp the others.
        most = min(_MOST_DEGREE, (_LATER_GROWTH if finished else _FIRST_GROWTH) / growth_rate(0, cut, top))
        degrees[:wanted] = [
            ceil(min(most, log(2 * needed) / max(growth_rate(value, cut, top), 1e-6))) if needed > 1 else 0
            for value, needed in zip(values, excess, strict=False)
        ]
        degrees[wanted:] = degrees[:wanted][-BATCH:].max()
    return values, residuals / np.maximum(values, np.finfo(float).tiny)


def _prolong_coarse_modes(
    stencil: Stencil, levels: list[Level], vectors: np.ndarray, locked: np.ndarray, wanted: int, tick: Tick
) -> None:
    (level, *deeper), coarse = levels, levels[0].operator
    domain, fine_batch, coarse_batch = coarse.domain, stencil.work[0], coarse.work[0]
    modes = np.empty((len(locked) + len(vectors), domain.sites, coarse.components), np.complex64)
    fill_starting_vectors(coarse, deeper, modes, modes[:0], len(locked) + wanted, _COARSE_GOAL, tick)
    if len(locked):
        restricted = np.empty_like(modes[: len(locked)])
        for batch in chunks(len(locked)):
            pack(stencil.layout, fine_batch, locked[batch])
            level.transfer.restrict(coarse_batch, fine_batch)
            unpack(coarse.layout, restricted[batch], coarse_batch)
        # The coarse modes are not in the fine ones' order, so take the combinations that avoid the locked.
        directions, _ = np.linalg.qr(gram(domain, modes, restricted), "complete")
        modes = rotate(modes, domain.agree(directions[:, len(locked) :]))
    for batch in chunks(len(vectors)):
        pack(coarse.layout, coarse_batch, modes[batch])
        level.transfer.prolong(fine_batch, coarse_batch)
        unpack(stencil.layout, vectors[batch], fine_batch)
