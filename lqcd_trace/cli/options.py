"""Arguments that several commands share."""

from collections.abc import Callable
from pathlib import Path

import click


def run_file_arguments(function: Callable[..., object]) -> Callable[..., object]:
    """Passes `path` and `overrides`, which are the arguments of `config.load`."""
    path = click.argument("path", metavar="CONFIG.yaml", type=click.Path(path_type=Path, readable=False))
    overrides = click.option(
        "--set",
        "overrides",
        multiple=True,
        metavar="KEY=VALUE",
        help="Replace a value of the run file, as in --set noise.samples=40. May be repeated.",
    )
    return path(overrides(function))
