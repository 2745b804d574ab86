"""How an exception becomes a message and an exit status, and how it reaches the other ranks."""

import os
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from lqcd_trace.errors import InputError, RunError, Stopped

if TYPE_CHECKING:
    from mpi4py import MPI

# How long a rank that has failed waits for the others to fail likewise.
PATIENCE_SECONDS = 5.0
_PARALLEL_PACKAGES = ("mpi4py", "petsc4py", "slepc4py")


def exit_status(error: BaseException) -> int:
    return 130 if isinstance(error, KeyboardInterrupt) else getattr(error, "exit_status", 1)


def describe(error: BaseException) -> str:
    """One message for what a user can act on; the traceback for a fault of the program."""
    match error:
        case Stopped():
            return f"stopped: {error}"
        case KeyboardInterrupt():
            return "interrupted"
        case InputError() | RunError() | OSError():
            return f"error: {error}"
        case MemoryError():
            return f"error: out of memory ({error}); `lqcd-trace plan` tells how many ranks the job needs"
        case ImportError(name=str(name)) if name.partition(".")[0] in _PARALLEL_PACKAGES:
            return (
                f"error: this command needs mpi4py, petsc4py and slepc4py ({error}). "
                "Install them with scripts/setup, or see docs/install.md; "
                "replay, report, model and plan work without them"
            )
    return "".join(traceback.format_exception(error)).rstrip()


@contextmanager
def failing_together(comm: "MPI.Intracomm") -> Iterator[None]:
    """Collective. All ranks leave the block normally, or all with one exception, or the job is aborted.

    The abort is for a rank that fails while others wait for it in some collective call.
    """
    if comm.size == 1:
        yield
        return
    private = comm.Dup()
    own = None
    try:
        yield
    except BaseException as error:
        own = error
    _await_the_others(private, own)
    kinds, errors = zip(
        *private.allgather((type(own).__name__, own and _portable(own, comm.rank))), strict=True
    )
    private.Free()
    if own and len(set(kinds)) == 1:
        raise own
    if any(errors):
        raise min(filter(None, errors), key=exit_status)  # a fault matters more than a stop


def _await_the_others(comm: "MPI.Comm", error: BaseException | None) -> None:
    # Staggered, so that of many failed ranks few get to speak.
    deadline = time.monotonic() + PATIENCE_SECONDS + comm.rank.bit_length()
    arrival = comm.Ibarrier()
    while not arrival.Test():
        if error and time.monotonic() > deadline:
            print(f"rank {comm.rank}: {describe(error)}", file=sys.__stderr__, flush=True)
            time.sleep(0.2)  # the launcher drops what it has not yet forwarded
            comm.Abort(exit_status(error))
            os._exit(exit_status(error))
        time.sleep(0.002)


def _portable(error: BaseException, rank: int) -> BaseException:
    """The error in a form that survives the trip to another rank."""
    if type(error) in (InputError, RunError, Stopped, KeyboardInterrupt, SystemExit):
        return error
    kind = InputError if exit_status(error) == InputError.exit_status else RunError
    return kind(f"on rank {rank}: {describe(error).removeprefix('error: ')}")
