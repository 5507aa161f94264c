"""Refusing a program before it is built, if it would not fit in the memory that this process may use."""

from __future__ import annotations

import contextlib
import functools
import math
import os
from pathlib import Path

PLENTY = 4e9
"""The bytes that the largest program of each kind takes. With less memory, each limit shrinks in proportion."""

_GROUPS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"


@functools.cache
def memory() -> float:
    """The least of the machine's memory, a container's share of it, and the process's own caps."""
    found = [math.inf]
    with contextlib.suppress(ImportError, OSError, ValueError):
        import resource

        found.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        found += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    for file in _GROUPS:
        with contextlib.suppress(OSError, ValueError):
            found.append(int(Path(file).read_text()))
    return min(size for size in found if size > 0)


def too_large(nonzeros: float, most: float) -> str:
    """Why a program does not fit, to follow the words "would have", or nothing if it does."""
    if nonzeros <= (most := most * min(1.0, memory() / PLENTY)):
        return ""
    within = f" in {memory() / 1e9:.1f} GB of memory" * (memory() < PLENTY)
    return f"about {nonzeros:.1e} nonzeros, and {most:.1e} is the most that fits{within}"
