"""How many samples a run takes. Needs no MPI."""

from math import inf

import numpy as np

from lqcd_trace.config.sections import Noise


def is_enough(noise: Noise, values: np.ndarray) -> bool:
    """Whether these samples of the first observable's trace end the run."""
    if len(values) >= (noise.samples or inf):
        return True
    if noise.target_error is None or len(values) < noise.min_samples:
        return False
    return bool(np.var(values, ddof=1) / len(values) < noise.target_error**2)


def room_for(noise: Noise, samples: int) -> int:
    """The space to set aside for this many samples: with a target error, enough for more."""
    return max(samples, min(2 * samples, noise.samples or 2 * samples)) if noise.target_error else samples


def samples_wanted(noise: Noise, values: np.ndarray) -> int:
    """How many samples to have before looking again; as many as there are, once they are enough.

    Each round goes half the way that seems to be left, which keeps the solver's lanes full and seldom goes
    too far. The rounds follow from the samples alone, so a resumed run stops where an unbroken one does.
    """
    if noise.target_error is None:
        return max(noise.samples or 0, len(values))
    count = noise.min_samples
    while count < len(values) or (count == len(values) and not is_enough(noise, values)):
        needed = np.var(values[:count], ddof=1) / noise.target_error**2
        count += int(np.clip((needed - count) / 2, 1, count))
    return max(min(count, noise.samples or count), len(values))
