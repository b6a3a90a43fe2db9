"""The cores and the memory that this process may use. A container's quotas count."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

_CGROUPS = Path("/sys/fs/cgroup")


def cores() -> int:
    """How many cores this process can keep busy. A part of a core counts as one."""
    if hasattr(os, "sched_getaffinity"):
        available = len(os.sched_getaffinity(0))
    else:
        available = os.cpu_count() or 1
    return math.ceil(min(available, core_quota()))


@cache
def core_quota(root: Path = _CGROUPS) -> float:
    """The cores that control groups allow, or infinity. Both versions give a quota and a period."""
    version_2 = _group_settings(root, "cpu.max")
    version_1 = _group_settings(root / "cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us")
    quotas = [quota / period for quota, period in (*version_2, *version_1) if quota > 0]
    return min(quotas, default=math.inf)


@cache
def memory() -> float:
    """The bytes that this process may use, or infinity where the system does not say."""
    version_2 = _group_settings(_CGROUPS, "memory.max")
    version_1 = _group_settings(_CGROUPS / "memory", "memory.limit_in_bytes")
    limits = [limit for (limit,) in (*version_2, *version_1)]
    with suppress(AttributeError, ValueError, OSError):  # not every system has these figures
        physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
        limits.append(physical)
    return min((limit for limit in limits if limit > 0), default=math.inf)


def _group_settings(root: Path, *file_names: str) -> Iterator[list[int]]:
    """The numbers in these files, as one list for each control group that sets them."""
    for folder in _group_folders(root):
        with suppress(OSError, ValueError):  # a file is absent, or says "max"
            texts = [(folder / name).read_text() for name in file_names]
            yield [int(word) for text in texts for word in text.split()]


def _group_folders(root: Path) -> set[Path]:
    """The folders of this process's control groups, and of each group above them."""
    folders = {root}
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            *_, path = line.split(":", 2)  # a line reads "number:controllers:path"
            group = Path(path.lstrip("/"))
            folders.add(root / group)
            folders.update(root / parent for parent in group.parents)
    return folders
