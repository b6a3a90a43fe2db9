"""A summary's parameters, and the sizes that follow from them and from the width of its rows."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields
from functools import lru_cache
from typing import Any, NamedTuple

from .._rows.parameters import checked_clusters, checked_fraction, positive_number, whole_number
from .reduction import Quota

_MIB = 2**20
_PANES = 8


class Limits(NamedTuple):
    chunk: int  # rows that are summarised together
    size: int  # representatives, in each pane
    sample: int  # sampled rows after thinning, in each pane; it may grow by half before the next
    of_chunk: Quota
    of_stack: Quota


@dataclass(frozen=True)
class Settings:
    """Two summaries can merge if they agree on all of these."""

    n_clusters: int
    outlier_fraction: float
    size: int | None = None
    half_life: float | None = None
    window: int | None = None

    @classmethod
    def checked(
        cls, n_clusters: Any, outlier_fraction: Any, size: Any, half_life: Any, window: Any
    ) -> Settings:
        k = checked_clusters(n_clusters)
        if half_life is not None and window is not None:
            raise ValueError("give half_life or window, not both")
        return cls(
            k,
            checked_fraction(outlier_fraction),
            None if size is None else whole_number("size", size, max(8 * k, 16)),
            None if half_life is None else positive_number("half_life", half_life),
            None if window is None else whole_number("window", window, 1),
        )

    def differences(self, other: Settings) -> list[str]:
        pairs = ((f.name, getattr(self, f.name), getattr(other, f.name)) for f in fields(self))
        return [f"{name} is {own} and {theirs}" for name, own, theirs in pairs if own != theirs]

    @property
    def forgets(self) -> bool:
        return self.half_life is not None or self.window is not None

    @property
    def pane(self) -> int | None:
        """A window forgets this many rows at a time."""
        return None if self.window is None else math.ceil(self.window / _PANES)

    @lru_cache(maxsize=256)  # noqa: B019 - settings are tiny
    def limits(self, width: int) -> Limits:
        """The sizes are in bytes at heart, so wide rows get fewer places."""
        per_mib, least = _MIB / (8 * max(width, 1)), 32 * self.n_clusters + 256
        size = self.size or max(min(8192, int(16 * per_mib)), least)
        chunk = min(32 * size, max(int(32 * per_mib), 96 * self.n_clusters, size))
        sample = min(3 * size, max(int(16 * per_mib), size))
        if self.half_life is not None:
            chunk = min(chunk, max(math.ceil(4 * self.half_life), 4096))
        if self.window is not None:
            size, sample = max(size // _PANES, min(size, least)), max(sample // _PANES, 16)
        seeds = self.n_clusters * 3 // 2 + 12
        cells = max(size // 4, min(size // 2, 16 * seeds))
        return Limits(
            chunk,
            size,
            sample,
            _quota(seeds, 4 * seeds, cells, self.n_clusters),
            _quota(4 * seeds, 4 * seeds, cells, self.n_clusters),
        )


def _quota(near: int, far: int, cells: int, least: int) -> Quota:
    """Leave room for two rings around every seed, in each round."""
    near = max(1, min(near, cells // 6))
    return Quota(near, max(1, min(far, cells // 4 - near)), cells, least)
