"""How many cores, and how much memory, a run may take here.

A container or a batch system sets its limits in Linux's control groups. They nest, and the tightest one holds.
"""

import ctypes
import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil

_MEMBERSHIP, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def _lines(path: Path) -> list[str]:
    try:
        return path.read_text(errors="replace").splitlines()
    except OSError:
        return []


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's group, and of all above it. A container may see only the top one, as its own."""
    for _, controllers, name in (line.split(":", 2) for line in _lines(_MEMBERSHIP) or ["0::/"]):
        # Version 1 has a tree of groups for each controller, and version 2 one for all.
        if not controllers or controller in controllers.split(","):
            top, own = _GROUPS / controller if controllers else _GROUPS, PurePosixPath(name.lstrip("/"))
            yield from (top / group for group in (own, *own.parents))


def _numbers(*paths: Path) -> list[int]:
    """The positive ones. No limit is written as "max" or −1."""
    return [int(word) for path in paths for line in _lines(path) for word in line.split() if word.isdecimal()]


def available_cores() -> int:
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    for group in _groups("cpu"):
        numbers = _numbers(group / "cpu.max") or _numbers(group / "cpu.cfs_quota_us", group / "cpu.cfs_period_us")
        if len(numbers) == 2:
            quota, period = numbers
            limits.append(math.ceil(quota / period))
    return max(min(limits), 1)


def available_gigabytes() -> float:
    limits = [psutil.virtual_memory().available]
    for group in _groups("memory"):
        limits += _numbers(group / "memory.max", group / "memory.high", group / "memory.limit_in_bytes")
    with suppress(ImportError):
        import resource

        limits += [
            limit for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA) if (limit := resource.getrlimit(kind)[0]) > 0
        ]
    return float(min(limits)) / 1e9


def return_freed_memory() -> None:
    """Linux's C library keeps the memory of freed arrays of up to 32 MB, which a larger array cannot use."""
    with suppress(AttributeError, OSError, TypeError):  # Other systems have no such function.
        ctypes.CDLL(None).malloc_trim(0)
