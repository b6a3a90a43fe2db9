"""A summary's parameters. The sizes that follow from them are in `limits`."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any

import numpy as np

from .._kernels.machine import memory
from .._rows.parameters import (
    asks_for_units,
    checked_clusters,
    checked_fraction,
    checked_metric,
    checked_missing,
    positive_number,
    whole_number,
)
from .._rows.values import MAX_FEATURES

# A window forgets one pane at a time, so it holds up to a pane too much. More panes would make it
# sharper, but each needs representatives of its own for every cluster.
N_PANES = 8

# Ward's rule needs dense coordinates for sparse seeds, and those take time in the cube of k.
MAX_SPARSE_CLUSTERS = 2000

# The least `size` that may be given. With less, a quota has too few cells for its seeds' rings.
_LEAST_SIZE_FOR_A_CLUSTER = 8
_LEAST_SIZE = 16

# The share of the rows that may be wild without widening a unit. For a model it is a little above
# the outlier share, as no larger mode can be trimmed, and so none may take over the cost. The floor
# allows for glitches that the user did not expect.
_WILD_SHARE_OVER_OUTLIERS = 1.5
_LEAST_WILD_SHARE = 0.03
_MOST_WILD_SHARE = 0.4
# For a detector, any mode that is small enough to be flagged should stand far out.
_DETECTOR_WILD_SHARE = 0.25


@dataclass(frozen=True)
class Settings:
    """Two summaries can merge if they agree on all of these."""

    n_clusters: int
    outlier_fraction: float
    size: int | None = None  # the most representatives, or None to let `limits` choose
    half_life: float | None = None
    window: float | None = None
    metric: str = "euclidean"  # or "cosine"
    timed: bool = False  # whether the half-life or the window is in seconds, and not in rows
    missing: str | None = None  # as in `Features`
    wild_share: float = _LEAST_WILD_SHARE  # as in `Units.of`
    auto_units: bool = False  # whether rows are measured in `Units` that follow the stream
    exact_sample: bool = False  # whether sampled dense rows are kept as they are, and not coded
    small: bool = False  # whether to hold fewer rows, which is enough for a detector, and quicker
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
        scales: Any = None,
        missing: Any = None,
    ) -> Settings:
        """The settings from a user's parameters. A bad one raises."""
        n_clusters = checked_clusters(n_clusters)
        outlier_fraction = checked_fraction(outlier_fraction)
        if size is not None:
            least_size = max(_LEAST_SIZE_FOR_A_CLUSTER * n_clusters, _LEAST_SIZE)
            size = whole_number("size", size, least_size)
        if half_life is not None and window is not None:
            raise ValueError("give half_life or window, not both")
        timed = _is_duration(half_life) or _is_duration(window)
        half_life = _checked_half_life(half_life)
        window = _checked_window(window)
        metric = checked_metric(metric)
        missing = checked_missing(missing)
        auto_units = asks_for_units(scales)
        if metric == "cosine" and auto_units:
            raise ValueError(
                "scales='auto' does not go with the metric 'cosine', which has no units"
            )
        if metric == "cosine" and missing:
            raise ValueError(
                "missing does not go with the metric 'cosine': a gap hides a row's angle"
            )
        wild_share = _WILD_SHARE_OVER_OUTLIERS * outlier_fraction
        # A view needs the sampled rows as they came, and it fills in a sparse row's zeros.
        has_views = auto_units or missing is not None
        return cls(
            n_clusters=n_clusters,
            outlier_fraction=outlier_fraction,
            size=size,
            half_life=half_life,
            window=window,
            metric=metric,
            timed=timed,
            missing=missing,
            wild_share=min(max(wild_share, _LEAST_WILD_SHARE), _MOST_WILD_SHARE),
            auto_units=auto_units,
            exact_sample=has_views,
            dense_only=has_views,
        )

    def for_detection(self) -> Settings:
        """The same, as a detector holds its rows."""
        return replace(
            self,
            wild_share=_DETECTOR_WILD_SHARE,
            auto_units=True,
            exact_sample=True,
            small=True,
            dense_only=True,
        )

    def arguments(self) -> dict[str, Any]:
        """What `checked` would make these settings from."""
        return {
            "n_clusters": self.n_clusters,
            "outlier_fraction": self.outlier_fraction,
            "size": self.size,
            "half_life": self._as_given(self.half_life),
            "window": self._as_given(self.window),
            "metric": self.metric,
            "scales": "auto" if self.auto_units else None,
            "missing": self.missing,
        }

    def _as_given(self, span: float | None) -> float | timedelta | None:
        if span is not None and self.timed:
            return timedelta(seconds=span)
        return span

    def differences(self, other: Settings) -> list[str]:
        """A phrase for each parameter on which the two disagree."""
        ours = self.arguments()
        theirs = other.arguments()
        differing = [name for name in ours if ours[name] != theirs[name]]
        return [f"{name} is {ours[name]} and {theirs[name]}" for name in differing]

    @property
    def has_views(self) -> bool:
        """Whether the kernels see its rows through a `View`."""
        return self.auto_units or self.missing is not None

    @property
    def span(self) -> float:
        """The half-life or the window, and infinity if nothing is forgotten."""
        return self.half_life or self.window or math.inf

    def memory(self, n_rows: int, weight: float) -> float:
        """About how many of the latest rows count, of so many that now weigh so much."""
        return min(weight if self.timed else self.span, n_rows)

    @property
    def forgets(self) -> bool:
        return self.half_life is not None or self.window is not None

    @property
    def pane(self) -> float | None:
        """A window forgets this many rows, or seconds, at a time."""
        if self.window is None:
            return None
        if self.timed:
            return self.window / N_PANES
        return math.ceil(self.window / N_PANES)

    def pane_ends(self, times: Any) -> Any:
        """When the panes close that hold these times. With no window, all share the pane 0."""
        pane = self.pane
        if pane is None:
            return 0 * times
        return np.ceil(times / pane) * pane

    def fading(self, ages: Any) -> Any:
        """The share of its weight that a row keeps, at these ages."""
        if self.half_life is None:
            return 1.0
        return np.exp2(-ages / self.half_life)

    def check_memory(self, width: int, n_bytes: int) -> None:
        """Refuse dense rows at once, if the machine lacks the `n_bytes` that they will need."""
        if n_bytes > memory():
            raise ValueError(
                f"{self.n_clusters:,} clusters of {width:,} features need about "
                f"{n_bytes / 1e9:.1f} GB, and there are {memory() / 1e9:.1f} GB: "
                "use fewer of either"
            )

    def check_sparse(self) -> None:
        """Refuse sparse rows, if these settings cannot hold them."""
        if self.dense_only:
            raise ValueError(
                f"a detector, scales='auto' and missing take at most {MAX_FEATURES:,} features: "
                "for more, use RobustKMeans without those options"
            )
        if self.n_clusters > MAX_SPARSE_CLUSTERS:
            raise ValueError(f"sparse rows allow at most {MAX_SPARSE_CLUSTERS:,} clusters")


def _checked_half_life(half_life: Any) -> float | None:
    """In seconds or in rows."""
    if half_life is None:
        return None
    if _is_duration(half_life):
        return positive_number("half_life", _seconds(half_life))
    return positive_number("half_life", half_life)


def _checked_window(window: Any) -> float | None:
    """In seconds, or in whole rows."""
    if window is None:
        return None
    if _is_duration(window):
        return positive_number("window", _seconds(window))
    return whole_number("window", window, 1)


def _is_duration(span: Any) -> bool:
    return isinstance(span, timedelta | np.timedelta64)


def _seconds(duration: timedelta | np.timedelta64) -> float:
    return float(np.timedelta64(duration, "us") / np.timedelta64(1, "s"))
