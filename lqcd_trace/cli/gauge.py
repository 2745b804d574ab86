"""`lqcd-trace gauge`: inspect, convert and generate gauge files."""

import json
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from lqcd_trace.cli.options import read_extents
from lqcd_trace.progress import Tick
from lqcd_trace.runtime.launcher import launch
from lqcd_trace.runtime.session import session

_PATH = click.Path(path_type=Path, readable=False)
_KEYS = (
    *("format", "extents", "precision", "plaquette", "stated_plaquette", "link_trace"),
    *("checksum", "open_boundary", "hash"),
)
Command = Callable[..., object]


def _reading_options(function: Command) -> Command:
    extents = click.option(
        "--extents", metavar="X,Y,Z,T", callback=read_extents, help="For a file that states none."
    )
    ignore = click.option("--ignore-checksum", is_flag=True, help="Admit a wrong checksum, with a warning.")
    return extents(ignore(function))


def _writing_options(function: Command) -> Command:
    for option in (
        click.option("--force", is_flag=True, help="Replace OUTPUT if it exists."),
        click.option("--precision", type=click.Choice(["32", "64"]), default="64", show_default=True),
        click.option(
            "--format",
            type=click.Choice(["nersc", "ildg"], case_sensitive=False),
            help="Default: ildg if OUTPUT ends in .lime or .ildg, otherwise nersc.",
        ),
    ):
        function = option(function)
    return function


@contextmanager
def _ranks() -> Iterator[tuple[Any, Tick]]:
    """Starts MPI only under a launcher: a login node may not allow it, and a laptop may not have it."""
    from lqcd_trace.lattice.ranks import OneRank

    alone: Any = OneRank()
    with session(alone if launch().size == 1 else None) as comm_and_tick:
        yield comm_and_tick


@click.group()
def command() -> None:
    """Inspect, convert and generate gauge files. Under mpiexec the ranks share the memory and the work."""


@command.command()
@click.argument("file", type=_PATH)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@_reading_options
def info(file: Path, as_json: bool, **reading: Any) -> None:
    """Check a gauge file and describe it. The exit status is 2 if it fails a check."""
    from lqcd_trace.gauge.files import examine, log_warnings
    from lqcd_trace.gauge.formats.header import Refusal

    with _ranks() as (comm, _):
        try:
            field, facts = examine(comm, file, **reading)
        except Refusal as refusal:
            _show(file, refusal.facts | {"refused": str(refusal)}, as_json)
            raise
        log_warnings(field)
        _show(file, facts, as_json)


@command.command()
@click.argument("file", type=_PATH)
@click.argument("output", type=_PATH)
@_writing_options
@_reading_options
def convert(
    file: Path, output: Path, format: str | None, precision: str, force: bool, **reading: Any
) -> None:
    """Write any gauge file as NERSC or ILDG."""
    from lqcd_trace.gauge.files import examine, log_warnings
    from lqcd_trace.gauge.writing import check_target, write_gauge

    with _ranks() as (comm, tick):
        check_target(comm, output, force, source=file)
        field = examine(comm, file, **reading).field
        log_warnings(field)
        tick("reading", 1, 1)
        _show(output, write_gauge(field, output, format or _format_of(output), int(precision), force))


@command.command()
@click.argument("output", type=_PATH)
@click.option("--extents", metavar="X,Y,Z,T", callback=read_extents, required=True)
@click.option("--beta", type=float, default=6.0, show_default=True, help="Of the Wilson action.")
@click.option("--sweeps", type=click.IntRange(min=0), default=200, show_default=True)
@click.option("--seed", type=click.IntRange(min=0), default=1, show_default=True)
@_writing_options
def generate(
    output: Path, extents: tuple[int, ...], format: str | None, precision: str, force: bool, **chain: Any
) -> None:
    """Write a quenched field: the one that gauge.generate gives in a run file."""
    from lqcd_trace.gauge import heatbath
    from lqcd_trace.gauge.writing import check_target, write_gauge
    from lqcd_trace.lattice.domain import Domain

    with _ranks() as (comm, tick):
        check_target(comm, output, force)
        field = heatbath.generate(Domain(comm, extents), tick=tick, **chain)
        _show(output, write_gauge(field, output, format or _format_of(output), int(precision), force))


def _format_of(path: Path) -> str:
    return "ildg" if path.suffix.lower() in (".lime", ".ildg") else "nersc"


def _show(path: Path, facts: dict[str, Any], as_json: bool = False) -> None:
    known = {key: facts.get(key) for key in _KEYS}
    known |= {
        key: None for key, value in known.items() if isinstance(value, float) and not math.isfinite(value)
    }
    if as_json:
        notes = {"warnings": facts.get("warnings", []), "refused": facts.get("refused")}
        print(json.dumps({"file": str(path)} | known | notes))
    elif any(known.values()):
        print(f"{'file':18}{click.format_filename(path)}")
        for key, value in known.items():
            if value is not None and value is not False:
                print(f"{key.replace('_', ' '):18}{_plain(value)}")


def _plain(value: object) -> str:
    if isinstance(value, list):
        return " x ".join(map(str, value))
    return f"{value:.12g}" if isinstance(value, float) else "yes" if value is True else str(value)
