"""Writing the samples of a general matrix as a results file."""

from collections.abc import Sequence

import numpy as np

from lqcd_trace.errors import InputError
from lqcd_trace.matrix.estimator import Sample
from lqcd_trace.matrix.triplets import Triplets
from lqcd_trace.results.layout import LOW_MODES
from lqcd_trace.results.record import PROBING, Record
from lqcd_trace.results.writer import ResultsWriter


def require_nothing_lost(writer: ResultsWriter, record: Record) -> None:
    """A file is replaced only by one from which replay gives all that it gave."""
    if not (found := writer.found):
        return
    if found.gauge_hash != record.gauge_hash:
        raise InputError(f"{writer.path} holds the results of another matrix; choose another output")
    old, new = found.run_file, record.run_file
    for key, kept in (
        ("seed", old["seed"] == new["seed"]),
        ("probes", old["probes"] == new["probes"]),
        ("samples", old["samples"] <= new["samples"]),
        ("deflate", max(old["deflate"]) <= max(new["deflate"])),
    ):
        if not kept:
            raise InputError(f"{writer.path} holds results with {key} {old[key]}; choose another output")


def write(writer: ResultsWriter, record: Record, triplets: Triplets, samples: Sequence[Sample]) -> None:
    sampler = record.levels[PROBING]
    writer.save(record)
    writer.write(PROBING, "traces", (), np.array([sample.quadratures for sample in samples])[..., None])
    if deflation := record.deflation:
        writer.write(LOW_MODES, "singular_values", (0,), triplets.singular_values)
        writer.write(LOW_MODES, "traces", (0,), np.einsum("im,im->m", triplets.left.conj(), triplets.images))
        for index, sample in enumerate(samples):
            by_mode = [[sample.mode_terms[:count].mean(axis=0)] for count in sampler.mode_counts]
            by_probe = [[sample.mode_terms[:, :rank].sum(axis=1)] for rank in deflation.ranks]
            writer.write(PROBING, "deflation/by_mode", (index,), np.array(by_mode))
            writer.write(PROBING, "deflation/by_probe", (index,), np.array(by_probe))
        deflation.digest, sampler.deflated_samples = triplets.digest, len(samples)
    sampler.set_progress([sampler.probes] * len(samples))
    record.finished = True
    writer.save(record)
