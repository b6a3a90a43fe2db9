"""The river model."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from datetime import timedelta
from typing import Any

from river import base

from trimstream.core import Clustering, Summary
from trimstream.core._seam import LiveClusterer, Row

from .base import Face, shaped_like


class RobustKMeans(Face, base.Clusterer):
    """k-means that outliers cannot break, in one pass and in bounded memory.

    Rows go into a small summary, which is solved when the model is read. The farthest
    `outlier_fraction` of the weight moves no centre, and is labelled -1.

    Parameters
    ----------
    n_clusters
        The number of clusters.
    outlier_fraction
        The share of the rows to leave out as outliers.
    half_life
        Halve a row's weight every this many rows, or after this `timedelta`.
    window
        Keep the last `window` rows, or this `timedelta`, and at most an eighth as many again.
    seed
        Makes every result repeatable.
    size
        The most representatives that the summary keeps.
    scales
        "auto" to measure each feature in a robust unit that follows the stream, or
        `{feature: unit}`. Centres are still given in the original units.
    on_invalid
        "raise" for a `ValueError` on a bad row. "skip" to count it in `n_skipped` instead of
        learning it, and to give it the label -1 and the score 0.
    n_threads
        The default is one for each core. It never changes a result.
    metric
        "euclidean", or "cosine" to cluster the rows' directions.
    init
        Centres to start from, as an array or shaped like `centers`. Label i stays with centre i.
    missing
        "nan" takes NaN and None as gaps, and "absent" takes an absent key as one too. A row with
        gaps is learned and judged by the values that it has.
    time
        The key or column that holds each row's time. It is no feature.

    Examples
    --------
    >>> model = RobustKMeans(n_clusters=2, outlier_fraction=0.2, seed=0)
    >>> for celsius in [20, 21, 22, 80, 82, -9999]:
    ...     model.learn_one({"celsius": celsius})
    >>> sorted(center["celsius"] for center in model.centers.values())
    [21.0, 81.0]
    >>> model.predict_one({"celsius": -9999}), model.score_one({"celsius": 24})
    (-1, 3.0)

    """

    __module__ = "trimstream.streaming"  # for pickles to name
    _LIVE_KIND = LiveClusterer
    _live: LiveClusterer

    n_clusters: int
    outlier_fraction: float
    half_life: float | timedelta | None
    window: int | timedelta | None
    seed: int | None
    size: int | None
    scales: Mapping[Any, float] | str | None
    on_invalid: str
    n_threads: int | None
    metric: str = "euclidean"  # these two defaults serve the pickles of format version 1
    init: Any = None

    def __init__(
        self,
        n_clusters: int = 5,
        outlier_fraction: float = 0.05,
        half_life: float | timedelta | None = None,
        window: int | timedelta | None = None,
        seed: int | None = None,
        *,
        size: int | None = None,
        scales: Mapping[Any, float] | str | None = None,
        on_invalid: str = "raise",
        n_threads: int | None = None,
        metric: str = "euclidean",
        init: Any = None,
        missing: str | None = None,
        time: Hashable | None = None,
    ) -> None:
        self._start(
            n_clusters=n_clusters,
            outlier_fraction=outlier_fraction,
            half_life=half_life,
            window=window,
            seed=seed,
            size=size,
            scales=dict(scales) if isinstance(scales, Mapping) else scales,
            on_invalid=on_invalid,
            n_threads=n_threads,
            metric=metric,
            init=init,
            missing=missing,
            time=time,
        )

    def predict_one(self, x: Row, *, nearest: bool = False, t: Any = None) -> int:
        """The label of the nearest centre; -1 for an outlier, unless `nearest` is set.

        River's evaluation may pass `t`, which has no effect.
        """
        return self._live.predict_one(x, nearest)

    def predict_many(self, X: Any, *, nearest: bool = False) -> Any:
        """The label of each row: an array for an array, and a series for a data frame."""
        batch = self._live.batch_of(X)
        labels = self._live.judge_many(batch, scores=False, nearest=nearest).labels
        return shaped_like(batch, labels, "cluster")

    @property
    def centers(self) -> dict[int, dict[Hashable, float]]:
        """A copy of the published centres, as `{label: {feature: value}}`."""
        return self._live.centers

    @property
    def units(self) -> dict[Hashable, float]:
        """The unit that the published clustering measures each feature in; 1.0 if it has none."""
        return self._live.units

    @property
    def generations(self) -> dict[int, int]:
        """For each label, a count that rises whenever it passes to another cluster."""
        return dict(enumerate(self._live.generations))

    @property
    def clustering(self) -> Clustering:
        """The published clustering, which all labels and scores come from."""
        return self._live.clustering

    @property
    def summary(self) -> Summary:
        """A copy of the summary of every row so far."""
        return self._live.summary

    @property
    def _mutable_attributes(self) -> set[str]:
        return super()._mutable_attributes | {"n_clusters", "size", "scales", "metric", "init"}
