"""The exact level: the loops of V Lambda^-1 (A V)^H, with Lambda the squared singular values."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from lqcd_trace.estimator.contractions import Contractions
from lqcd_trace.estimator.ledger import Ledger
from lqcd_trace.lattice.lanes import chunks
from lqcd_trace.results.layout import LOW_MODES


@dataclass(frozen=True)
class LowModes:
    """The approximate inverse sum_i v_i w_i^H, where w_i = A v_i / sigma_i^2.

    The estimate is unbiased for any v and sigma, as long as every term is made from the same ones.
    """

    vectors: np.ndarray
    singular_values: np.ndarray
    digest: str
    apply: Callable[[np.ndarray], np.ndarray]

    def first(self, count: int) -> "LowModes":
        return LowModes(self.vectors[:count], self.singular_values[:count], "", self.apply)

    def pairs(self) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """Collective. A few modes at a time, with their v and w; w is never stored."""
        for modes in chunks(len(self.vectors)):
            left = self.apply(self.vectors[modes])
            reals = left.view(left.real.dtype)
            reals *= (self.singular_values[modes, None, None] ** -2.0).astype(reals.dtype)
            yield modes, self.vectors[modes], left


def store_low_modes(ledger: Ledger, low: LowModes, contractions: Contractions) -> None:
    """Stores the exact level, unless the file has it."""
    deflation = ledger.record.deflation
    assert deflation and deflation.digest in (None, low.digest)
    if deflation.digest:
        return
    traces, loops = [], np.zeros(contractions.shape, complex)
    for modes, right, left in low.pairs():
        cuts = [rank for rank in deflation.ranks if modes.start < rank < modes.stop]
        for first, last in pairwise([modes.start, *cuts, modes.stop]):
            lanes = slice(first - modes.start, last - modes.start)
            traces.append(contractions.add(left[lanes], right[lanes]))
            if last in deflation.ranks:
                loops += contractions.take()
                ledger.write(LOW_MODES, "loops", (deflation.ranks.index(last),), loops)
        ledger.tick("low modes", modes.stop, deflation.vectors)
    ledger.write(LOW_MODES, "traces", (), np.concatenate(traces).T)
    ledger.write(LOW_MODES, "singular_values", (0,), low.singular_values)
    deflation.digest = low.digest
