"""The whole job on a general matrix. Every rank factorises the matrix, and they share out the samples."""

import logging
import time
from contextlib import ExitStack, closing
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from mpi4py import MPI
from mpi4py.util import pkl5

from lqcd_trace import InputError, __version__
from lqcd_trace.analysis.model import haar_variance
from lqcd_trace.analysis.replay import replay
from lqcd_trace.analysis.statistics import jackknife_of_variances
from lqcd_trace.lattice.noise import noise_vector
from lqcd_trace.lattice.ranks import on_first_rank, together
from lqcd_trace.matrix import sources
from lqcd_trace.matrix.colouring import colour_graph
from lqcd_trace.matrix.estimator import Estimator, Sample
from lqcd_trace.matrix.inverse import Inverse
from lqcd_trace.matrix.output import require_nothing_lost, write
from lqcd_trace.matrix.triplets import smallest_triplets
from lqcd_trace.progress import Tick
from lqcd_trace.results.record import PROBING, Deflation, Record, Sampler
from lqcd_trace.results.writer import ResultsWriter

# Up to this many rows, all columns of the inverse are solved for, to give the exact variance.
SMALL = 5000
# Noise below this fraction of the trace is that of the arithmetic.
ROUNDING = 1e-13

log = logging.getLogger("lqcd_trace")


def run(
    source: Any, settings: dict[str, Any], output: Path | None, comm: MPI.Intracomm, tick: Tick
) -> dict[str, Any]:
    # Unlike the plain communicator, this one sends objects of more than 2 GiB.
    comm = pkl5.Intracomm(comm)
    sizes, probes = sorted({0, *settings["deflate"]}), settings["probes"]
    clock = [time.monotonic()]
    with ExitStack() as stack:
        with together(comm):
            matrix = sources.load(source)
            rows, hermitian = matrix.shape[0], sources.is_hermitian(matrix)
            for name, value in (("deflate", sizes[-1]), ("probes", probes)):
                if value > rows:
                    raise InputError(f"{name} {value} is more than the matrix's {rows} rows")
            record = _record(settings, sizes[1:], sources.hash_of(matrix))
            if comm.rank == 0:
                path = output or Path(stack.enter_context(TemporaryDirectory()), "results.h5")
                writer = stack.enter_context(closing(ResultsWriter(path)))
                require_nothing_lost(writer, record)
            inverse, colours = Inverse(matrix), colour_graph(matrix, probes)
        clock.append(time.monotonic())
        triplets = on_first_rank(comm, lambda: smallest_triplets(inverse, sizes[-1]))
        clock.append(time.monotonic())
        estimator = Estimator(inverse, triplets, sizes, colours, probes)
        drawn = _draw(estimator, record, comm, tick)
        clock.append(time.monotonic())
        record.seconds = dict(zip(("setup", "svd", "solves"), np.diff(clock).tolist(), strict=True))

        def conclude() -> dict[str, Any]:
            record.variances, trace = _predictions(estimator, drawn, hermitian)
            _warn_where_deflation_hurts(sizes, record, drawn)
            record.seconds["total"] = time.monotonic() - clock[0]
            write(writer, record, triplets, drawn)
            result = replay(path, deflate=settings["deflate"])
            for estimate, kind in product(result["estimates"], ("model", "exact")):
                estimate[f"variance_{kind}"] = dict(record.variances.get(kind, [])).get(
                    estimate["deflate"], np.nan
                )
            facts = {"size": rows, "hermitian": hermitian, "trace_exact": trace}
            return result | facts | ({} if output else {"files": []})

        return on_first_rank(comm, conclude)


def _record(settings: dict[str, Any], ranks: list[int], matrix_hash: str) -> Record:
    sampler = Sampler(
        noise="z4",
        seed=settings["seed"],
        scheme="graph",
        dilution="none",
        parts=1,
        closings=[settings["probes"]],
        room=settings["samples"],
    )
    return Record(
        program_version=__version__,
        run_file=settings,
        gauge_hash=matrix_hash,
        levels={PROBING: sampler},
        deflation=Deflation(ranks=ranks) if ranks else None,
    )


def _draw(estimator: Estimator, record: Record, comm: MPI.Intracomm, tick: Tick) -> list[Sample]:
    sampler, rows = record.levels[PROBING], np.arange(estimator.inverse.size)
    drawn: list[Sample] = []
    while len(drawn) < sampler.room:
        tick("samples", len(drawn), sampler.room)
        index = len(drawn) + comm.rank
        noise = noise_vector(sampler.noise, (sampler.seed, record.gauge_hash, PROBING, index), rows, 1)[:, 0]
        drawn += filter(None, comm.allgather(estimator.sample(noise) if index < sampler.room else None))
    tick("samples", len(drawn), sampler.room)
    return drawn


def _predictions(
    estimator: Estimator, drawn: list[Sample], hermitian: bool
) -> tuple[dict[str, list[tuple[int, float]]], complex]:
    """The variances by size, and the exact trace where the matrix is small."""
    size, variances, trace = estimator.inverse.size, {}, complex(np.nan)
    if size <= SMALL:
        traces, squared_norms, variances["exact"] = estimator.exact()
        trace = complex(traces[0])
    else:
        traces = np.mean([[sample.remainder(k) for k in estimator.sizes] for sample in drawn], axis=0)
        squared_norms = np.mean([sample.squared_norms for sample in drawn], axis=0)
    if estimator.probes == 1:
        variances["model"] = haar_variance(size, squared_norms, traces, hermitian)
    by_size = {
        kind: list(zip(estimator.sizes, each.tolist(), strict=True)) for kind, each in variances.items()
    }
    return by_size, trace


def _warn_where_deflation_hurts(sizes: list[int], record: Record, drawn: list[Sample]) -> None:
    exact = dict(record.variances.get("exact", []))
    for k in sizes[1:]:
        if exact:
            before, after = exact[0], exact[k]
            hurts = after > 1.001 * before
        else:
            series = np.array([[sample.remainder(size) for sample in drawn] for size in (0, k)])
            rise, error = jackknife_of_variances(lambda plain, deflated: deflated - plain, *series)
            before, after = np.var(series, axis=1, ddof=len(drawn) > 1)
            hurts = rise > 2 * error
        if hurts and after > (ROUNDING * abs(drawn[0].remainder(0))) ** 2:
            log.warning("deflation hurts: %d vectors raise the variance from %.3g to %.3g", k, before, after)
