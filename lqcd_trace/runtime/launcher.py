"""What mpiexec or srun has told this process, read without starting MPI."""

import os
from pathlib import Path
from typing import NamedTuple

# Open MPI and MPICH come first: inside an allocation their ranks inherit Slurm's variables as well.
_VARIABLES = (("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"), ("PMI_RANK", "PMI_SIZE"))
_LAUNCHERS = ("mpiexec", "mpirun", "orterun", "prterun")


class Launch(NamedTuple):
    rank: int
    size: int


def _number(name: str, default: int) -> int:
    value = os.environ.get(name, "")
    return int(value) if value.isdecimal() else default


def launch() -> Launch:
    """This process's place among those that were started together."""
    for rank, size in _VARIABLES:
        if size in os.environ:
            return Launch(_number(rank, 0), _number(size, 1))
    # A batch script has SLURM_PROCID and SLURM_NTASKS too, though it is a single process.
    task = _number("SLURM_PROCID", 0)
    if task > 0 or "SLURM_STEP_ID" in os.environ or "SLURM_STEP_NUM_TASKS" in os.environ:
        return Launch(task, _number("SLURM_STEP_NUM_TASKS", _number("SLURM_NTASKS", 1)))
    return Launch(0, 1)


def launcher_has_terminal() -> bool:
    """Whether our standard error is a pipe to an mpiexec whose own is a terminal. Only Linux can tell."""
    process = Path("/proc/self")
    try:
        if not os.readlink(process / "fd/2").startswith("pipe:"):
            return False
        for _ in range(2):  # MPICH puts a proxy between mpiexec and the rank
            parent = (process / "stat").read_text().rpartition(")")[2].split()[1]
            process = Path("/proc", parent)
            if (process / "comm").read_text().startswith(_LAUNCHERS):
                return os.readlink(process / "fd/2").startswith(("/dev/pts/", "/dev/tty"))
    except OSError:
        pass
    return False
