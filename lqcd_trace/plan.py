"""What a job will need, and whether this machine has it. Importing this starts no MPI."""

import logging
import os
import shutil
import socket
from collections import Counter
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import TYPE_CHECKING

from rich.filesize import decimal as readable

from lqcd_trace.config import JobConfig
from lqcd_trace.deflation.memory import check_count, peak_bytes
from lqcd_trace.deflation.mode_layout import read_layout
from lqcd_trace.errors import InputError, RunError
from lqcd_trace.estimator import sizes
from lqcd_trace.gauge.files import read_header
from lqcd_trace.lattice.grid import Extents, choose_grid, local_extents
from lqcd_trace.lattice.ranks import on_first_rank
from lqcd_trace.runtime import limits
from lqcd_trace.solvers.blocking import Hierarchy, choose_hierarchy
from lqcd_trace.solvers.memory import solver_bytes

if TYPE_CHECKING:
    from mpi4py import MPI

# Python with NumPy, HDF5, MPI, PETSc and SLEPc loaded.
_PROGRAM_BYTES = 125_000_000
_LINK_BYTES = 4 * 9 * 16
_SKIP = "LQCD_TRACE_SKIP_FIT"


@dataclass(frozen=True)
class Plan:
    extents: Extents
    grid: Extents
    local_extents: Extents
    multigrid: Hierarchy
    memory: dict[str, int]  # bytes of one rank at its peak, by use
    disk: dict[Path, int]
    solves: int

    @property
    def memory_per_rank(self) -> int:
        return sum(self.memory.values())


def extents_of(job: JobConfig) -> Extents:
    """From the gauge file's header, or from the run file where there is no such file."""
    file, stated = job.gauge.file, job.gauge.stated_extents
    if file and (file.exists() or not stated):
        return tuple(read_header(file, stated).extents)
    if file:
        logging.getLogger("lqcd_trace").warning("%s does not exist; going by gauge.extents", file)
    assert stated
    return stated


def _stored_vectors(job: JobConfig) -> int:
    try:
        return len(read_layout(job.modes_path)[1])
    except (InputError, RunError):  # absent, or to be refused when the job opens it
        return 0


def make_plan(job: JobConfig, extents: Extents, ranks: int, with_results: bool = True) -> Plan:
    """Raises InputError for a grid, blocks or sizes that cannot work. `svd` makes no results."""
    job = job.smallest() if with_results else job
    grid = choose_grid(extents, ranks, job.parallel.grid)
    local = local_extents(extents, grid)
    hierarchy = choose_hierarchy(extents, grid, job.multigrid.blocks, job.multigrid.vectors)
    deflation, sites = job.deflation, prod(local)
    check_count(extents, deflation.vectors)

    modes_per_site = deflation.vectors * 12 * (8 if deflation.precision == "single" else 16)
    missing = deflation.vectors and _stored_vectors(job) < deflation.vectors
    search = peak_bytes(sites, deflation.vectors, deflation.precision, deflation.tolerance) if missing else 0
    sweep = sizes.sweep_bytes(job, extents, local) if with_results else 0
    memory = {
        "program": _PROGRAM_BYTES,
        "links": 2 * _LINK_BYTES * sites,  # as read, and smeared
        "solver": solver_bytes(local, hierarchy),
        "vectors": modes_per_site * sites,
        # The search for the vectors is over before the sweep begins.
        "workspace": max(search - modes_per_site * sites, sweep),
    }
    disk = {job.output: sizes.results_bytes(job, extents)} if with_results else {}
    if deflation.vectors:
        disk[job.modes_path] = modes_per_site * prod(extents)
    return Plan(extents, grid, local, hierarchy, memory, disk, sizes.solves(job, extents))


def require_fit(comm: "MPI.Intracomm", job: JobConfig, extents: Extents, with_results: bool = True) -> None:
    """Collective. Raises InputError for a job that cannot work, or that the nodes or disks cannot hold."""
    own = socket.gethostname(), limits.available_memory(), limits.resident_memory(), limits.cgroup_limits()
    ranks = comm.gather(RankLimits(*own))

    def check() -> None:
        plan = make_plan(job, extents, comm.size, with_results)
        if not os.environ.get(_SKIP):
            require_memory(plan.memory_per_rank, ranks or [])
            _require_disk(plan.disk)

    on_first_rank(comm, check)


@dataclass(frozen=True)
class RankLimits:
    node: str
    available: int | None
    resident: int
    cgroups: dict[str, int]


def require_memory(needed: int, ranks: list[RankLimits]) -> None:
    """Each node, and each control group, must hold `needed` for every one of its ranks."""
    room: dict[tuple[str, str], int] = {}
    sharing: Counter[tuple[str, str]] = Counter()
    for rank in ranks:
        own = {f"the limit in {file}": limit for file, limit in rank.cgroups.items()}
        if rank.available is not None:
            # What its ranks hold already is not counted as available, but is theirs.
            name = "the available memory"
            own[name] = room.get((rank.node, name), rank.available) + rank.resident
        for name, limit in own.items():
            room[rank.node, name] = limit
            sharing[rank.node, name] += 1
    for (node, name), count in sharing.items():
        if count * needed > room[node, name]:
            raise InputError(
                f"the job does not fit in memory: {node} needs {count} x {readable(needed)} for its ranks, but "
                f"{name} is {readable(room[node, name])}. Use more nodes or fewer deflation vectors; "
                f"`lqcd-trace plan` gives the figures, and {_SKIP}=1 skips this check"
            )


def _require_disk(files: dict[Path, int]) -> None:
    needed: Counter[int] = Counter()
    for file, size in files.items():
        folder = limits.existing_folder(file)
        device, free = folder.stat().st_dev, shutil.disk_usage(folder).free
        needed[device] += max(size - (512 * file.stat().st_blocks if file.exists() else 0), 0)
        if needed[device] > free:
            raise InputError(
                f"the job does not fit on the disk of {file}: it needs another {readable(needed[device])}, and "
                f"{readable(free)} is free. Choose another place; {_SKIP}=1 skips this check"
            )
