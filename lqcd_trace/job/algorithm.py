"""The main job: Algorithm 1 of Gambhir, Stathopoulos and Orginos, from wherever the results file stands.

Tr(Gamma A^-1) = Tr(Gamma V Lambda^-1 (A V)^H)                               the low modes, exactly
               + the mean over z of  z^H Gamma A^-1 z                        the sweep
                                   - z^H Gamma V Lambda^-1 (A V)^H z         the deflation terms

`method: auto` adds levels: the correction for a sweep whose solves are truncated, and the spread, which
measures the sweep's variance so that one sample has an error too.
"""

from functools import partial

from lqcd_trace.config import JobConfig
from lqcd_trace.estimator.contractions import Contractions
from lqcd_trace.estimator.decay import measure_decay
from lqcd_trace.estimator.deflation_terms import DeflationTerms
from lqcd_trace.estimator.ledger import Ledger
from lqcd_trace.estimator.low_modes import LowModes, store_low_modes
from lqcd_trace.estimator.paths import Paths
from lqcd_trace.estimator.sizes import make_room
from lqcd_trace.estimator.sources import Sources
from lqcd_trace.estimator.stopping import first_samples, is_enough, samples_wanted
from lqcd_trace.estimator.sweep import Sweep
from lqcd_trace.estimator.truncation import CorrectedSweep, Solves, solve_of
from lqcd_trace.job.continuation import first_observable, resize
from lqcd_trace.results.record import CORRECTION, PROBING, SPREAD, Sampler


def estimate(
    job: JobConfig, ledger: Ledger, paths: Paths, solver: Solves, low: LowModes | None, sweeping: bool = True
) -> None:
    """Collective. Without `sweeping`, only deflates the samples that the file has."""
    record = ledger.record
    resize(record, job, low.digest if low else None)
    ledger.save()
    contractions = Contractions(paths, record.momenta)
    if low:
        with ledger.stage("deflation"):
            store_low_modes(ledger, low, contractions)

    def plain_sweep(sources: Sources) -> Sweep:
        return Sweep(ledger, sources, contractions, solve_of(solver, sources.name, job.auto.cycles))

    def steps_of(sources: Sources) -> tuple[Sweep | CorrectedSweep | None, DeflationTerms | None]:
        terms = DeflationTerms(ledger, sources, contractions, low) if low else None
        if sweeping and sources.name == PROBING and CORRECTION in record.levels:
            corrections = plain_sweep(Sources(paths.domain, record, CORRECTION))
            return CorrectedSweep(ledger, plain_sweep(sources), corrections, solver.hierarchy), terms
        return plain_sweep(sources) if sweeping else None, terms

    if spread := record.levels.get(SPREAD):
        _complete(ledger, spread, spread.room, *steps_of(Sources(paths.domain, record, SPREAD)))

    sources = Sources(paths.domain, record, PROBING)
    level, steps = sources.level, steps_of(sources)
    goal = max(len(level.solves_by_sample()), first_samples(job) if sweeping else 0)
    while True:
        _complete(ledger, level, goal, *steps)
        terms = first_observable(record, job, ledger)
        if not sweeping or (goal := samples_wanted(job, terms)) == terms.count:
            break
        make_room(record, job, goal)
        ledger.save()

    if job.probing.decay_rows and not record.decay:
        with ledger.stage("rows"):
            record.decay = measure_decay(sources, solver.solve, low, job.probing.decay_rows, ledger.tick)
    record.finished = terms.count == len(level.solves_by_sample()) and is_enough(job, terms)
    ledger.save()


def _complete(
    ledger: Ledger,
    level: Sampler,
    goal: int,
    sweep: Sweep | CorrectedSweep | None,
    terms: DeflationTerms | None,
) -> None:
    """Brings `goal` samples to their end. The terms run just ahead of the solves, so that replay has both."""
    done = 0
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
