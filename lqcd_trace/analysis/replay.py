"""Estimates from results files alone: of one field, or the mean over an ensemble."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from numbers import Integral
from typing import Any

import numpy as np

from lqcd_trace.analysis.field import Field, Sizes
from lqcd_trace.analysis.files import Paths, Records, records_by_field, seed_of
from lqcd_trace.analysis.observables import Observable, choose_observables, listed
from lqcd_trace.analysis.statistics import Mean, split_noise
from lqcd_trace.errors import InputError
from lqcd_trace.results.record import NO_MOMENTUM, NO_PATH, Record

Counts = int | Sequence[int] | None
Gammas = int | str | Sequence[int | str] | None
Momenta = Sequence[int] | Sequence[Sequence[int]] | Sequence[str] | None
Displacements = str | Sequence[str] | None


@dataclass(frozen=True)
class _Estimate:
    deflate: int
    probes: int
    samples: int
    low_trace: complex
    variance: tuple[float, float]
    trace: Mean
    by_time: Mean | None


def replay(
    paths: Paths,
    *,
    deflate: Counts = None,
    probes: Counts = None,
    samples: int | None = None,
    gamma: Gammas = None,
    momentum: Momenta = None,
    displacement: Displacements = None,
    symmetrise: bool = False,
    bin_size: int = 1,
) -> dict[str, Any]:
    """What `replay --json` prints, with complex numbers, NumPy arrays, and NaN for what is unknown.

    Files of one field are merged as further samples; files of different fields give the ensemble mean, with
    a jackknife over bins of `bin_size` fields. What is not given is as in the run.
    """
    fields = records_by_field(paths)
    if not 1 <= bin_size <= max(len(fields) // 2, 1):
        raise InputError(
            f"the bin size is at most {max(len(fields) // 2, 1)} for {len(fields)} field(s), not {bin_size}"
        )
    records = [record for field in fields for record in field.values()]
    observables = choose_observables(records, gamma, momentum, displacement, symmetrise)
    all_sizes = [
        Sizes(k, s, samples) for k, s in product(_counts("deflate", deflate), _counts("probes", probes))
    ]
    found: dict[tuple[Sizes, Observable], list[_Estimate]] = {
        key: [] for key in product(all_sizes, observables)
    }

    # At sizes where only the plain trace is known, loops that nobody named are left out, not refused.
    plain = [each for each in observables if (each.momentum, each.displacement) == (NO_MOMENTUM, NO_PATH)]
    optional = (
        set(observables) - set(plain) if plain and not listed(momentum) + listed(displacement) else set()
    )
    for field_records in fields:
        with Field(field_records) as field:
            singular_values = max((file.singular_values for file in field.files), key=len)
            for sizes, observable in list(found):
                if observable in optional and field.by_time(observable, sizes) is None:
                    del found[sizes, observable]
                else:
                    found[sizes, observable].append(_estimate(field, observable, sizes))

    estimates = [_entry(observable, each, bin_size) for (_, observable), each in found.items()]
    runs = [record for field in fields for record in _distinct_runs(field)]
    seconds = Counter(dict.fromkeys(("setup", "svd", "solves", "total"), 0.0))
    for record in runs:
        seconds.update(record.seconds)
    plaquettes = [next(iter(field.values())).plaquette for field in fields]
    return {
        "extents": records[0].extents and list(records[0].extents),
        "plaquette": records[0].plaquette and float(np.mean(np.array(plaquettes, dtype=float))),
        "samples": min(estimate["samples"] for estimate in estimates),
        "singular_values": singular_values if len(fields) == 1 else None,
        "seconds": dict(seconds),
        "solves": sum(record.solves for record in runs),
        "fields": len(fields),
        "bin_size": bin_size,
        "files": [[str(path) for path in field] for field in fields],
        "finished": all(record.finished for record in records),
        "warnings": list(dict.fromkeys(warning for record in records for warning in record.warnings)),
        "estimates": estimates,
    }


def _counts(name: str, value: Counts) -> list[int | None]:
    if not all(isinstance(each, Integral) for each in listed(value)):
        raise InputError(f"{name} takes whole numbers, not {value!r}")
    return list(dict.fromkeys(map(int, listed(value)))) or [None]


def _distinct_runs(field: Records) -> list[Record]:
    by_work = sorted(field.values(), key=lambda record: record.solves)
    return list({seed_of(record): record for record in by_work}.values())


def _estimate(field: Field, observable: Observable, sizes: Sizes) -> _Estimate:
    trace, by_time = field.trace(observable, sizes), field.by_time(observable, sizes)
    return _Estimate(
        deflate=field.deflate if sizes.deflate is None else sizes.deflate,
        probes=sizes.probes or field.probes,
        samples=trace.count,
        low_trace=complex(trace.exact),
        variance=trace.variance(),
        trace=trace.mean(),
        by_time=by_time.mean() if by_time else None,
    )


def _entry(observable: Observable, by_field: list[_Estimate], bin_size: int) -> dict[str, Any]:
    def shared(values: set[int]) -> int | None:
        return values.pop() if len(values) == 1 else None

    def mean(means: list[Mean]) -> Mean:
        return means[0] if len(means) == 1 else Mean.of(np.array([each.value for each in means]), bin_size)

    # A field of an unfinished run can lack samples at these sizes.
    fields = [each for each in by_field if each.samples] or by_field[:1]
    traces = [each.trace for each in fields]
    slices = [each.by_time for each in fields if each.by_time]
    trace, by_time = mean(traces), mean(slices) if len(slices) == len(fields) else None
    variances, variance_errors = np.array([each.variance for each in fields]).T
    entry = {
        "deflate": shared({each.deflate for each in fields}),
        "probes": shared({each.probes for each in fields}),
        "gamma": observable.gamma.n,
        "name": observable.gamma.name,
        "sign": observable.gamma.sign,
        "momentum": list(observable.momentum),
        "displacement": observable.displacement,
        "symmetrised": observable.symmetrised,
        "samples": sum(each.samples for each in fields),
        "trace": complex(trace.value),
        "error": float(trace.error),
        "error_parts": trace.error_parts,
        "variance": float(variances.mean()),
        "variance_error": float(np.linalg.norm(variance_errors)) / len(fields),
        "low_trace": complex(np.mean([each.low_trace for each in fields])),
        "by_time": by_time.value if by_time else None,
        "by_time_error": by_time.error if by_time else None,
        "by_time_error_parts": by_time.error_parts if by_time else None,
    }
    if len(by_field) > 1:
        several = len(fields) > 1
        entry["gauge_variance"], entry["stochastic_variance"] = (
            split_noise(traces) if several else (np.nan, np.nan)
        )
        entry["by_time_gauge_variance"], entry["by_time_stochastic_variance"] = (
            split_noise(slices) if several and by_time else (None, None)
        )
    return entry
