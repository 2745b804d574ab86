"""Starting vectors for the eigensolver: the coarse grid's low modes, cleaned by a Chebyshev filter.

A filter needs no dense algebra and no sums over ranks, so the more of the work it does the better.
"""

import logging
from functools import partial
from math import ceil, log

import numpy as np

from lqcd_trace.deflation.chebyshev import apply_filters, growth_rate, largest_eigenvalue_bound
from lqcd_trace.deflation.ritz import rayleigh_ritz, residual_norms
from lqcd_trace.dirac.stencil import Stencil
from lqcd_trace.lattice.batch import pack, unpack
from lqcd_trace.lattice.lanes import BATCH, chunks
from lqcd_trace.lattice.vectors import fill_with_noise, gram, rotate
from lqcd_trace.progress import Tick
from lqcd_trace.solvers.multigrid import Level

_log = logging.getLogger("lqcd_trace")

_COARSE_GOAL = 0.04
# The relative residual that a coarse mode typically owes to the modes next to the wanted ones.
_COARSE_RESIDUAL = 0.25
# What the first filter gains. A longer one would waste degrees, since the coarse values place its cut too high.
_FIRST_GAINS = 1.2, 5.0
# The logarithm of the gain of each filter that serves a higher part of the spectrum.
_STEP = 2.8
_MOST_ROUNDS = 9
_MOST_DEGREE = 150
# The logarithm of the most that one filter may favour the lowest modes.
_MOST_GROWTH = 10.0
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
        values = _prolong_coarse_modes(stencil, levels, vectors, locked, wanted, tick)
        cut = min(values[-1], 0.9 * top)
        degrees = _degrees(values, np.full(wanted, np.clip(_COARSE_RESIDUAL / goal, *_FIRST_GAINS)), cut, top)
    else:
        fill_with_noise(stencil.domain, vectors, ["modes", len(locked)])
        cut, degrees = _ROUGH * top, np.full(len(vectors), 12)
    # What a coarse mode lacks weighs more in the residual the higher it lies, and is also quicker to damp there.
    further = [
        (edge, ceil(_STEP / growth_rate(cut, edge, top)))
        for edge in cut * 4.0 ** np.arange(1, 9)
        if edge < top / 2
    ]
    values, residuals, done = np.empty(len(vectors)), np.empty(len(vectors)), 0
    for _ in range(_MOST_ROUNDS):
        for batch in chunks(len(vectors))[done // BATCH :]:
            tick("starting vectors", batch.start, len(vectors))
            if degree := degrees[batch].max():
                apply_filters(stencil, vectors[batch], top, [(cut, degree), *further])
        nearly_done = partial(tick, "starting vectors", len(vectors) - 1, len(vectors))
        values[done:] = rayleigh_ritz(stencil, vectors[done:], [locked, vectors[:done]], nearly_done)
        residuals[done:] = residual_norms(stencil, vectors[done:], values[done:])
        shown = np.linspace(0, len(values) - 1, 9).astype(int)
        _log.debug(
            "degrees %s: values %s, residuals %s", degrees[shown], values[shown], (residuals / values)[shown]
        )
        excess = (residuals / np.maximum(goal * values, _ROUNDING * top))[:wanted]
        late = np.flatnonzero(excess > 1)
        # One window of vectors that are nearly there costs the eigensolver less than another round costs us.
        if not late.size or (excess.max() < 3 and late.size <= len(vectors) // 6 and np.ptp(late) < BATCH):
            break
        # The dense algebra of a round grows with the square of the vectors that take part.
        done = int(late[0]) // BATCH * BATCH
        cut = min(values[-1], 0.9 * top)
        degrees = _degrees(values, excess, cut, top)
        further = [(max(cut, _ROUGH * top), 6)]
    return values, residuals / np.maximum(values, np.finfo(float).tiny)


def _degrees(values: np.ndarray, gains: np.ndarray, cut: float, top: float) -> np.ndarray:
    """The degrees that give the wanted vectors these gains. The spare ones follow the last of the wanted."""
    # Lower modes grow faster, and must not swamp the others.
    most = min(_MOST_DEGREE, _MOST_GROWTH / growth_rate(0, cut, top))
    degrees = [
        ceil(min(most, log(2 * gain) / max(growth_rate(value, cut, top), 1e-6))) if gain > 1 else 0
        for value, gain in zip(values, gains, strict=False)
    ]
    return np.array(degrees + [max(degrees[-BATCH:])] * (len(values) - len(gains)))


def _prolong_coarse_modes(
    stencil: Stencil, levels: list[Level], vectors: np.ndarray, locked: np.ndarray, wanted: int, tick: Tick
) -> np.ndarray:
    """Returns the coarse eigenvalues."""
    (level, *deeper), coarse = levels, levels[0].operator
    domain, fine_batch, coarse_batch = coarse.domain, stencil.work[0], coarse.work[0]
    modes = np.empty((len(locked) + len(vectors), domain.sites, coarse.components), np.complex64)
    values, _ = fill_starting_vectors(
        coarse, deeper, modes, modes[:0], len(locked) + wanted, _COARSE_GOAL, tick
    )
    if len(locked):
        restricted = np.empty_like(modes[: len(locked)])
        for batch in chunks(len(locked)):
            pack(stencil.layout, fine_batch, locked[batch])
            level.transfer.restrict(coarse_batch, fine_batch)
            unpack(coarse.layout, restricted[batch], coarse_batch)
        # The coarse modes are not in the fine ones' order, so take the combinations that avoid the locked.
        directions, _ = np.linalg.qr(gram(domain, modes, restricted), "complete")
        free = directions[:, len(locked) :]
        values, ordered = np.linalg.eigh(free.conj().T * values @ free)
        modes = rotate(modes, domain.agree(free @ ordered))
    for batch in chunks(len(vectors)):
        pack(coarse.layout, coarse_batch, modes[batch])
        level.transfer.prolong(fine_batch, coarse_batch)
        unpack(stencil.layout, vectors[batch], fine_batch)
    return domain.agree(values)
