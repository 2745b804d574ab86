from pathlib import Path
from typing import Any

import click

from lqcd_trace.cli.lists import list_option


@click.command("replay")
@click.argument("paths", metavar="RESULTS.h5...", nargs=-1, required=True, type=click.Path(path_type=Path))
@list_option("--deflate", click.INT, "K,K", "Deflation sizes.")
@list_option("--probes", click.INT, "S,S", "Numbers of probing vectors.")
@click.option("--samples", type=int, metavar="N", help="Only the first N samples of each field.")
@list_option("--gamma", click.STRING, "G,G", "Numbers from 0 to 15, or names such as g5 and gzg5.")
@click.option("--momentum", multiple=True, metavar="X,Y,Z", help="May be repeated.")
@list_option("--displacement", click.STRING, "PATH", "Such as 0, +z or +x-y.")
@click.option(
    "--symmetrise", "--symmetrize", is_flag=True, help="Average local loops with their g5 conjugates."
)
@click.option("--bin", "bin_size", default=1, metavar="B", help="Fields in a jackknife bin of an ensemble.")
@click.option("--by-time", is_flag=True, help="Show the time slices in the table too.")
@click.option("--verify", is_flag=True, help="Check all checksums of the files, not only of the parts read.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@click.option("--csv", "as_csv", is_flag=True, help="Print a row for each estimate and time slice.")
def command(
    paths: tuple[Path, ...], by_time: bool, verify: bool, as_json: bool, as_csv: bool, **choices: Any
) -> None:
    """Estimate again from results files alone. What is not given is as in the run.

    Files of one gauge field are merged as further samples; files of different fields give the ensemble mean.
    """
    from lqcd_trace.analysis.replay import replay
    from lqcd_trace.analysis.tables import rows, table
    from lqcd_trace.analysis.text import to_csv, to_json
    from lqcd_trace.results.reader import Results

    if as_json and as_csv:
        raise click.UsageError("choose one of --json and --csv")
    for path in paths if verify else ():
        with Results(path) as results:
            results.verify()
    result = replay(paths, **choices)
    if as_csv:
        print(to_csv(list(rows(result))), end="")
    else:
        print(to_json(result) if as_json else table(result, by_time))
