"""How much memory and disk this process can have. Memory limits are known only on Linux."""

import re
from pathlib import Path


def _kilobytes(file: Path, key: str) -> int | None:
    """In bytes."""
    found = re.search(rf"^{key}:\s*(\d+) kB", _read(file), re.MULTILINE)
    return int(found[1]) * 1024 if found else None


def _read(file: Path) -> str:
    try:
        return file.read_text()
    except OSError:
        return ""


def available_memory() -> int | None:
    return _kilobytes(Path("/proc/meminfo"), "MemAvailable")


def resident_memory() -> int:
    return _kilobytes(Path("/proc/self/status"), "VmRSS") or 0


def cgroup_limits(root: Path = Path("/")) -> dict[str, int]:
    """The memory limits of this process's control group and of those above it, by the file that sets each."""
    limits = {}
    for line in _read(root / "proc/self/cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers:
            mount, name = "sys/fs/cgroup", "memory.max"
        elif "memory" in controllers.split(","):
            mount, name = "sys/fs/cgroup/memory", "memory.limit_in_bytes"
        else:
            continue
        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents):
            file = root / mount / folder / name
            if (limit := _read(file).strip()).isdecimal():
                limits[str(file)] = int(limit)
    return limits


def existing_folder(file: Path) -> Path:
    """The nearest folder above a file that may not have been made yet."""
    return next(folder for folder in file.resolve().parents if folder.exists())
