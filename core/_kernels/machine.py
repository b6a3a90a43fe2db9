"""The cores and the memory that this process may use. A container's quotas count."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

_CGROUPS = Path("/sys/fs/cgroup")


def cores() -> int:
    own = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(own or 1, core_quota()))


@cache
def core_quota(root: Path = _CGROUPS) -> float:
    """By version 2 of control groups, or by version 1. Either has a quota and its period."""
    pairs = [
        *_numbers(root, "cpu.max"),
        *_numbers(root / "cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us"),
    ]
    return min((quota / period for quota, period in pairs if quota > 0), default=math.inf)


@cache
def memory() -> float:
    """In bytes, and infinite where the system does not say."""
    limits = [
        *_numbers(_CGROUPS, "memory.max"),
        *_numbers(_CGROUPS / "memory", "memory.limit_in_bytes"),
    ]
    with suppress(AttributeError, ValueError, OSError):
        limits.append([os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")])
    return min((limit for (limit,) in limits if limit > 0), default=math.inf)


def _numbers(root: Path, *names: str) -> Iterator[list[int]]:
    """The numbers in these files, for this process's control group and each one above it."""
    groups = {root}
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            own = Path(line.split(":", 2)[-1].lstrip("/"))
            groups |= {root / folder for folder in (own, *own.parents)}
    for group in groups:
        with suppress(OSError, ValueError):  # absent, or "max"
            yield [int(word) for name in names for word in (group / name).read_text().split()]
