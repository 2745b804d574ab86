"""Means, errors and variances of complex samples. What too few samples cannot tell is NaN."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Mean:
    """Complex means of any shape, with their squared errors; a last axis holds real and imaginary part."""

    value: np.ndarray
    squared_error_parts: np.ndarray

    @classmethod
    def exact(cls, value: np.ndarray | complex) -> "Mean":
        return cls(np.asarray(value, dtype=complex), np.zeros((*np.shape(value), 2)))

    @classmethod
    def of(cls, samples: np.ndarray, bin_size: int = 1) -> "Mean":
        """The mean along the first axis, with the error of a jackknife over bins of consecutive samples.

        Samples that fill no bin of their own are spread over the others, so that none is dropped.
        """
        value = samples.mean(axis=0) if len(samples) else np.full(samples.shape[1:], complex(np.nan, np.nan))
        count = len(samples) // bin_size
        if count < 2:
            return cls(value, np.full((*value.shape, 2), np.nan))
        edges = np.arange(count + 1) * len(samples) // count
        bin_sums = np.add.reduceat(parts(samples - value), edges[:-1])
        return cls(value, np.tensordot(1 / np.diff(edges), bin_sums**2, 1) / ((count - 1) * len(samples)))

    def __add__(self, other: "Mean") -> "Mean":
        """The sum of independent estimates."""
        return Mean(self.value + other.value, self.squared_error_parts + other.squared_error_parts)

    @property
    def error_parts(self) -> np.ndarray:
        return np.sqrt(self.squared_error_parts)

    @property
    def error(self) -> np.ndarray:
        return np.sqrt(self.squared_error_parts.sum(axis=-1))


def parts(values: np.ndarray | complex) -> np.ndarray:
    return np.stack([np.real(values), np.imag(values)], axis=-1)


def sum_of_levels(exact: np.ndarray | complex, samplers: Sequence[np.ndarray]) -> Mean:
    """An exact part plus the means of independent samplers, each with its own number of samples."""
    return sum((Mean.of(samples) for samples in samplers), Mean.exact(exact))


def variance_of_levels(samplers: Sequence[np.ndarray], count: int) -> tuple[float, float]:
    """The variance of one sample of a sum of levels, and its jackknife error.

    One sample is a `count`-th part of every sampler, so that the error of the sum is sqrt(variance / count).
    """
    shares = np.array([count / max(len(samples), 1) for samples in samplers])
    variances, errors = np.array([jackknife_of_variances(np.positive, samples) for samples in samplers]).T
    return float(shares @ variances), float(np.linalg.norm(shares * errors))


def jackknife_of_variances(function: Callable[..., np.ndarray], *series: np.ndarray) -> tuple[float, float]:
    """A function of the variances of series drawn from the same noise vectors, and its jackknife error."""
    count = len(series[0])
    if count < 2:
        return np.nan, np.nan
    squares = np.array([abs(samples - samples.mean()) ** 2 for samples in series])
    scatter = squares.sum(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        value = float(function(*scatter / (count - 1)))
        if count < 3:
            return value, np.nan
        leaving_one_out = (scatter - squares.T * count / (count - 1)) / (count - 2)
        replicas = function(*leaving_one_out.T)
        return value, float(np.sqrt((count - 1) * np.var(replicas)))


def split_noise(fields: Sequence[Mean]) -> tuple[np.ndarray, np.ndarray]:
    """The variance among the estimates of several fields, as gauge noise and stochastic noise.

    The gauge noise is a difference, left unbiased: it can come out negative where it is the smaller by far.
    """
    total = np.var([field.value for field in fields], axis=0, ddof=1)
    stochastic = np.mean([field.error**2 for field in fields], axis=0)
    return total - stochastic, stochastic
