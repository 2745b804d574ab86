"""The multigrid's set-up, and solves for random sources."""

from functools import partial
from statistics import median
from typing import Any

import numpy as np
from mpi4py import MPI

from lqcd_trace.bench.meters import CountingComm, peak_bytes, timed
from lqcd_trace.config import JobConfig
from lqcd_trace.dirac.reference import apply_reference
from lqcd_trace.errors import RunError
from lqcd_trace.job.workbench import Workbench
from lqcd_trace.lattice.lanes import BATCH
from lqcd_trace.lattice.vectors import fill_with_noise, norms
from lqcd_trace.progress import Tick
from lqcd_trace.solvers.multigrid import Multigrid
from lqcd_trace.solvers.solver import Solver


def measure(world: MPI.Intracomm, job: JobConfig, batches: int, tick: Tick) -> dict[str, Any]:
    comm = CountingComm(world)
    bench = Workbench(comm, job, tick)
    operator, hierarchy, tolerance = bench.operator(job), bench.hierarchy(job), job.solver.tolerance
    set_up, solver = timed(comm, lambda: Solver(Multigrid.set_up(operator, hierarchy, tick), tolerance))

    domain = operator.domain
    sources = np.empty((BATCH, domain.sites, 12), complex)
    times, iterations, residuals = [], [], []
    for batch in range(batches):
        tick("solves", BATCH * batch, BATCH * batches)
        fill_with_noise(domain, sources, ["bench", batch])
        comm.counts.subtract(comm.counts.copy())
        seconds, solutions = timed(comm, partial(solver.solve, sources))
        traffic = dict(comm.counts)
        times.append(seconds / BATCH)
        iterations.append(solver.iterations)
        residuals.append(solver.residuals.max())
        solutions = solutions[-1:].copy()
    memory = peak_bytes(comm)

    image = apply_reference(domain, operator.links, operator.mass, operator.csw, solutions)
    checked = (norms(domain, image - sources[-1:]) / norms(domain, sources[-1:])).item()
    if not checked <= tolerance + 1e-14:
        raise RunError(f"by the NumPy twin a solve has the residual {checked:.2g}, above {tolerance:g}")
    return {
        "extents": list(domain.extents),
        "ranks": comm.size,
        "grid": list(domain.grid),
        "blocks": hierarchy.blocks,
        "vectors": hierarchy.vectors,
        "setup_seconds": set_up,
        "seconds_per_solve": median(times),
        "core_microseconds_per_site": 1e6 * median(times) * comm.size / domain.global_sites,
        "iterations": median(iterations),
        "residual": max(residuals),
        "residual_by_twin": checked,
        "peak_bytes": memory,
        "bytes_per_site": memory / domain.global_sites,
        "traffic_per_rank_and_batch": traffic,
    }
