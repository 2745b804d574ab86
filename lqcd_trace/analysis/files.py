"""Sorting results files by gauge field, and refusing those that do not belong together."""

import logging
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from lqcd_trace.errors import InputError
from lqcd_trace.results.reader import Results
from lqcd_trace.results.record import Record

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]
Records = dict[Path, Record]

log = logging.getLogger("lqcd_trace")


def records_by_field(paths: Paths) -> list[Records]:
    """In the order of the files' names with numbers read as numbers, which is that of a Markov chain."""
    given = [Path(paths)] if isinstance(paths, str | os.PathLike) else map(Path, paths)
    records = {}
    for path in sorted({path.resolve(): path for path in given}.values(), key=_by_number):
        with Results(path) as results:
            records[path] = results.record
        for warning in results.record.warnings:
            log.warning("%s: %s", path, warning)
        if not results.record.finished:
            log.warning("%s is unfinished; this is what it holds so far", path)
    if not records:
        raise InputError("no results file was given")
    _require_alike({path: _physics(record) for path, record in records.items()}, "cannot be combined")

    started = {path: record for path, record in records.items() if _has_samples(record)}
    fields: dict[str, Records] = {}
    for path, record in (started or dict([next(iter(records.items()))])).items():
        fields.setdefault(record.gauge_hash, {})[path] = record
    for field in fields.values():
        _require_alike({path: _estimator(record) for path, record in field.items()}, "cannot be merged")
    return list(fields.values())


def seed_of(record: Record) -> int | None:
    """Files of one field with the same seed hold the same noise vectors, as far as both go."""
    return next((level.seed for level in record.levels.values()), None)


def _has_samples(record: Record) -> bool:
    return bool(record.levels) and all(level.samples(level.closings[0]) for level in record.levels.values())


def _by_number(path: Path) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(30), str(path))


def _physics(record: Record) -> dict[str, Any]:
    if record.extents is None:
        return {"extents": None, "matrix": record.gauge_hash}
    operator = dict(record.run_file["operator"])
    # A mass and the kappa that stands for it may differ in the last bits.
    operator["mass"] = round(operator["mass"], 13)
    if not operator["stout"]["steps"]:
        operator["stout"] = {"steps": 0}
    return {"extents": list(record.extents), **dict(_flattened("operator", operator))}


def _estimator(record: Record) -> dict[str, Any]:
    method = {"method": record.run_file.get("method")}
    if len(record.levels) != 1:
        return method
    (level,) = record.levels.values()
    return method | {
        "noise.kind": level.noise,
        "probing.scheme": level.scheme,
        "probing.dilution": level.dilution,
        "colouring": level.sublattices,
    }


def _flattened(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for key, entry in value.items():
            yield from _flattened(f"{name}.{key}", entry)
    else:
        yield name, value


def _require_alike(settings: dict[Path, dict[str, Any]], otherwise: str) -> None:
    (first, expected), *others = settings.items()
    for path, found in others:
        for key in expected | found:
            if expected.get(key) != found.get(key):
                raise InputError(
                    f"{first} and {path} {otherwise}: {key} is {expected.get(key)} in one "
                    f"and {found.get(key)} in the other; replay them separately"
                )
