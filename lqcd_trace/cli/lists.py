"""Options that take several values, as in --deflate 0,50,200."""

from collections.abc import Callable
from typing import Any

import click


def list_option(name: str, kind: Any, metavar: str, text: str, default: str | None = None) -> Callable:
    """The values may be joined by commas, and the option may be repeated."""

    def split(context: click.Context, parameter: click.Parameter, texts: tuple[str, ...]) -> list[Any]:
        words = [word.strip() for joined in texts for word in joined.split(",")]
        return [kind.convert(word, parameter, context) for word in words]

    defaults = [default] if default else []
    return click.option(
        name,
        multiple=True,
        callback=split,
        metavar=metavar,
        help=text,
        default=defaults,
        show_default=bool(default),
    )
