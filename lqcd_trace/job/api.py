"""The public functions, each over all the fields and masses of a run file."""

import logging
import os
from collections.abc import Callable, Iterable
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from lqcd_trace import config
from lqcd_trace.config import JobConfig
from lqcd_trace.errors import InputError, RunError
from lqcd_trace.lattice.ranks import on_first_rank
from lqcd_trace.runtime.failure import failing_together
from lqcd_trace.runtime.session import session

if TYPE_CHECKING:
    from mpi4py import MPI

log = logging.getLogger("lqcd_trace")


def run(
    path: str | os.PathLike[str], overrides: Iterable[str] = (), comm: "MPI.Intracomm | None" = None
) -> list[Path]:
    """Runs, resumes or extends the jobs of a run file, and gives their results files.

    `overrides` are as for `--set`, such as "noise.samples=40". Collective on `comm`, by default all ranks;
    the first call starts PETSc, and so must be made on every rank of the program.
    Raises InputError, RunError or, after SIGTERM or SIGUSR1, Stopped. Where one of several jobs fails, the
    others are done first.
    """
    return each_job("run", config.load(path, overrides).jobs(), comm)


def deflate(
    path: str | os.PathLike[str], overrides: Iterable[str] = (), comm: "MPI.Intracomm | None" = None
) -> list[Path]:
    """Adds or enlarges the deflation of existing results files, and repeats no solve. Otherwise as `run`."""
    return each_job("deflate", config.load(path, overrides).jobs(), comm)


def svd(
    path: str | os.PathLike[str], overrides: Iterable[str] = (), comm: "MPI.Intracomm | None" = None
) -> dict[Path, np.ndarray]:
    """Computes the singular triplets only, and gives the values in each `deflation.file`. Otherwise as `run`."""
    jobs = config.load(path, overrides).jobs()
    values = each_job("svd", jobs, comm)
    return {job.deflation.file: each for job, each in zip(jobs, values, strict=True) if job.deflation.file}


def each_job(
    task: str,
    jobs: list[JobConfig],
    comm: "MPI.Intracomm | None" = None,
    show: Callable[[JobConfig, Any], None] = lambda job, result: None,
) -> list[Any]:
    """Does a task of `tasks` for every job, and has rank 0 `show` each result."""
    results: dict[Path, Any] = {}
    failures: dict[Path, int] = {}
    with session(comm) as (ranks, tick):
        from lqcd_trace.job import tasks  # only now, since this starts PETSc

        for _, on_one_field in groupby(jobs, lambda job: job.gauge):
            # The multigrid's set-up serves heavier masses better than lighter ones.
            by_mass = sorted(on_one_field, key=lambda job: job.operator.mass)
            bench = tasks.Workbench(ranks, by_mass[0], tick)
            for job in by_mass:
                try:
                    with failing_together(ranks):
                        results[job.output] = getattr(tasks, task)(job, bench)
                        on_first_rank(ranks, partial(show, job, results[job.output]))
                except (InputError, RunError) as error:
                    if len(jobs) == 1:
                        raise
                    log.error("%s: %s", job.output, error)
                    failures[job.output] = error.exit_status
    if failures:
        kind = RunError if RunError.exit_status in failures.values() else InputError
        raise kind(f"{len(failures)} of {len(jobs)} jobs failed: {', '.join(map(str, failures))}")
    return [results[job.output] for job in jobs]
