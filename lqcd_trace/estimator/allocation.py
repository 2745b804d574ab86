"""The sizes that reach an error soonest, for given variances and times. Needs no MPI."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from math import ceil
from statistics import median

import numpy as np
from scipy.special import ndtri

from lqcd_trace.config.run_file import LEAST_COVERS
from lqcd_trace.estimator.stopping import LEAST_CORRECTIONS
from lqcd_trace.lattice.lanes import BATCH
from lqcd_trace.results.record import SPREAD_SAMPLES

# The variance of one sample, by probing scheme and number of probing vectors.
Variances = dict[tuple[str, int], float]

# Equally likely ratios of a true variance to the pilot's. A choice that barely reaches the error with one
# sample would often need two.
_DOUBT = np.exp(0.3 * ndtri((np.arange(15) + 0.5) / 15))


@dataclass(frozen=True)
class Solve:
    seconds: float  # for one source, with its contractions
    variance: float = 0.0  # of one sample of its correction


@dataclass(frozen=True)
class Choice:
    scheme: str
    probes: int
    cycles: int
    covers: int
    samples: int
    seconds: float


def steadied(times: dict[int, float]) -> dict[int, float]:
    """Times by number of cycles, put on the line that most agree with. One timing can be off by several cycles."""
    if len(times) < 3:
        return times
    slope = max(median((times[b] - times[a]) / (b - a) for a, b in combinations(times, 2)), 0)
    start = max(median(seconds - slope * cycles for cycles, seconds in times.items()), 0)
    return {cycles: start + slope * cycles for cycles in times}


def cheapest(
    variances: Variances, solves: dict[int, Solve], error: float, most_samples: int | None
) -> Choice:
    """`solves` is by the number of cycles, with 0 for a full solve.

    If nothing reaches the error within `most_samples`, this is the choice that comes nearest.
    """
    choices = list(_choices(variances, solves, error))
    allowed = most_samples or np.inf
    return min(choices, key=lambda choice: (max(choice.samples, allowed), choice.seconds))


def _choices(variances: Variances, solves: dict[int, Solve], error: float) -> Iterator[Choice]:
    for (scheme, probes), variance in variances.items():
        for cycles, solve in solves.items():
            counts = [1 << bit for bit in range(probes.bit_length()) if 1 << bit >= LEAST_COVERS]
            for covers in counts if cycles else [1]:
                corrections = probes // covers if cycles else 0
                total = variance + solve.variance * (1 + covers) / probes
                least = ceil(LEAST_CORRECTIONS / corrections) if cycles else 1
                samples = np.maximum(np.ceil(_DOUBT * total / error / error), least)
                # A correction's 12 solves take a whole batch.
                a_sample = 12 * probes * solve.seconds + corrections * BATCH * (
                    solve.seconds + solves[0].seconds
                )
                seconds = 12 * SPREAD_SAMPLES * solve.seconds + samples.mean() * a_sample
                yield Choice(
                    scheme, probes, cycles, covers, int(min(np.median(samples), 1e15)), float(seconds)
                )
