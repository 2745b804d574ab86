"""Shows progress: a bar on a terminal, and now and then a line in a log."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from lqcd_trace.progress import Tick
from lqcd_trace.runtime.launcher import launcher_has_terminal

log = logging.getLogger("lqcd_trace")


class _Stage:
    """The pace of one stage, counted from its first tick, since a resumed one starts part of the way."""

    def __init__(self, name: str, done: float) -> None:
        self.name = name
        self.first = self.done = done
        self.began = time.monotonic()

    def continues(self, name: str, done: float) -> bool:
        return name == self.name and done >= self.done

    def time_left(self, total: float) -> str:
        if not self.first < self.done < total:
            return ""
        seconds = (time.monotonic() - self.began) * (total - self.done) / (self.done - self.first)
        return f"{timedelta(seconds=round(seconds))} left"


class _Lines:
    """A line when a stage begins, and then at intervals that grow from ten seconds to ten minutes."""

    def __init__(self) -> None:
        self.stage: _Stage | None = None
        self.due = 0.0

    def __call__(self, name: str, done: float, total: float) -> None:
        now = time.monotonic()
        if self.stage is None or not self.stage.continues(name, done):
            if self.stage is None or self.stage.name != name:
                self.due = now
            self.stage = _Stage(name, done)
        self.stage.done = done
        if now >= self.due:
            self.due = now + min(max(10, (now - self.stage.began) / 4), 600)
            left = self.stage.time_left(total)
            log.info("%s: %.10g of %.10g%s", name, round(done, 1), total, left and f", {left}")


class _Bar:
    def __init__(self, progress: Progress) -> None:
        self.progress = progress
        self.stage: _Stage | None = None

    def __call__(self, name: str, done: float, total: float) -> None:
        if self.stage is None or not self.stage.continues(name, done):
            self.stage = _Stage(name, done)
            for task in self.progress.task_ids:
                self.progress.remove_task(task)
            self.progress.add_task(name, total=total, left="")
        self.stage.done = done
        left = self.stage.time_left(total)
        self.progress.update(self.progress.task_ids[0], completed=done, total=total, left=left)
        # Between stages the bar is off, so that results printed then do not run into it.
        if done < total:
            self.progress.start()
        else:
            self.progress.stop()


@contextmanager
def meter() -> Iterator[Tick]:
    """The display of the one rank that speaks."""
    if not (sys.stderr.isatty() or launcher_has_terminal()):
        yield _Lines()
        return
    progress = Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.fields[left]}"),
        console=Console(stderr=True, force_terminal=True),
        transient=True,
        redirect_stdout=False,
        refresh_per_second=2,
    )
    try:
        yield _Bar(progress)
    finally:
        progress.stop()
