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

_MEMBERSHIP = Path("/proc/self/cgroup")  # Each line is "number:controllers:group".
_GROUPS = Path("/sys/fs/cgroup")


def _lines(path: Path) -> list[str]:
    """Those of a file, or none if it cannot be read."""
    try:
        return path.read_text(errors="replace").splitlines()
    except OSError:
        return []


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's group, and of all above it. A container may see only the top one, as its own."""
    for line in _lines(_MEMBERSHIP) or ["0::/"]:
        _, controllers, name = line.split(":", 2)
        if not controllers:  # Version 2 has one tree of groups for all controllers.
            top = _GROUPS
        elif controller in controllers.split(","):  # Version 1 has a tree for each.
            top = _GROUPS / controller
        else:
            continue
        group = PurePosixPath(name.lstrip("/"))
        yield top / group
        yield from (top / parent for parent in group.parents)


def _numbers(*paths: Path) -> list[int]:
    """The whole numbers in these files. That leaves out "max" and −1, which mean no limit."""
    numbers = []
    for path in paths:
        for line in _lines(path):
            numbers += [int(word) for word in line.split() if word.isdecimal()]
    return numbers


def _cores_of_the_process() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def available_cores() -> int:
    """How many cores this process may keep busy."""
    limits = [_cores_of_the_process()]
    for group in _groups("cpu"):
        numbers = _numbers(group / "cpu.max") or _numbers(group / "cpu.cfs_quota_us", group / "cpu.cfs_period_us")
        if len(numbers) == 2:
            quota, period = numbers
            limits.append(math.ceil(quota / period))
    return max(min(limits), 1)


def _memory_ulimits() -> list[int]:
    """The limits in bytes that ``ulimit`` has set."""
    try:
        import resource
    except ImportError:  # Windows has none.
        return []
    soft_limits = [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    return [limit for limit in soft_limits if limit > 0]


def available_gigabytes() -> float:
    """The memory that is free, or the tightest limit on this process if that is less."""
    limits = [psutil.virtual_memory().available, *_memory_ulimits()]
    for group in _groups("memory"):
        limits += _numbers(group / "memory.max", group / "memory.high", group / "memory.limit_in_bytes")
    return float(min(limits)) / 1e9


def return_freed_memory() -> None:
    """Hand the memory of freed arrays back to the system.

    Linux's C library keeps that of arrays of up to 32 MB, which a larger array then cannot use.
    """
    with suppress(AttributeError, OSError, TypeError):  # Other systems have no such function.
        ctypes.CDLL(None).malloc_trim(0)
