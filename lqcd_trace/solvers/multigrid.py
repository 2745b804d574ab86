"""Adaptive aggregation multigrid: finding the near-null vectors, and assembling the cycle."""

import logging
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from lqcd_trace.dirac.stencil import Stencil
from lqcd_trace.dirac.wilson_clover import WilsonClover
from lqcd_trace.lattice.vectors import fill_with_noise, norms, orthonormalise
from lqcd_trace.progress import Tick, no_tick
from lqcd_trace.solvers.blocking import COARSE_STEPS, DIRECT_SIZE, OUTER_STEPS, Hierarchy
from lqcd_trace.solvers.coarse import CoarseStencil, DirectSolve, galerkin
from lqcd_trace.solvers.even_odd import EvenOdd
from lqcd_trace.solvers.gcr import Gcr, Inverse
from lqcd_trace.solvers.pcmg import Cycle
from lqcd_trace.solvers.transfer import Aggregation, Transfer

# The weights of the smoothing steps.
FINE_SMOOTHING = (1.15,) * 4
COARSE_SMOOTHING = (1.0,) * 3
COARSE_TOLERANCE = 0.1
COARSEST_STEPS = 24
SET_UP_SMOOTHING = (1.0,) * 10
SET_UP_ROUNDS = 3


@dataclass(frozen=True)
class Level:
    transfer: Transfer
    operator: CoarseStencil


class Multigrid:
    """An operator with its coarse levels, of which there are none where multigrid cannot work."""

    def __init__(self, operator: WilsonClover, levels: list[Level]) -> None:
        self.operator = operator
        self.levels = levels

    @classmethod
    def set_up(cls, operator: WilsonClover, hierarchy: Hierarchy, tick: Tick = no_tick) -> "Multigrid":
        levels: list[Level] = []
        stencil: Stencil = operator.single
        for block, count in zip(hierarchy.blocks, hierarchy.vectors, strict=True):
            level = _adapt(stencil, Aggregation(stencil.layout, block), count, len(levels), tick)
            if level is None:
                logging.getLogger("lqcd_trace").warning(
                    "smoothing diverges at mass %g, far past the critical one; going on without multigrid, slowly",
                    operator.mass,
                )
                return cls(operator, [])
            levels.append(level)
            stencil = level.operator
        return cls(operator, levels)

    def for_operator(self, operator: WilsonClover) -> "Multigrid":
        """The same levels for another mass on the same links. They serve best if set up at the lightest mass."""
        shift = operator.mass - self.operator.mass
        return Multigrid(
            operator, [Level(level.transfer, level.operator.shifted(shift)) for level in self.levels]
        )

    def fingerprint(self) -> str:
        """Tells set-ups apart, which differ from one process grid to another. Collective."""
        coarse = [level.operator for level in self.levels]
        return " ".join(f"{each.domain.sum(np.abs(each.diagonal).sum(dtype=float)):.7g}" for each in coarse)

    @cached_property
    def gcr(self) -> Gcr:
        """The single-precision solver of A x = b."""
        system = EvenOdd(self.operator.single)
        return Gcr(system, _cycle(system, self.levels, 0), OUTER_STEPS)


def _cycle(system: EvenOdd, levels: list[Level], depth: int) -> Cycle:
    level, *deeper = levels
    solve: Inverse
    if deeper:
        coarse = EvenOdd(level.operator)
        solve = partial(
            Gcr(coarse, _cycle(coarse, deeper, depth + 1), COARSE_STEPS, lanes_alone=True),
            reduction=COARSE_TOLERANCE,
        )
    elif level.operator.dimension <= DIRECT_SIZE:
        solve = DirectSolve(level.operator)
    else:
        solve = partial(_smoothed_gcr(EvenOdd(level.operator)), reduction=COARSE_TOLERANCE)
    return Cycle(
        system, level.transfer, level.operator, solve, COARSE_SMOOTHING if depth else FINE_SMOOTHING, depth
    )


def _smoothed_gcr(system: EvenOdd) -> Gcr:
    def smooth(x: np.ndarray, b: np.ndarray) -> None:
        system.start_smoothing(x, b)
        system.smooth(x, b, COARSE_SMOOTHING)

    return Gcr(system, smooth, COARSEST_STEPS, lanes_alone=True)


def _adapt(stencil: Stencil, aggregation: Aggregation, count: int, depth: int, tick: Tick) -> Level | None:
    """Smooths random vectors, then improves them by inverse iteration with the two-level cycle that they define."""
    system, domain = EvenOdd(stencil), stencil.domain
    even, reduced = system.even_sites, system.new_batch()

    def relax(x: np.ndarray, start: np.ndarray) -> None:
        x[:even] = start[:even]
        system.smooth(x[:even], None, SET_UP_SMOOTHING)
        system.complete(x, None)

    def invert(x: np.ndarray, b: np.ndarray) -> None:
        system.reduce(reduced, b)
        cycle(x[:even], reduced)
        system.complete(x, b)

    vectors = np.empty((count, domain.sites, stencil.components), np.complex64)
    fill_with_noise(domain, vectors, ["multigrid", depth])
    for finished in range(SET_UP_ROUNDS + 1):
        tick(f"multigrid level {depth + 1}", finished, SET_UP_ROUNDS + 1)
        stencil.on_vectors(vectors, invert if finished else relax, out=vectors)
        if not norms(domain, vectors).max() < 1e12:
            return None
        orthonormalise(domain, vectors)
        transfer = Transfer(aggregation, vectors)
        level = Level(transfer, galerkin(stencil, transfer))
        if finished < SET_UP_ROUNDS:
            cycle = _cycle(system, [level], depth)
    return level
