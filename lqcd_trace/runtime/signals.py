"""Turns SIGTERM and SIGUSR1 into a request to stop at the next safe point."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

STOP_SIGNALS = (signal.SIGTERM, signal.SIGUSR1)
_received: list[int] = []


def _note(number: int, frame: object) -> None:
    _received.append(number)


def received() -> int:
    """The first stop signal that reached this process, or 0."""
    return _received[0] if _received else 0


def catch() -> None:
    """Notes the stop signals from now on, in place of whatever handler a library has installed."""
    for number in STOP_SIGNALS:
        signal.signal(number, _note)
        signal.siginterrupt(number, False)  # MPI-IO and HDF5 may not retry an interrupted call


@contextmanager
def caught() -> Iterator[None]:
    """As `catch`, and gives the caller its own handlers back afterwards."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = {number: signal.getsignal(number) for number in STOP_SIGNALS}
    catch()
    try:
        yield
    finally:
        _received.clear()
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
