"""Private. The typed run file. Needs no MPI."""

from lqcd_trace.config.loader import load
from lqcd_trace.config.run_file import JobConfig, RunFile

__all__ = ["JobConfig", "RunFile", "load"]
