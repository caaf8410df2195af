"""Refusing work that would not fit in memory, before anything is allocated."""

from __future__ import annotations

import math
import os
import sys
from pathlib import Path

from conicmodel.errors import SolverError

_ALWAYS_FITS = 2**25  # bytes; too little to be worth asking the system about
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory_limit() -> float:
    """Return the most memory that this process may use, in bytes, as far as the system says."""
    limits = [math.inf]
    if sys.platform != "win32":
        import resource

        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    for path in _CONTAINER_LIMITS:
        try:
            limits.append(int(Path(path).read_text(encoding="ascii")))
        except (OSError, ValueError):  # no container, or the word "max"
            continue
    return min(limit for limit in limits if limit > 0)


def fits_in_memory(nbytes: float) -> bool:
    """Tell whether so many bytes may be allocated."""
    return nbytes <= _ALWAYS_FITS or nbytes <= 0.9 * memory_limit()


def require_memory(nbytes: float, what: str, advice: str) -> None:
    """Raise a `SolverError`, with the estimate and the advice, unless `nbytes` fit in memory."""
    if not fits_in_memory(nbytes):
        raise SolverError(
            f"{what} would need about {nbytes / 1e9:,.1f} GB of memory, "
            f"and the limit here is {memory_limit() / 1e9:,.1f} GB. {advice}"
        )
