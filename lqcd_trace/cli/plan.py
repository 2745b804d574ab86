"""`plan`: what a run will need, before the queue is asked for it."""

import json
import logging
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click
from rich.filesize import decimal as readable

from lqcd_trace import config
from lqcd_trace.cli.options import run_file_arguments


@click.command()
@run_file_arguments
@click.option(
    "--ranks", type=click.IntRange(min=1), default=1, show_default=True, help="MPI ranks of the job."
)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object, with sizes in bytes.")
def command(path: Path, overrides: tuple[str, ...], ranks: int, as_json: bool) -> None:
    """Tell the process grid, multigrid levels, memory, disk and solves of a run. Needs no MPI."""
    summary = _summary(config.load(path, overrides).jobs(), ranks)
    print(json.dumps(summary) if as_json else _text(summary))


def _summary(jobs: list[config.JobConfig], ranks: int) -> dict[str, Any]:
    """Of the job that needs the most memory, with totals over all jobs."""
    from lqcd_trace.plan import extents_of, make_plan

    extents = {gauge: extents_of(job) for gauge, job in {job.gauge: job for job in jobs}.items()}
    piloted = jobs[0].needs_pilot
    if piloted:
        logging.getLogger("lqcd_trace").warning(
            "these are the least figures: the pilot of method: auto adds vectors as far as they pay and fit"
        )
    plans = [make_plan(job, extents[job.gauge], ranks) for job in jobs]
    job, plan = max(zip(jobs, plans, strict=True), key=lambda pair: pair[1].memory_per_rank)
    modes = [each.disk.get(owner.modes_path, 0) for owner, each in zip(jobs, plans, strict=True)]
    results = sum(each.disk[owner.output] for owner, each in zip(jobs, plans, strict=True))
    return {
        "jobs": len(jobs),
        "ranks": ranks,
        "extents": plan.extents,
        "grid": plan.grid,
        "local_extents": plan.local_extents,
        "multigrid": asdict(plan.multigrid),
        "memory_per_rank": plan.memory_per_rank,
        "memory_parts": plan.memory,
        "results_file": plan.disk[job.output],
        "deflation_file": plan.disk.get(job.modes_path, 0),
        # A checkpoint of the vectors is deleted before the next job begins.
        "disk": results + (sum(modes) if job.deflation.file else max(modes)),
        "solves": sum(each.solves for each in plans),
        "solves_are": "exact"
        if not job.noise.target_error
        else "at most"
        if job.noise.samples and not piloted
        else "at least",
    }


def _text(summary: dict[str, Any]) -> str:
    def shape(extents: tuple[int, ...]) -> str:
        return "x".join(map(str, extents))

    levels = zip(summary["multigrid"]["blocks"], summary["multigrid"]["vectors"], strict=True)
    parts = ", ".join(f"{use} {readable(size)}" for use, size in summary["memory_parts"].items() if size)
    of_all = f" for {summary['jobs']} jobs" if summary["jobs"] > 1 else ""
    rows = {
        "lattice": shape(summary["extents"]),
        "process grid": f"{shape(summary['grid'])}, with {shape(summary['local_extents'])} on each rank",
        "multigrid": ", then ".join(f"blocks {shape(block)} with {count} vectors" for block, count in levels),
        "memory a rank": f"{readable(summary['memory_per_rank'])} ({parts})",
        "memory in all": readable(summary["ranks"] * summary["memory_per_rank"]),
        "results file": readable(summary["results_file"]),
        "deflation file": readable(summary["deflation_file"]) if summary["deflation_file"] else "none",
        "disk in all": readable(summary["disk"]) + of_all,
        "solves": f"{summary['solves_are']} {summary['solves']:,}{of_all}".removeprefix("exact "),
    }
    return "\n".join(f"{name:16}{value}" for name, value in rows.items())
