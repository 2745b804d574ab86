"""The samples themselves, as labelled arrays."""

import numpy as np
import xarray

from lqcd_trace.analysis.field import Field, Samples, Sizes
from lqcd_trace.analysis.files import Paths, records_by_field
from lqcd_trace.analysis.observables import Observable, choose_observables
from lqcd_trace.analysis.replay import Displacements, Gammas, Momenta

UNKNOWN = complex(np.nan, np.nan)


def read_samples(
    paths: Paths,
    *,
    deflate: int | None = None,
    probes: int | None = None,
    gamma: Gammas = None,
    momentum: Momenta = None,
    displacement: Displacements = None,
    symmetrise: bool = False,
) -> xarray.Dataset:
    """`trace` by field, sample, displacement, momentum and gamma; where known, `by_time` also by t.

    Every sample includes the exact part, so the mean over `sample` is a field's estimate. Fields with fewer
    samples than others are padded with NaN. A method with several samplers adds the dimension `level`, over
    which those means are to be summed.
    """
    fields = records_by_field(paths)
    records = [record for field in fields for record in field.values()]
    observables = choose_observables(records, gamma, momentum, displacement, symmetrise)
    sizes = Sizes(deflate, probes)
    datasets = []
    for field_records in fields:
        with Field(field_records) as field:
            arrays = {"trace": _labelled([field.trace(each, sizes) for each in observables], observables)}
            slices = [samples for each in observables if (samples := field.by_time(each, sizes))]
        if len(slices) == len(observables):
            arrays["by_time"] = _labelled(slices, observables)
        datasets.append(xarray.Dataset(arrays).expand_dims(field=[str(next(iter(field_records)))]))
    if not all("by_time" in dataset for dataset in datasets):
        datasets = [dataset[["trace"]] for dataset in datasets]
    joined = xarray.concat(datasets, "field", join="outer", fill_value=UNKNOWN)
    return joined.squeeze("level", drop=True) if joined.sizes["level"] == 1 else joined


def _labelled(samples: list[Samples], observables: list[Observable]) -> xarray.DataArray:
    first = samples[0]
    longest = max(map(len, first.levels.values()))
    values = np.full((len(first.levels), longest, len(samples), *np.shape(first.exact)), UNKNOWN)
    for index, each in enumerate(samples):
        for level, drawn in enumerate(each.levels.values()):
            values[level, : len(drawn), index] = drawn + (0 if level else each.exact)
    labels: dict[str, list] = {
        "level": list(first.levels),
        "sample": list(range(longest)),
        "displacement": list(dict.fromkeys(each.displacement for each in observables)),
        "momentum": list(dict.fromkeys(",".join(map(str, each.momentum)) for each in observables)),
        "gamma": list(dict.fromkeys(each.gamma.name for each in observables)),
    }
    if np.ndim(first.exact):
        labels["t"] = list(range(len(first.exact)))
    return xarray.DataArray(values.reshape([len(each) for each in labels.values()]), labels, list(labels))
