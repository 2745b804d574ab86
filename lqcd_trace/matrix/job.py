"""The whole job on a general matrix. Every rank factorises the matrix, and they share out the samples."""

import logging
import os
import time
from collections.abc import Sequence
from contextlib import ExitStack, closing
from numbers import Integral
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from mpi4py import MPI
from mpi4py.util import pkl5
from petsc4py import PETSc

from lqcd_trace import InputError, __version__
from lqcd_trace.analysis.model import haar_variance
from lqcd_trace.analysis.observables import listed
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
from lqcd_trace.runtime.session import session

# Up to this many rows, all columns of the inverse are solved for, to give the exact variance.
SMALL = 5000

log = logging.getLogger("lqcd_trace")


def trace_of_inverse(
    matrix: Any,
    *,
    deflate: int | Sequence[int] = 0,
    probes: int = 1,
    samples: int = 100,
    seed: int = 1,
    output: str | os.PathLike[str] | None = None,
    comm: MPI.Intracomm | None = None,
) -> dict[str, Any]:
    """Tr A^-1 of a SciPy sparse matrix, a PETSc Mat, or a Matrix Market or PETSc binary file.

    Gives what `replay` does, with `variance_model` and `variance_exact` beside each variance. Collective over
    `comm`: by default that of a PETSc Mat, and otherwise all ranks.
    """
    if comm is None and isinstance(matrix, PETSc.Mat):
        comm = matrix.getComm().tompi4py()
    with session(comm) as (comm, tick), ExitStack() as stack:
        # Unlike the plain communicator, this one sends objects of more than 2 GiB.
        comm = pkl5.Intracomm(comm)
        clock = [time.monotonic()]
        with together(comm):
            entries = sources.load(matrix)
            size, hermitian = entries.shape[0], sources.is_hermitian(entries)
            wanted = [_checked("deflate", each, 0, size) for each in listed(deflate) or [0]]
            settings = {
                "matrix": os.fspath(matrix) if isinstance(matrix, str | os.PathLike) else None,
                "deflate": sorted({0, *wanted}),
                "probes": _checked("probes", probes, 1, size),
                "samples": _checked("samples", samples, 1),
                "seed": _checked("seed", seed, 0),
            }
            record = _record(settings, sources.hash_of(entries))
            if comm.rank == 0:
                path = Path(output or Path(stack.enter_context(TemporaryDirectory()), "results.h5"))
                writer = stack.enter_context(closing(ResultsWriter(path)))
                require_nothing_lost(writer, record)
            inverse, colours = Inverse(entries), colour_graph(entries, probes)
        clock.append(time.monotonic())
        triplets = on_first_rank(comm, lambda: smallest_triplets(inverse, max(wanted)))
        clock.append(time.monotonic())
        estimator = Estimator(inverse, triplets, sorted({0, *wanted}), colours, probes)
        drawn = _draw(estimator, record, comm, tick)
        clock.append(time.monotonic())
        record.seconds = dict(zip(("setup", "svd", "solves"), np.diff(clock).tolist(), strict=True))

        def conclude() -> dict[str, Any]:
            record.variances, trace = _predictions(estimator, drawn, hermitian)
            _warn_where_deflation_hurts(estimator.sizes, record, drawn)
            record.seconds["total"] = time.monotonic() - clock[0]
            write(writer, record, triplets, drawn)
            result = replay(path, deflate=wanted)
            for estimate in result["estimates"]:
                for kind in ("model", "exact"):
                    known = dict(record.variances.get(kind, []))
                    estimate[f"variance_{kind}"] = known.get(estimate["deflate"], np.nan)
            facts = {"size": size, "hermitian": hermitian, "trace_exact": trace}
            return result | facts | ({} if output else {"files": []})

        return on_first_rank(comm, conclude)


def _checked(name: str, value: Any, least: int, most: float = np.inf) -> int:
    if not (isinstance(value, Integral) and least <= int(value) <= most):
        limit = f" to the matrix's {most} rows" if most < np.inf else " up"
        raise InputError(f"{name} must be a whole number from {least}{limit}, not {value!r}")
    return int(value)


def _record(settings: dict[str, Any], matrix_hash: str) -> Record:
    ranks = settings["deflate"][1:]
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
        if hurts:
            log.warning("deflation hurts: %d vectors raise the variance from %.3g to %.3g", k, before, after)
