"""From what the samplers stored to series whose means add up to the estimate, and whose scatter gives its error."""

from math import ceil

import numpy as np

from lqcd_trace.results.record import CORRECTION, PROBING, REPEATS, SPREAD, Record


def as_series(
    record: Record, stored: dict[str, np.ndarray], most: int | None
) -> tuple[dict[str, np.ndarray], int]:
    """Also gives the number of samples of the first level, of which it takes at most `most`."""
    first = next(iter(stored))
    count = len(stored[first][:most])
    if SPREAD not in stored:
        share = count / len(stored[first]) if most is not None and len(stored[first]) else 1
        return {name: each[: ceil(len(each) * share - 1e-9)] for name, each in stored.items()}, count

    levels, repeats = record.levels, stored[SPREAD]
    # One colour of each part stands for all, and a mean of `count` samples has a count-th of their variance.
    noise = _deviations(repeats, [number // REPEATS for number in range(len(repeats))])
    series = {PROBING: _restated(stored[PROBING][:count], levels[SPREAD].colours ** 0.5 * noise)}
    if correction := levels.get(CORRECTION):
        # Only those made along with these samples remove their bias, which differs among multigrid hierarchies.
        values = stored[CORRECTION][: count * levels[PROBING].probes // correction.covers]
        hierarchies = [name for samples, name in correction.hierarchies for _ in range(samples)]
        series[CORRECTION] = _restated(values, _deviations(values, hierarchies[: len(values)]))
    return series, count


def _deviations(values: np.ndarray, groups: list[int] | list[str]) -> np.ndarray:
    """From the mean of each value's group, scaled such that their sample variance is that within a group."""
    _, group, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    if len(values) <= len(sizes):
        return values[:0]
    means = np.array([values[group == each].mean(axis=0) for each in range(len(sizes))])
    return (values - means[group]) * ((len(values) - 1) / (len(values) - len(sizes))) ** 0.5


def _restated(values: np.ndarray, deviations: np.ndarray) -> np.ndarray:
    """A series with the mean of `values`, and the error that it has if each value scatters like the deviations."""
    if not len(values):
        return values
    if not len(deviations):
        return values.mean(axis=0, keepdims=True)
    return values.mean(axis=0) + deviations * (len(deviations) / len(values)) ** 0.5
