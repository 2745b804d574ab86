"""What a job needs in solves, memory and disk. Needs no MPI."""

from math import prod

import numpy as np

from lqcd_trace import __version__
from lqcd_trace.config import JobConfig
from lqcd_trace.errors import InputError
from lqcd_trace.estimator.displaced import choose_sublattices
from lqcd_trace.estimator.probing import Colouring, closings, colour_count, path_offset
from lqcd_trace.estimator.stopping import first_samples, room_for
from lqcd_trace.lattice.grid import Extents
from lqcd_trace.lattice.lanes import BATCH
from lqcd_trace.results.layout import file_bytes
from lqcd_trace.results.record import CORRECTION, PROBING, SPREAD, SPREAD_SAMPLES, Deflation, Record, Sampler

BLOCK_SITES = 64
_COMPLEX = 16  # bytes


def samples_at_once(probes: int, paths: int) -> int:
    """How many samples share a pass over the deflation vectors. Costly samples need few companions."""
    return max(1, min(16, 512 // colour_count(probes), 48 // paths))


def colouring_of(scheme: str, extents: Extents, paths: tuple[str, ...]) -> Colouring:
    return Colouring(extents, choose_sublattices(extents, paths) if scheme == "displaced" else ())


def closings_of(job: JobConfig) -> list[int]:
    return [job.probing.vectors] if job.method == "auto" else closings(job.probing.vectors)


def make_room(record: Record, job: JobConfig, samples: int) -> None:
    level = record.levels[PROBING]
    if samples > level.room:
        level.room = room_for(job.noise, samples)
    if correction := record.levels.get(CORRECTION):
        correction.room = level.room * level.probes // correction.covers


def deflation_of(job: JobConfig) -> Deflation | None:
    asked = job.deflation
    return Deflation(ranks=list(asked.ranks[1:]), overlaps=asked.overlaps) if asked.vectors else None


def sized_record(job: JobConfig, extents: Extents) -> Record:
    """The record of a run that has not begun, without what only the gauge field can tell."""
    scheme, paths = job.probing.scheme, job.observables.displacements
    colouring = colouring_of(scheme, extents, paths)
    if job.probing.vectors > colouring.most_probes:
        raise InputError(
            f"probing.vectors is {job.probing.vectors}, but the {scheme} scheme has only "
            f"{colouring.most_probes} on the lattice {list(extents)}"
        )
    sampler = Sampler(
        noise=job.noise.kind,
        seed=job.noise.seed,
        scheme=scheme,
        sublattices=colouring.sublattices,
        dilution=job.probing.dilution,
        parts=1 if job.probing.dilution == "none" else 12,
        closings=closings_of(job),
        room=0,
    )
    levels = {PROBING: sampler}
    if job.auto.cycles:
        own = {"closings": [1], "deflated": False, "covers": job.auto.covers}
        levels[CORRECTION] = sampler.model_copy(update=own, deep=True)
    if job.method == "auto":
        own = {"closings": [1], "room": SPREAD_SAMPLES, "colours": sampler.probes}
        levels[SPREAD] = sampler.model_copy(update=own, deep=True)
    record = Record(
        program_version=__version__,
        run_file=job.model_dump(mode="json"),
        gauge_hash="",
        extents=extents,
        momenta=list(job.observables.momenta),
        displacements=list(paths),
        levels=levels,
        deflation=deflation_of(job),
    )
    make_room(record, job, first_samples(job))
    return record


def solves(job: JobConfig, extents: Extents) -> int:
    """With a target error, for `noise.samples` if that is given, and else for the least number of samples."""
    levels = sized_record(job, extents).levels
    probes = (job.noise.samples or first_samples(job)) * levels[PROBING].probes
    probes += (probes // job.auto.covers if CORRECTION in levels else 0) + SPREAD_SAMPLES * (SPREAD in levels)
    return probes * levels[PROBING].parts


def results_bytes(job: JobConfig, extents: Extents) -> int:
    """With a target error, the size at the start; the file doubles whenever it is full."""
    return file_bytes(sized_record(job, extents)) + 2**16


def sweep_bytes(job: JobConfig, extents: Extents, local_extents: Extents) -> int:
    """The peak on one rank, apart from the solver and the deflation vectors."""
    record = sized_record(job, extents)
    level, sites, paths = record.levels[PROBING], prod(local_extents), len(record.displacements)
    vector, loops = 12 * _COMPLEX * sites, paths * len(record.momenta) * 16 * _COMPLEX
    # The sites at which paths start, on this rank and on others, over the rank's own.
    steps = np.abs([path_offset(path) for path in record.displacements]) * np.less(local_extents, extents)
    reach = 1 + (1 - np.maximum(1 - steps / local_extents, 0).prod(axis=1)).sum()
    always = paths * sites * ((9 + 16) * _COMPLEX + 12) + 5 * loops * extents[3] + (2 + BATCH) * vector
    lefts = level.parts == 12 or reach > 1
    # A correction has sources of its own, and a truncated solve beside each full one.
    solving = BATCH * vector * (1 + lefts * reach / level.parts + 1.5 * (job.method == "auto"))
    if not (deflation := record.deflation):
        return int(always + solving)

    narrow = 0.5 if job.deflation.precision == "single" else 1
    samples, colours = min(samples_at_once(level.probes, paths), level.room), colour_count(level.probes)
    fields = samples_at_once(1, paths) if job.method == "auto" else samples
    by_mode = _COMPLEX * samples * deflation.vectors
    weights = by_mode * narrow * level.parts * sum(map(colour_count, level.closings))
    traces = (
        narrow * vector * (6 * fields + 2 * min(BATCH, deflation.vectors))
        + by_mode * (16 * len(level.mode_counts) + deflation.overlaps * 2 * level.probes * level.parts)
        + 5 * 48 * _COMPLEX * BATCH * samples * colours
    )
    by_time = narrow * (
        vector * fields * (1 + reach) + 2 * 12 * _COMPLEX * BLOCK_SITES * deflation.vectors
    ) + loops * local_extents[3] * len(deflation.ranks) * len(level.closings) * (samples + 1)
    return int(always + max(solving, weights + max(traces, by_time)))
