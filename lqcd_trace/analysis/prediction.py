"""The variance model as tables: for any spectrum, and for a run beside what it measured."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lqcd_trace.analysis.field import Field, Sizes
from lqcd_trace.analysis.model import Spectrum
from lqcd_trace.analysis.observables import Observable
from lqcd_trace.errors import InputError
from lqcd_trace.gamma import Gamma
from lqcd_trace.results.record import Record

Rows = list[dict[str, Any]]


def round_sizes(most: int) -> list[int]:
    """0, 1, 2, 5, 10, 20 and so on."""
    sizes = (digit * 10**power for power in range(len(str(most))) for digit in (1, 2, 5))
    return [0, *(size for size in sizes if size <= most)]


def sizes_beyond(computed: int, spectrum: Spectrum) -> list[int]:
    """Up to five times the number of computed values, which is about as far as their fit goes."""
    return sorted({*round_sizes(min(5 * computed or 1000, spectrum.size)), computed})


def predictions(spectrum: Spectrum, sizes: Sequence[int]) -> Rows:
    variances, plain = spectrum.expected_variance(sizes), float(spectrum.expected_variance(0))
    return [
        {
            "deflate": k,
            "variance_model": variance,
            "ratio": variance / plain if plain else np.nan,
            "helps": helps,
        }
        for k, variance, helps in zip(sizes, variances, spectrum.deflation_helps(sizes), strict=True)
    ]


def spectrum_of_run(field: Field) -> Spectrum:
    file = field.files[0]
    if file.record.extents is None:
        raise InputError(f"{file.path} is of a general matrix, whose model `matrix` and `report` give")
    operator = file.record.run_file["operator"]
    return Spectrum.of_wilson_inverse(
        file.singular_values, file.record.extents, operator["mass"], operator["boundary"]
    )


def is_modelled(record: Record) -> bool:
    """Whether the first probing vector of each sample is what the theorems are about: plain Z4 noise."""
    return [(level.dilution, level.noise) for level in record.levels.values()] == [("none", "z4")]


def predictions_for_run(field: Field, spectrum: Spectrum, sizes: Sequence[int]) -> Rows:
    """With the model less the mean diagonal, and the measured variance where the two can be compared.

    Random singular vectors give an inverse almost no diagonal, while the Dirac operator's has a large and
    even one that causes no variance. Its share of the squared norm is known from the measured trace.
    """
    unit, rows = Observable(Gamma.numbered(0)), predictions(spectrum, sizes)
    trace = field.trace(unit, Sizes()).mean().value
    for row in rows:
        less_diagonal, measured = np.nan, (np.nan, np.nan)
        if row["deflate"] <= field.deflate:
            samples = field.trace(unit, Sizes(row["deflate"], probes=1 if field.one_sampler else None))
            less_diagonal = row["variance_model"] - abs(trace - samples.exact) ** 2 / spectrum.size
            if is_modelled(field.files[0].record):
                measured = samples.variance()
        row["variance_less_diagonal"] = less_diagonal if less_diagonal > 0 else np.nan
        row["variance"], row["variance_error"] = measured
    return rows
