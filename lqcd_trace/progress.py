"""How long computations tell their caller where they are."""

from collections.abc import Callable

# Called as tick(stage, done, total) on all ranks together, at points where it is safe to raise `Stopped`.
Tick = Callable[[str, float, float], None]


def no_tick(stage: str, done: float, total: float) -> None:
    """The tick of a caller who does not watch."""
