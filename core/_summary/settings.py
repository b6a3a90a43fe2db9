"""A summary's parameters, and the sizes that follow from them and from the width of its rows."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .._kernels.machine import memory
from .._rows.parameters import (
    checked_clusters,
    checked_fraction,
    checked_metric,
    positive_number,
    whole_number,
)
from .._rows.values import MAX_FEATURES

_MIB = 2**20
_PANES = 8
_SAMPLED_ROW_BYTES = 21  # beside one for each value
_SPARSE_VALUES = 2**18  # in a chunk. The sample has twice as many.
MAX_SPARSE_CLUSTERS = 2000


class Quota(NamedTuple):
    """How many seeds each round draws at most, and how many representatives may come of them."""

    near: int
    far: int
    cells: int
    terms: int = 0  # the non-zeros that a sparse representative keeps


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
    window: float | None = None
    metric: str = "euclidean"  # or "cosine"
    timed: bool = False  # whether the half-life or the window is in seconds, and not in rows
    auto_units: bool = False  # whether rows are measured in `Units` that follow the stream
    exact_sample: bool = False  # whether sampled dense rows are kept as they are, and not coded
    small: bool = False  # whether to hold fewer rows, because the summary is solved often
    dense_only: bool = False  # whether rows are never held in the sparse form

    @classmethod
    def checked(
        cls,
        n_clusters: Any,
        outlier_fraction: Any,
        size: Any = None,
        half_life: Any = None,
        window: Any = None,
        metric: str = "euclidean",
    ) -> Settings:
        k, share = checked_clusters(n_clusters), checked_fraction(outlier_fraction)
        size = None if size is None else whole_number("size", size, max(8 * k, 16))
        if half_life is not None and window is not None:
            raise ValueError("give half_life or window, not both")
        name, span = ("window", window) if half_life is None else ("half_life", half_life)
        if timed := isinstance(span, timedelta | np.timedelta64):
            span = positive_number(name, float(np.timedelta64(span, "us") / np.timedelta64(1, "s")))
        elif span is not None:
            span = whole_number(name, span, 1) if name == "window" else positive_number(name, span)
        return cls(k, share, size, **{name: span}, metric=checked_metric(metric), timed=timed)

    def for_detection(self) -> Settings:
        """The same, as a detector holds its rows."""
        return replace(self, auto_units=True, exact_sample=True, small=True, dense_only=True)

    def arguments(self) -> dict[str, Any]:
        """What `checked` would make these settings from."""
        return {
            "n_clusters": self.n_clusters,
            "outlier_fraction": self.outlier_fraction,
            "size": self.size,
            "half_life": self._as_given(self.half_life),
            "window": self._as_given(self.window),
            "metric": self.metric,
        }

    def _as_given(self, span: float | None) -> float | timedelta | None:
        if span is not None and self.timed:
            return timedelta(seconds=span)
        return span

    def differences(self, other: Settings) -> list[str]:
        own, theirs = self.arguments(), other.arguments()
        return [
            f"{name} is {own[name]} and {theirs[name]}" for name in own if own[name] != theirs[name]
        ]

    @property
    def forgets(self) -> bool:
        return self.half_life is not None or self.window is not None

    @property
    def pane(self) -> float | None:
        """A window forgets this many rows, or seconds, at a time."""
        if self.window is None:
            return None
        return self.window / _PANES if self.timed else math.ceil(self.window / _PANES)

    def pane_ends(self, times: Any) -> Any:
        """When the panes close that hold these times."""
        return 0 * times if self.pane is None else np.ceil(times / self.pane) * self.pane

    def fading(self, ages: Any) -> Any:
        """The share of its weight that a row keeps, at these ages."""
        return 1.0 if self.half_life is None else np.exp2(-ages / self.half_life)

    @lru_cache(maxsize=256)  # noqa: B019 - settings are tiny
    def limits(self, width: int, sparse: bool = False) -> Limits:
        """The sizes are in bytes at heart, so wide rows get fewer places.

        The `width` of sparse rows is about their count of non-zeros.
        """
        k, terms = self.n_clusters, max(256, 4 * width) * sparse
        fitting = 16 * _MIB // (8 * max(terms, width, 1))
        least = max(min(32 * k + 256, fitting), 8 * k + 16)
        size = self.size or max(min(2048 if sparse or self.small else 8192, fitting), least)
        if sparse:
            chunk = min(32 * size, max(_SPARSE_VALUES // width, size))
            sample = max(min(2 * _SPARSE_VALUES // width, 1024 * k), 32 * k, 2048)
        elif self.small:
            chunk, sample = 4 * size, 2 * size
        else:
            chunk = min(32 * size, max(2 ** int(math.log2(fitting)), 2 * size))
            room = min(36 * size * (width + 1), max(28 * _MIB, 10 * size * width))
            sample = min(room // (width + _SAMPLED_ROW_BYTES), max(3 * size, 1024 * k))
        if self.timed:
            chunk = min(chunk, 2 * size)
        elif self.half_life is not None:
            chunk = min(chunk, max(math.ceil(4 * self.half_life), 4096))
        if self.window is not None:
            size, sample = max(size // _PANES, min(size, least)), max(sample // _PANES, 16)
        seeds = k + min(k // 4, 8) + 4
        quota = _quota(seeds, 4 * seeds, max(size // 4, min(size // 2, 16 * seeds)))
        return Limits(chunk, size, sample, min(sample, 3 * size), quota._replace(terms=terms))

    def check_room(self, width: int) -> None:
        """Refuse dense rows at once, if a long stream of them would exhaust the memory."""
        limits, n_panes = self.limits(width), 1 if self.window is None else _PANES + 1
        needed = width * (8 * limits.chunk + 2 * n_panes * (8 * limits.size + limits.sample))
        if needed > memory():
            raise ValueError(
                f"{self.n_clusters:,} clusters of {width:,} features need about "
                f"{needed / 1e9:.1f} GB, and there are {memory() / 1e9:.1f} GB: use fewer of either"
            )

    def check_sparse(self) -> None:
        if self.dense_only:
            raise ValueError(
                f"a detector takes at most {MAX_FEATURES:,} features: for more, use RobustKMeans"
            )
        if self.n_clusters > MAX_SPARSE_CLUSTERS:
            raise ValueError(f"sparse rows allow at most {MAX_SPARSE_CLUSTERS:,} clusters")


def _quota(near: int, far: int, cells: int) -> Quota:
    """Leave room for three rings around each seed of the first round, and then for far cells."""
    near = max(1, min(near, cells // 6))
    return Quota(near, max(1, min(far, cells // 4 - near)), cells)
