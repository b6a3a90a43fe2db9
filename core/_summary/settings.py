"""A summary's parameters, and the sizes that follow from them and from the width of its rows."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields
from functools import lru_cache
from typing import Any, NamedTuple

from .._rows.parameters import checked_clusters, checked_fraction, positive_number, whole_number

_MIB = 2**20
_PANES = 8
SAMPLED_ROW_BYTES = 21  # beside one for each value


class Quota(NamedTuple):
    """How many seeds each round draws at most, and how many representatives may come of them."""

    near: int
    far: int
    cells: int


class Limits(NamedTuple):
    chunk: int  # rows that are summarised together
    size: int  # representatives, in each pane
    sample: int  # sampled rows after thinning, in each pane
    radius_sample: int  # as many of those as the radius needs, which is all that clear clusters do
    quota: Quota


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
        k, per_mib = self.n_clusters, _MIB / (8 * max(width, 1))
        least = max(min(32 * k + 256, int(16 * per_mib)), 8 * k + 16)
        size = self.size or max(min(8192, int(16 * per_mib)), least)
        chunk = min(32 * size, max(2 ** int(math.log2(16 * per_mib)), 2 * size))
        sample_bytes = min(36 * size * (width + 1), max(28 * _MIB, 10 * size * width))
        sample = min(sample_bytes // (width + SAMPLED_ROW_BYTES), max(3 * size, 1024 * k))
        if self.half_life is not None:
            chunk = min(chunk, max(math.ceil(4 * self.half_life), 4096))
        if self.window is not None:
            size, sample = max(size // _PANES, min(size, least)), sample // _PANES
        seeds = k + min(k // 4, 8) + 4
        cells = max(size // 4, min(size // 2, 16 * seeds))
        return Limits(
            chunk,
            size,
            max(sample, 16),
            max(min(sample, 3 * size), 16),
            _quota(seeds, 4 * seeds, cells),
        )


def _quota(near: int, far: int, cells: int) -> Quota:
    """Leave room for three rings around each seed of the first round, and then for far cells."""
    near = max(1, min(near, cells // 6))
    return Quota(near, max(1, min(far, cells // 4 - near)), cells)
