"""Refusing at once what could never fit in memory."""

import contextlib
import math
import os
import sys
from functools import cache
from pathlib import Path

from fvhyst.errors import InputError

# Where Linux states the limit of a container, in the two versions of its control groups.
_CONTAINERS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def require_memory(needed: float, what: str, remedy: str = "Use fewer cells.") -> None:
    """Raise if `what`, the subject of a sentence, needs more bytes than this process can have."""
    if needed > (limit := _memory()):
        raise InputError(
            f"{what} needs about {needed / 1e9:,.1f} GB of memory, but there are only "
            f"{limit / 1e9:,.1f} GB. {remedy}"
        )


@cache
def _memory() -> float:
    """All the memory that there is, however much is free now: only the hopeless is refused."""
    if sys.platform == "win32":
        return math.inf
    import resource

    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    for path in _CONTAINERS:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min((limit for limit in limits if limit > 0), default=math.inf)
