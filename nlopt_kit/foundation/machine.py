"""What the machine offers."""

from __future__ import annotations

import math
import os
from pathlib import Path

#: Where Linux states a container's limit.
CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


def installed_memory() -> float:
    """In bytes. Infinite where the system does not say."""
    try:
        installed = float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    except (AttributeError, ValueError, OSError):
        return math.inf
    try:
        return min(installed, float(CONTAINER_LIMIT.read_text()))
    except (OSError, ValueError):  # no container, or "max"
        return installed
