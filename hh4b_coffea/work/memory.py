"""How much memory a run may take on this machine."""

from contextlib import suppress
from pathlib import Path

import psutil

# Where a container or a batch system sets its limit: control groups of version 2, and of version 1.
_GROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_gigabytes() -> float:
    limits = [psutil.virtual_memory().available]
    for path in _GROUP_LIMITS:
        with suppress(OSError, ValueError):  # No such group, or "max".
            limits.append(int(Path(path).read_text()))
    with suppress(ImportError):
        import resource

        limits += [
            limit for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA) if (limit := resource.getrlimit(kind)[0]) > 0
        ]
    return float(min(limits)) / 1e9
