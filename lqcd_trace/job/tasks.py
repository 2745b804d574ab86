"""`run`, `deflate` and `svd` for one field and one mass. All collective."""

import logging
from contextlib import closing
from pathlib import Path

import numpy as np

from lqcd_trace.config import JobConfig
from lqcd_trace.deflation.mode_file import ModeFile
from lqcd_trace.deflation.triplets import WINDOWS
from lqcd_trace.errors import InputError
from lqcd_trace.estimator.ledger import Ledger
from lqcd_trace.estimator.low_modes import LowModes
from lqcd_trace.estimator.paths import Paths
from lqcd_trace.estimator.sizes import sized_record
from lqcd_trace.job import auto, continuation
from lqcd_trace.job.algorithm import estimate
from lqcd_trace.job.workbench import Workbench, low_modes
from lqcd_trace.lattice.ranks import on_first_rank
from lqcd_trace.plan import require_fit
from lqcd_trace.results.record import PROBING
from lqcd_trace.solvers.multigrid import Multigrid
from lqcd_trace.solvers.solver import Solver

log = logging.getLogger("lqcd_trace")


def run(job: JobConfig, bench: Workbench) -> Path:
    with closing(Ledger(bench.comm, job.output, bench.tick)) as ledger:
        _bring_up_to_date(job, bench, ledger, sweeping=True)
    return job.output


def deflate(job: JobConfig, bench: Workbench) -> Path:
    if not job.deflation.vectors:
        raise InputError("deflation.vectors is 0; say how many, as in --set deflation.vectors=100")
    with closing(Ledger(bench.comm, job.output, bench.tick)) as ledger:
        if not (ledger.found and ledger.found.solves):
            raise InputError(f"there is no run to deflate in {job.output}; `run` makes one")
        _bring_up_to_date(continuation.with_sweep_of(ledger.found, job), bench, ledger, sweeping=False)
    return job.output


def svd(job: JobConfig, bench: Workbench) -> np.ndarray:
    if not (job.deflation.file and job.deflation.vectors):
        raise InputError("svd needs deflation.file, to keep the vectors in, and deflation.vectors above 0")
    require_fit(bench.comm, job, bench.extents, with_results=False)
    bench.refuse_if_singular(job)
    with bench.mode_file(job) as file:
        assert file
        count = job.deflation.vectors
        if file.count >= count:
            file.read_into(np.empty((count, bench.field.domain.sites, 12), np.complex64))  # to check them
            log.info("%s has these vectors already", file.path)
            return file.singular_values[:count]
        return low_modes(job, bench.multigrid(job, bench.tick), file, bench.tick).singular_values


def _bring_up_to_date(job: JobConfig, bench: Workbench, ledger: Ledger, sweeping: bool) -> None:
    found = ledger.found
    if job.needs_pilot and found and found.solves and found.run_file.get("method") == "auto":
        job = auto.with_choices_of(job, found.run_file, deflation_too=sweeping)
    with ledger.stage("setup"):
        finished = _is_finished(job, bench, ledger)
    if finished:
        log.info("%s is finished", job.output)
        _show_gammas_of(job, ledger)
    else:
        _work(job, bench, ledger, sweeping)
    if not job.deflation.file:
        on_first_rank(bench.comm, lambda: job.modes_path.unlink(missing_ok=True))


def _is_finished(job: JobConfig, bench: Workbench, ledger: Ledger) -> bool:
    """If not, refuses a file whose solves the job cannot go on from."""
    found = ledger.found
    if not (found and found.solves):
        return False

    def refuse(differences: list[str], kind: str = "another", advice: str = "Choose another output") -> None:
        if differences:
            raise InputError(f"{job.output} holds {kind} run: {'; '.join(differences)}. {advice}")

    refuse(continuation.other_physics(found, job))
    covered = continuation.is_covered(found, job, ledger)
    if not (covered and continuation.makes_the_same_field(found, job)):
        refuse(continuation.other_physics(found, job, bench.field))
    if not covered:
        refuse(
            continuation.smaller_sizes(found, job), "a larger", "Ask for as many; replay gives the smaller"
        )
    return covered


def _show_gammas_of(job: JobConfig, ledger: Ledger) -> None:
    """The file holds all Gammas; the run file only says which of them replay shows unasked."""
    observables = job.observables.model_dump(mode="json")
    if ledger.found and ledger.found.run_file["observables"] != observables:
        ledger.found.run_file["observables"] = observables
        ledger.begin(ledger.found)


def _work(job: JobConfig, bench: Workbench, ledger: Ledger, sweeping: bool) -> None:
    with ledger.stage("setup"):
        require_fit(bench.comm, job, bench.extents)
        bench.refuse_if_singular(job)
        record = continuation.record_for(
            job.smallest(), bench.field, None if job.needs_pilot else ledger.found
        )
        stock = auto.vectors_in_stock(job, bench) if job.needs_pilot else 0
    with bench.mode_file(job.smallest()) as file:
        with ledger.stage("setup"):
            ledger.begin(record)
            searching = file and file.count < job.deflation.vectors
            solving = sweeping or searching or job.probing.decay_rows
            multigrid = bench.multigrid(job, ledger.tick) if solving else Multigrid(bench.operator(job), [])
            paths = Paths(bench.field.domain, multigrid.operator.links, record.displacements)
        low = _timed_low_modes(job, multigrid, file, ledger)
    solver = Solver(multigrid, job.solver.tolerance)

    def find(trial: JobConfig) -> LowModes | None:
        with bench.mode_file(trial) as file:
            return _timed_low_modes(trial, multigrid, file, ledger)

    if job.needs_pilot:
        with ledger.stage("pilot"):
            job, low = auto.choose(job, ledger, paths, solver, stock, find)
            record.levels = sized_record(job, bench.extents).levels
    estimate(job, ledger, paths, solver, low, sweeping)
    for path, steps in record.levels[PROBING].distances.items():
        reach = "is exact" if steps is None else f"reaches the distance {steps}"
        log.info("probing %s for the displacement %s", reach, path)


def _timed_low_modes(
    job: JobConfig, multigrid: Multigrid, file: ModeFile | None, ledger: Ledger
) -> LowModes | None:
    """Also notes what the first so many vectors have cost, unless another job has paid for some."""
    if not file:
        return None
    history = ledger.record.svd_seconds
    history[:] = [point for point in history if point[0] <= file.count]
    known = bool(history) or not file.count
    earlier = ledger.seconds()["svd"] - (history[-1][1] if history else 0.0)

    def note() -> None:
        if known and file.count > (history[-1][0] if history else 0):
            history.append((file.count, ledger.seconds()["svd"] - earlier))

    def tick(stage: str, done: float, total: float) -> None:
        # Between windows, most of the time spent so far belongs to vectors that are still to come.
        if stage != WINDOWS:
            note()
        ledger.tick(stage, done, total)

    with ledger.stage("svd"):
        low = low_modes(job, multigrid, file, tick)
        note()
    return low
