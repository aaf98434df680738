"""The cores and the memory that this process may use, container and batch-job limits included.

docs/development.md defines block and task.
"""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from sapit_fec.base.errors import SapitError, warn_user

PROCESS_BYTES = 250_000_000
"""What a worker needs before it simulates: Python, NumPy, numba and the compiled kernels."""


def available_cores(root: Path = Path("/")) -> int:
    """The cores that this process can keep busy."""
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    for folder in _cgroups(root, "cpu"):
        quota = _numbers(folder / "cpu.max") or [
            *_numbers(folder / "cpu.cfs_quota_us"),
            *_numbers(folder / "cpu.cfs_period_us"),
        ]
        if len(quota) == 2 and quota[0] > 0:
            cores = min(cores, math.ceil(quota[0] / quota[1]))
    return cores


def available_memory(root: Path = Path("/")) -> float:
    """The bytes that a run can take without swapping or being killed; infinity if unknown."""
    limits = [_field(root / "proc/meminfo", "MemAvailable:") * 1024 or _installed_memory()]
    for folder in _cgroups(root, "memory"):
        limit = _numbers(folder / "memory.max") or _numbers(folder / "memory.limit_in_bytes")
        if limit:
            # Only anonymous memory counts as used, since the system can reclaim the page cache.
            used = max(_field(folder / "memory.stat", name) for name in ("anon", "total_rss"))
            limits.append(limit[0] - used)
    return min(limits)


def choose_workers(requested: int | None, task_bytes: int) -> int:
    """The number of local workers: those requested, or one for each core if they fit."""
    per_worker, free = task_bytes + PROCESS_BYTES, available_memory()
    check_fits(task_bytes, free, "this machine")
    if requested is None:
        cores = available_cores()
        workers = int(min(cores, free / per_worker))
        if workers < cores:
            warn_user(
                f"Using {workers} of {cores} cores: a worker needs about {gigabytes(per_worker)} "
                f"and {gigabytes(free)} is free."
            )
        return workers
    if requested * per_worker > free:
        raise SapitError(
            f"{requested} workers need about {gigabytes(requested * per_worker)} of memory and "
            f"{gigabytes(free)} is free. Use at most {int(free / per_worker)}."
        )
    return requested


def check_fits(task_bytes: int, free: float, where: str) -> None:
    """Refuse a task that does not fit in `free` bytes. `where` is such as "this machine"."""
    if task_bytes + PROCESS_BYTES > free:
        raise SapitError(
            f"One block needs about {gigabytes(task_bytes + PROCESS_BYTES)} of memory and {where} "
            f"has {gigabytes(free)} free. Use fewer sub-blocks, slots, antennas or elements, or a "
            "shorter code."
        )


def gigabytes(size: float) -> str:
    return f"{size / 1e9:,.1f} GB"


def _cgroups(root: Path, controller: str) -> Iterator[Path]:
    """The folders of this process's control group and of its ancestors, version 1 or 2."""
    for line in _text(root / "proc/self/cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            path = Path(group.lstrip("/"))
            for folder in (path, *path.parents):
                yield root / "sys/fs/cgroup" / (controller if controllers else "") / folder


def _installed_memory() -> float:
    with suppress(AttributeError, ValueError, OSError):
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return math.inf


def _field(path: Path, name: str) -> int:
    rows = (line.split() for line in _text(path).splitlines())
    return next((int(row[1]) for row in rows if row[:1] == [name]), 0)


def _numbers(path: Path) -> list[int]:
    """The numbers in a file; none if it is absent or says "max"."""
    with suppress(ValueError):
        return [int(word) for word in _text(path).split()]
    return []


def _text(path: Path) -> str:
    with suppress(OSError):
        return path.read_text()
    return ""
