"""How many samples a run takes. Needs no MPI."""

from math import ceil, inf

import numpy as np

from lqcd_trace.config import JobConfig
from lqcd_trace.config.sections import Noise
from lqcd_trace.results.reader import Terms
from lqcd_trace.results.record import PROBING

# The scatter of fewer gives too uncertain an error.
LEAST_CORRECTIONS = 16


def first_samples(job: JobConfig) -> int:
    """The samples that the job takes for certain."""
    noise = job.noise
    if job.method == "auto":
        least = ceil(LEAST_CORRECTIONS * job.auto.covers / job.probing.vectors) if job.auto.cycles else 1
        return min(least, noise.samples or least)
    return noise.min_samples if noise.target_error else noise.samples or 0


def _variance(terms: Terms, count: int) -> float:
    """Of one sample, as the first `count` show it."""
    if count < terms.count:
        return float(np.var(terms.sampled[PROBING][:count], ddof=1))
    series = terms.sampled.values()
    return count * sum(np.var(each, ddof=1) / len(each) if len(each) > 1 else inf for each in series)


def is_enough(job: JobConfig, terms: Terms) -> bool:
    """Whether these samples of the first observable's trace end the run."""
    if terms.count >= (job.noise.samples or inf):
        return True
    if job.noise.target_error is None or terms.count < first_samples(job):
        return False
    return _variance(terms, terms.count) / terms.count < job.noise.target_error**2


def room_for(noise: Noise, samples: int) -> int:
    """The space to set aside for this many samples: with a target error, enough for more."""
    return max(samples, min(2 * samples, noise.samples or 2 * samples)) if noise.target_error else samples


def samples_wanted(job: JobConfig, terms: Terms) -> int:
    """How many samples to have before looking again; as many as there are, once they are enough.

    Each round goes half the way that seems to be left, which keeps the solver's lanes full and seldom goes
    too far. In Algorithm 1 the rounds follow from the samples alone, so a resumed run stops where an unbroken
    one does.
    """
    noise = job.noise
    if noise.target_error is None:
        return max(noise.samples or 0, terms.count)
    count = max(first_samples(job), terms.count if job.method == "auto" else 0)
    while count < terms.count or (count == terms.count and not is_enough(job, terms)):
        needed = _variance(terms, count) / noise.target_error**2
        count += int(np.clip((needed - count) / 2, 1, count))
    return max(min(count, noise.samples or count), terms.count)
