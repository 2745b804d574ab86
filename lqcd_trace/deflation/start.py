"""Starting vectors for the eigensolver: the coarse grid's low modes, cleaned by a Chebyshev filter.

A filter needs no dense algebra and no sums over ranks, so the more of the work it does the better.
"""

import logging
from math import ceil, log

import numpy as np

from lqcd_trace.deflation.chebyshev import apply_filters, growth_rate, largest_eigenvalue_bound
from lqcd_trace.deflation.ritz import rayleigh_ritz, residual_norms
from lqcd_trace.dirac.stencil import Stencil
from lqcd_trace.lattice.batch import chunks, pack, unpack
from lqcd_trace.lattice.vectors import fill_with_noise
from lqcd_trace.progress import Tick
from lqcd_trace.solvers.multigrid import Level

_log = logging.getLogger("lqcd_trace")

_COARSE_GOAL = 0.1
_MOST_ROUNDS = 8
_MOST_DEGREE = 150
# The logarithm of the most that one filter may favour the lowest modes, at first and once they are separated.
_FIRST_GROWTH, _LATER_GROWTH = 6.0, 10.0
# Single precision leaves a residual of about this times |A|^2.
_ROUNDING = 5e-7


def fill_starting_vectors(
    stencil: Stencil, levels: list[Level], pool: np.ndarray, locked: int, wanted: int, goal: float, tick: Tick
) -> np.ndarray:
    """Fills pool[locked:] with Ritz vectors, ascending, and returns their relative residuals.

    Those up to `wanted` are brought near the relative residual `goal` where a filter can do that cheaply.
    """
    domain, vectors, found = stencil.domain, pool[locked:], pool[:locked]
    top = largest_eigenvalue_bound(stencil)
    rough_cut = top / 40
    if levels and levels[0].operator.dimension >= 4 * len(pool):
        _prolong_coarse_modes(stencil, levels, pool, locked, wanted, tick)
    else:
        fill_with_noise(domain, vectors, ["modes", locked])
    for batch in chunks(len(vectors)):
        tick("starting vectors", batch.start, len(vectors))
        apply_filters(stencil, vectors[batch], top, [(rough_cut, 12)])

    for round_number in range(_MOST_ROUNDS + 1):
        values = rayleigh_ritz(stencil, vectors, found)
        residuals = residual_norms(stencil, vectors, values)
        pick = np.linspace(0, len(values) - 1, 9).astype(int)
        _log.debug("Ritz values %s have the residuals %s", values[pick], residuals[pick] / values[pick])
        excess = (residuals / np.maximum(goal * values, _ROUNDING * top))[: wanted - locked]
        if excess.max() <= 1 or round_number == _MOST_ROUNDS:
            break
        cut, last = min(values[-1], 0.9 * top), wanted - locked - 1
        # Lower modes grow faster, and must not swamp the others.
        most = min(
            _MOST_DEGREE, (_LATER_GROWTH if round_number else _FIRST_GROWTH) / growth_rate(0, cut, top)
        )
        for batch in chunks(len(vectors)):
            tick(f"starting vectors, filter {round_number + 1}", batch.start, len(vectors))
            judged = slice(min(batch.start, last // 16 * 16), min(batch.stop, last + 1))
            if (needed := excess[judged].max()) > 1:
                rate = growth_rate(values[judged][-1], cut, top)
                degree = ceil(min(most, log(3 * needed) / max(rate, 1e-6)))
                apply_filters(stencil, vectors[batch], top, [(cut, degree), (max(cut, rough_cut), 8)])
    return residuals / np.maximum(values, np.finfo(float).tiny)


def _prolong_coarse_modes(
    stencil: Stencil, levels: list[Level], pool: np.ndarray, locked: int, wanted: int, tick: Tick
) -> None:
    (level, *deeper), coarse = levels, levels[0].operator
    modes = np.empty((len(pool), coarse.domain.sites, coarse.components), np.complex64)
    fine_batch, coarse_batch = stencil.work[0], coarse.work[0]
    for batch in chunks(locked):
        pack(stencil.layout, fine_batch, pool[batch])
        level.transfer.restrict(coarse_batch, fine_batch)
        unpack(coarse.layout, modes[batch], coarse_batch)
    if locked:
        rayleigh_ritz(coarse, modes[:locked], modes[:0])
    fill_starting_vectors(coarse, deeper, modes, locked, wanted, _COARSE_GOAL, tick)
    for batch in chunks(len(pool) - locked):
        pack(coarse.layout, coarse_batch, modes[locked:][batch])
        level.transfer.prolong(fine_batch, coarse_batch)
        unpack(stencil.layout, pool[locked:][batch], fine_batch)
