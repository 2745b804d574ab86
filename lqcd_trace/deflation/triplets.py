"""The smallest singular triplets, a window at a time, saved as they converge."""

import logging
from functools import cache, partial
from math import inf

import numpy as np

from lqcd_trace.deflation.memory import (
    TIGHT_TOLERANCE,
    check_count,
    pool_size,
    window_size,
    working_type,
)
from lqcd_trace.deflation.mode_file import ModeFile
from lqcd_trace.deflation.modes import Modes
from lqcd_trace.deflation.ritz import rayleigh_ritz, residual_norms
from lqcd_trace.deflation.start import fill_starting_vectors
from lqcd_trace.deflation.window import improve_window
from lqcd_trace.dirac.petsc import COMPLEX_SCALARS
from lqcd_trace.errors import InputError, RunError
from lqcd_trace.lattice.vectors import project_out
from lqcd_trace.progress import Tick, no_tick
from lqcd_trace.solvers.multigrid import Multigrid

_log = logging.getLogger("lqcd_trace")

# The name of the stage in which vectors converge, all from starting vectors that were made together.
WINDOWS = "triplets"
# Steps of one SLEPc solve, after which the true residuals are looked at.
_STEPS = 8
# The search has stalled when this many solves in a row find no vector and do not halve the first one's residual.
_PATIENCE = 6


def require_accuracy(file: ModeFile, count: int, tolerance: float) -> None:
    """Refining a file's vectors in place would change what other runs have used."""
    if (worst := file.residuals[:count].max(initial=0)) > tolerance:
        raise InputError(
            f"{file.path} holds vectors with residuals up to {worst:.2g}, above deflation.tolerance {tolerance:g}; "
            "raise the tolerance, or give another deflation.file"
        )


def find_modes(
    multigrid: Multigrid, count: int, tolerance: float, precision: str, file: ModeFile, tick: Tick = no_tick
) -> Modes:
    """Takes what the file holds, and computes and adds the rest. Collective."""
    domain = multigrid.operator.domain
    check_count(domain.extents, count)
    stored_type = np.complex64 if precision == "single" else np.complex128
    require_accuracy(file, count, tolerance)
    if file.count < count:
        file.reserve(count)
        _Search(multigrid, count, tolerance, working_type(precision, tolerance), file, tick).run()
    # Reading back frees the search's memory, and gives a first run the very vectors that a resumed one has.
    vectors = np.empty((count, domain.sites, 12), stored_type)
    file.read_into(vectors)
    return Modes(vectors, np.array(file.singular_values[:count]))


def _stages(count: int) -> list[int]:
    """Starting vectors are made for one stage at a time, so that a killed job loses one stage's at most."""
    return [*_stages(-(-count // 64) * 16), count] if count >= 512 else [count]


@cache
def _mention_real_scalars() -> None:
    _log.warning("this PETSc has real scalars; complex ones find the triplets faster")


class _Search:
    """pool[:found] are the converged vectors, as in the file; the rest of the pool approximates those that follow."""

    def __init__(
        self, multigrid: Multigrid, count: int, tolerance: float, dtype: np.dtype, file: ModeFile, tick: Tick
    ) -> None:
        self.multigrid, self.count, self.tolerance, self.file, self.tick = (
            multigrid,
            count,
            tolerance,
            file,
            tick,
        )
        self.stencil = multigrid.operator.double
        self.domain = self.stencil.domain
        size = min(pool_size(count), self.stencil.dimension * 3 // 4)
        self.pool = np.empty((size, self.domain.sites, 12), dtype)
        self.found = file.count
        self.values, self.residuals = np.full(size, inf), np.full(size, inf)
        self.values[: self.found], self.residuals[: self.found] = file.singular_values**2, file.residuals
        file.read_into(self.pool[: self.found])
        # The locked vectors' errors add to the later ones' residuals, so we aim below the tolerance.
        self.aim = tolerance * (0.2 if tolerance < TIGHT_TOLERANCE else 0.7)

    def run(self) -> None:
        if not COMPLEX_SCALARS:
            _mention_real_scalars()
        single, levels, goal = (
            self.multigrid.operator.single,
            self.multigrid.levels,
            max(0.9 * self.aim, 1e-3),
        )
        for count in _stages(self.count):
            if (first := self.found) < count:
                end = min(pool_size(count), len(self.pool))
                _, self.residuals[first:end] = fill_starting_vectors(
                    single, levels, self.pool[first:end], self.pool[:first], count - first, goal, self.tick
                )
                while self.found < count:
                    self._converge_window(count, end)

    def _converge_window(self, count: int, end: int) -> None:
        first, left = self.found, count - self.found
        width = min(window_size(self.tolerance), end - first, self.stencil.dimension // 5)
        ready = (self.residuals[first:][: min(left, width)] <= self.aim).all()
        # The top of a window converges slowly, and only guards the rest.
        wanted = min(left, width if ready else max(1, 3 * width // 4))
        window, locked = self.pool[first : first + width].astype(complex), self.pool[:first]
        project_out(self.domain, locked, window)
        history: list[float] = []
        pulse = partial(self.tick, WINDOWS, first, self.count)
        while True:
            steps = improve_window(self.multigrid, window, locked, wanted, self.aim, _STEPS, pulse)
            values = rayleigh_ritz(self.stencil, window, locked if steps else locked[:0], pulse)
            residuals = residual_norms(self.stencil, window, values) / np.abs(values)
            _log.debug(
                "window at %d: %d steps leave the residual %.2g", first, steps, residuals[:wanted].max()
            )
            stalled = len(history) >= _PATIENCE and not residuals[:wanted].max() < history[-_PATIENCE] / 2
            content = steps < _STEPS
            if stalled or (content and residuals[:wanted].max() <= self.tolerance):
                break
            history.append(residuals[:wanted].max())
        self.pool[first : first + width] = window
        self.values[first : first + width], self.residuals[first : first + width] = values, residuals
        good = np.append(residuals <= self.aim, False)
        good[:wanted] = residuals[:wanted] <= self.tolerance
        if converged := min(int(np.argmin(good)), left):
            self._save(first + converged)
        elif content and self.aim > self.tolerance / 100:
            # SLEPc is content but the true residual is not: the locked vectors need to be more accurate.
            self.found, self.aim = 0, self.aim / 4
        else:
            raise RunError(
                f"singular vector {first + 1} (sigma {abs(values[0]) ** 0.5:.3g}) stalled at the residual "
                f"{residuals[0]:.2g}, above deflation.tolerance {self.tolerance:g}: the operator is singular, "
                "or the tolerance is beyond double precision"
            )

    def _save(self, found: int) -> None:
        """A window may end up below the last one's top; the file is kept in order all the same."""
        order = np.argsort(self.values[:found], kind="stable")
        first = min(np.flatnonzero(order != np.arange(found)).min(initial=found), self.found)
        for array in (self.pool, self.values, self.residuals):
            array[first:found] = array[order[first:]]
        if first < self.file.count:
            self.file.truncate(first)
        self.file.append(
            self.pool[first:found], np.sqrt(self.values[first:found]), self.residuals[first:found]
        )
        self.found = found
