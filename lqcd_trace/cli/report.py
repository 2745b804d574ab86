from pathlib import Path
from typing import Any

import click


@click.command("report")
@click.argument("results", metavar="RESULTS.h5", type=click.Path(path_type=Path))
@click.option("-o", "--output", default="report.html", show_default=True, type=click.Path(path_type=Path))
@click.option("--gamma", metavar="G", help="The observable's Gamma; by default the run's first.")
@click.option("--momentum", metavar="X,Y,Z", help="Its momentum.")
@click.option("--displacement", metavar="PATH", help="Its displacement.")
@click.option(
    "--target-error", type=float, metavar="E", help="The error to advise for; by default the run's."
)
@click.option("--figures", type=click.Path(path_type=Path), help="A folder for the figures and their data.")
def command(results: Path, output: Path, **choices: Any) -> None:
    """Write one HTML page with the result, advice for the next field, and the figures."""
    from lqcd_trace.analysis.report.page import write_report

    write_report(results, output, **choices)
    print(output)
