"""`method: auto`: a pilot turns a job into one with all its sizes. docs/auto.md explains the choices."""

import logging
import math
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

from lqcd_trace.analysis.text import duration, plural
from lqcd_trace.config import JobConfig
from lqcd_trace.errors import InputError
from lqcd_trace.estimator.allocation import cheapest
from lqcd_trace.estimator.contractions import Contractions
from lqcd_trace.estimator.ledger import Ledger
from lqcd_trace.estimator.low_modes import LowModes
from lqcd_trace.estimator.paths import Paths
from lqcd_trace.estimator.pilot import Pilot
from lqcd_trace.estimator.sizes import colouring_of
from lqcd_trace.job.workbench import Workbench
from lqcd_trace.lattice.disk import writing
from lqcd_trace.lattice.ranks import on_first_rank
from lqcd_trace.plan import require_fit
from lqcd_trace.solvers.solver import Solver

log = logging.getLogger("lqcd_trace")

# Tighter vectors take far longer and remove next to no more variance.
_TOLERANCE = 0.3
_FIRST_VECTORS, _GROWTH, _STEP = 48, 3, 1.5
# What a vector is assumed to cost until one search has been timed, in full solves.
_SOLVES_A_VECTOR = 3
# Nothing foretells what the first vectors gain, so they are tried if they cost at most this share of the run.
_TRIAL_SHARE = 0.3


def with_choices_of(job: JobConfig, run_file: dict[str, Any], deflation_too: bool) -> JobConfig:
    """The job as the pilot of an earlier run left it."""
    sizes = {"deflation": ("vectors", "ranks", "tolerance") * deflation_too}
    sizes |= {"probing": ("scheme", "vectors", "dilution"), "auto": tuple(run_file["auto"])}
    return job.changed(**{name: {key: run_file[name][key] for key in keys} for name, keys in sizes.items()})


def _with_vectors(job: JobConfig, count: int) -> JobConfig:
    tolerance = job.deflation.tolerance if job.deflation.file else _TOLERANCE
    return job.changed(deflation={"vectors": count, "ranks": [count], "tolerance": tolerance})


def vectors_in_stock(job: JobConfig, bench: Workbench) -> int:
    """Collective. Also refuses a vector file that cannot serve, before the costly work."""
    if not (job.deflation.file or on_first_rank(bench.comm, job.modes_path.exists)):
        return 0
    with bench.mode_file(_with_vectors(job, 1)) as file:
        assert file
        return file.count


def choose(
    job: JobConfig,
    ledger: Ledger,
    paths: Paths,
    solver: Solver,
    stock: int,
    find: Callable[[JobConfig], LowModes | None],
) -> tuple[JobConfig, LowModes | None]:
    """Collective. Gives the job with its sizes, and its vectors. No solve of the pilot enters the result.

    `stock` is the number of vectors that `find` has without a search.
    """
    record, extents = ledger.record, paths.domain.extents
    error, asked = job.noise.target_error, job.observables
    assert error
    key = ("pilot", job.noise.seed, record.gauge_hash)
    pilot = Pilot(Contractions(paths, record.momenta), asked.gammas[0].n, solver, key, ledger.tick)
    solves = pilot.solves(solver.can_truncate)
    schemes = ("hierarchical", "displaced")
    colourings = {scheme: colouring_of(scheme, extents, asked.displacements) for scheme in schemes}

    count, low, variances = 0, None, pilot.variances(colourings)
    choice = cheapest(variances, solves, error, job.noise.samples)
    more, gain = _FIRST_VECTORS, _TRIAL_SHARE * choice.seconds
    a_vector = _SOLVES_A_VECTOR * solves[0].seconds
    # Beyond a small part of the spectrum, the search costs far more than is assumed here.
    while more <= math.prod(extents) and gain > a_vector * max(more - stock, 0):
        larger = _with_vectors(job.smallest(), more)
        try:
            require_fit(ledger.comm, larger, extents)
        except InputError:
            break
        del low
        before = ledger.seconds()["svd"]
        low = find(larger)
        if more > stock:
            a_vector, stock = ledger.comm.bcast(ledger.seconds()["svd"] - before) / (more - stock), more
        assert low
        fewer = pilot.variances(colourings, low.first(round(more / _STEP)))
        variances = pilot.variances(colourings, low)
        count, more = more, more * _GROWTH
        choice = cheapest(variances, solves, error, job.noise.samples)
        # If each variance goes on falling with the power of the number of vectors that it has over the last step:
        power = math.log(_GROWTH, _STEP)
        expected = {sizes: each * (each / (fewer[sizes] or 1)) ** power for sizes, each in variances.items()}
        gain = choice.seconds - cheapest(expected, solves, error, job.noise.samples).seconds

    chosen = _with_vectors(job, count).changed(
        probing={"scheme": choice.scheme, "vectors": choice.probes, "dilution": "spin-colour"},
        auto={"pilot": False, "cycles": choice.cycles, "covers": choice.covers},
    )
    record.plan = asdict(choice) | {
        "vectors": count,
        "variance": variances[choice.scheme, choice.probes],
        "solves": {str(cycles): asdict(solve) for cycles, solve in solves.items()},
    }
    _announce(chosen, choice.samples, choice.seconds, ledger)
    return chosen, low


def _announce(job: JobConfig, samples: int, seconds: float, ledger: Ledger) -> None:
    def write() -> None:
        with writing(job.choices_path):
            job.choices_path.write_text(job.to_yaml(), "utf-8")

    on_first_rank(ledger.comm, write)
    log.info(
        "the pilot chose %s, %s and %s; it expects %s in %s. %s repeats these choices",
        plural(job.deflation.vectors, "deflation vector"),
        plural(job.probing.vectors, f"{job.probing.scheme} probing vector"),
        f"solves of {job.auto.cycles} cycles" if job.auto.cycles else "full solves",
        plural(samples, "sample"),
        duration(seconds),
        job.choices_path,
    )
