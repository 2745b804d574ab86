"""The report's one HTML file. All text passes through `escape`; the figures are data in the page itself."""

import base64
import os
from collections.abc import Sequence
from html import escape
from importlib.resources import files
from math import inf
from pathlib import Path
from string import Template
from typing import Any

import yaml

from lqcd_trace.analysis.field import Field
from lqcd_trace.analysis.observables import Observable, choose_observables
from lqcd_trace.analysis.replay import replay
from lqcd_trace.analysis.report.advice import advise
from lqcd_trace.analysis.report.figure import Figure
from lqcd_trace.analysis.report.figures import all_figures
from lqcd_trace.analysis.report.study import Study
from lqcd_trace.analysis.tables import readable_rows, summary
from lqcd_trace.analysis.text import duration, plural, with_error
from lqcd_trace.errors import InputError
from lqcd_trace.results.reader import Results

PathLike = str | os.PathLike[str]
MEDIA_TYPES = {"svg": "image/svg+xml", "pdf": "application/pdf", "csv": "text/csv"}


def write_report(
    results: PathLike,
    output: PathLike,
    *,
    gamma: int | str | None = None,
    momentum: Sequence[int] | str | None = None,
    displacement: str | None = None,
    target_error: float | None = None,
    figures: PathLike | None = None,
) -> None:
    """Writes the page for one observable, by default the run's first, with advice for `target_error`.

    The folder `figures`, if given, gets each figure as PDF and SVG, and its data as CSV.
    """
    output = Path(output)
    _require_no_data_at(output)
    if target_error is not None and not 1e-100 < target_error < inf:
        raise InputError(f"the target error must be a positive number, not {target_error}")
    with Results(results) as file:
        record = file.record
    chosen = choose_observables([record], gamma, momentum, displacement, symmetrise=False)
    first = chosen[0]
    alike = [
        each for each in chosen if (each.momentum, each.displacement) == (first.momentum, first.displacement)
    ]
    gammas = [each.gamma.n if each.gamma.name == "1" else each.gamma.name for each in alike]
    with Field([Path(results)]) as field:
        result = replay(results, gamma=gammas, momentum=first.momentum, displacement=first.displacement)
        study = Study(field, first)
        own = next(iter(study.points([field.deflate], [field.probes])), None)
        sentences, choices = advise(study, own, target_error)
        plots = all_figures(study, _loops_to_plot(alike))

    drawn = {figure.name: _files(figure) for figure in plots if figure.curves}
    estimate = result["estimates"][0]
    sizes = plural(estimate["deflate"], "deflation vector"), plural(estimate["probes"], "probing vector")
    warnings = [*record.warnings, *["The run is unfinished."] * (not record.finished)]
    times = {stage: duration(seconds) for stage, seconds in record.seconds.items()}
    page = Template(files(__package__).joinpath("page.html").read_text("utf-8")).substitute(
        name=escape(Path(results).name),
        observable=escape(str(first) if record.extents else "the trace of the inverse"),
        real=_text(with_error(estimate["trace"].real, estimate["error_parts"][0])),
        imaginary=_text(with_error(estimate["trace"].imag, estimate["error_parts"][1])),
        summary=escape(", ".join([*sizes, summary(result)])),
        warnings="".join(f'<p class="warning">{escape(warning)}</p>' for warning in warnings),
        advice=escape(" ".join(sentences)),
        choices=_table(choices),
        figures="\n".join(_figure(figure, drawn[figure.name]) for figure in plots if figure.curves),
        missing="".join(
            f"<li>Not shown: {escape(figure.title)}, which {escape(figure.needs)}.</li>"
            for figure in plots
            if not figure.curves
        ),
        estimates=_table(readable_rows(result)),
        times=_table([times] if times else []),
        run_file=escape(
            yaml.safe_dump(record.run_file, sort_keys=False, default_flow_style=None, allow_unicode=True)
        ),
        version=escape(record.program_version),
    )
    _write(output, page.encode(errors="replace"))
    for name, kinds in drawn.items() if figures else ():
        for kind, data in kinds.items():
            _write(Path(figures or "", f"{name}.{kind}"), data)


def _require_no_data_at(output: Path) -> None:
    """A slip on the command line must not put the page in the place of a results file."""
    if output.is_file() and output.stat().st_size and output.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{output} exists and is no .html file; choose another output")


def _loops_to_plot(observables: list[Observable]) -> list[Observable]:
    """Of many, the first and those of g5 and of the axial current in z."""
    if len(observables) <= 4:
        return observables
    return [observables[0], *(each for each in observables[1:] if each.gamma.n in (15, 11))]


def _files(figure: Figure) -> dict[str, bytes]:
    return figure.draw("svg", "pdf") | {"csv": figure.table().encode()}


def _figure(figure: Figure, kinds: dict[str, bytes]) -> str:
    name, title = escape(figure.name), escape(figure.title)
    address = {
        kind: f"data:{MEDIA_TYPES[kind]};base64,{base64.b64encode(data).decode()}"
        for kind, data in kinds.items()
    }
    links = " ".join(
        f'<a download="{name}.{kind}" href="{address[kind]}">{kind.upper()}</a>' for kind in ("pdf", "csv")
    )
    return (
        f'<figure id="{name}"><h3>{title}</h3><img alt="{title}" src="{address["svg"]}">'
        f"<figcaption>{escape(figure.caption)} {links}</figcaption></figure>"
    )


def _table(rows: list[dict[str, Any]]) -> str:
    if not rows:
        return ""
    head = "".join(f"<th>{escape(key)}</th>" for key in rows[0])
    body = "".join(
        "<tr>" + "".join(f"<td>{_text(cell)}</td>" for cell in row.values()) + "</tr>" for row in rows
    )
    return f'<div class="wide"><table><tr>{head}</tr>{body}</table></div>'


def _text(text: str) -> str:
    return escape(text).replace(" +- ", " &plusmn; ")


def _write(path: Path, data: bytes) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
