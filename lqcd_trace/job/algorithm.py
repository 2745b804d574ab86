"""The main job: Algorithm 1 of Gambhir, Stathopoulos and Orginos, from wherever the results file stands.

Tr(Gamma A^-1) = Tr(Gamma V Lambda^-1 (A V)^H)                               the low modes, exactly
               + the mean over z of  z^H Gamma A^-1 z                        the sweep
                                   - z^H Gamma V Lambda^-1 (A V)^H z         the deflation terms
"""

from functools import partial

from lqcd_trace.config import JobConfig
from lqcd_trace.estimator.contractions import Contractions
from lqcd_trace.estimator.decay import measure_decay
from lqcd_trace.estimator.deflation_terms import DeflationTerms
from lqcd_trace.estimator.ledger import Ledger
from lqcd_trace.estimator.low_modes import LowModes, store_low_modes
from lqcd_trace.estimator.paths import Paths
from lqcd_trace.estimator.sizes import first_samples
from lqcd_trace.estimator.sources import Sources
from lqcd_trace.estimator.stopping import is_enough, samples_wanted
from lqcd_trace.estimator.sweep import Solve, Sweep
from lqcd_trace.job.continuation import first_observable, make_room, resize
from lqcd_trace.results.record import PROBING


def estimate(
    job: JobConfig, ledger: Ledger, paths: Paths, solve: Solve, low: LowModes | None, sweeping: bool = True
) -> None:
    """Collective. Without `sweeping`, only deflates the samples that the file has."""
    record = ledger.record
    resize(record, job, low.digest if low else None)
    ledger.save()
    contractions = Contractions(paths, record.momenta)
    sources = Sources(paths.domain, record, PROBING)
    sweep = Sweep(ledger, sources, contractions, solve) if sweeping else None

    if low:
        with ledger.stage("deflation"):
            store_low_modes(ledger, low, contractions)
    terms = DeflationTerms(ledger, sources, contractions, low) if low else None

    goal = max(len(sources.level.solves_by_sample()), first_samples(job) if sweep else 0)
    while True:
        _complete(ledger, goal, sweep, terms)
        values = first_observable(record, job, ledger)
        if not sweep or (goal := samples_wanted(job.noise, values)) == len(values):
            break
        make_room(sources.level, job, goal)
        ledger.save()

    if job.probing.decay_rows and not record.decay:
        with ledger.stage("rows"):
            record.decay = measure_decay(sources, solve, low, job.probing.decay_rows, ledger.tick)
    record.finished = len(values) == len(sources.level.solves_by_sample()) and is_enough(job.noise, values)
    ledger.save()


def _complete(ledger: Ledger, goal: int, sweep: Sweep | None, terms: DeflationTerms | None) -> None:
    """Brings `goal` samples to their end. The terms run just ahead of the solves, so that replay has both."""
    level, done = ledger.record.levels[PROBING], 0
    while done < goal:
        if terms and level.deflated_samples == done:
            if sweep and done >= level.samples(level.probes):
                terms.add(level.room, partial(sweep.tick, goal))
            else:
                terms.add(goal, partial(ledger.tick, "deflation terms", done, goal))
        done = min(goal, level.deflated_samples) if terms else goal
        if sweep:
            sweep.run(done, goal)
    ledger.save()
