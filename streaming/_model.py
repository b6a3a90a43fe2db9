"""The river model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from datetime import timedelta
from typing import Any

from river import base

from trimstream.core import Clustering, Summary
from trimstream.core._seam import (
    BadRowError,
    Batch,
    Features,
    Row,
    Settings,
    checked_init,
    checked_metric,
    named_like,
    summary_around,
)

from ._clusters import Centers, ClusterPublisher, as_dicts
from ._learner import Learner
from ._publishing import Publisher


class RobustKMeans(Learner, base.Clusterer):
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
        Measure these features in these units. Centres are still given in the original ones.
    on_invalid
        "raise" for a `ValueError` on a bad row. "skip" to count it in `n_skipped` instead of
        learning it, and to give it the label -1 and the score 0.
    n_threads
        The default is one for each core. It never changes a result.
    metric
        "euclidean", or "cosine" to cluster the rows' directions.
    init
        Centres to start from, as an array or shaped like `centers`. Label i stays with centre i.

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
    _KIND, _PUBLISHER = "model", ClusterPublisher
    _FIXED = ("half_life", "window", "size", "scales", "metric")
    _publisher: ClusterPublisher

    n_clusters: int
    outlier_fraction: float
    half_life: float | timedelta | None
    window: int | timedelta | None
    size: int | None
    scales: Mapping[Any, float] | None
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
        scales: Mapping[Any, float] | None = None,
        on_invalid: str = "raise",
        n_threads: int | None = None,
        metric: str = "euclidean",
        init: Any = None,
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
        )
        if init is not None:
            self._publisher.start_from(checked_init(init, n_clusters, self._summariser.features))

    def predict_one(self, x: Row, *, nearest: bool = False) -> int:
        """The label of the nearest centre; -1 for an outlier, unless `nearest` is set."""
        try:
            return self._publisher.read_live(False).one(x, nearest)[0]
        except BadRowError:
            if self.on_invalid == "raise":
                raise
            return -1

    def predict_many(self, X: Any, *, nearest: bool = False) -> Any:
        """The label of each row: an array for an array, and a series for a data frame."""
        return self._judge_many(X, "cluster", nearest)

    @property
    def centers(self) -> Centers:
        """A copy of the published centres, as `{label: {feature: value}}`."""
        return self._publisher.centers

    @property
    def generations(self) -> dict[int, int]:
        """For each label, a count that rises whenever it passes to another cluster."""
        return dict(enumerate(self._publisher.publication.generations.tolist()))

    @property
    def clustering(self) -> Clustering:
        """The published clustering, which all labels and scores come from."""
        return self._publisher.publication.clustering

    @property
    def summary(self) -> Summary:
        """A copy of the summary of every row so far."""
        return summary_around(self._summariser.copy(), not self._tabular)

    @property
    def _mutable_attributes(self) -> set[str]:
        return {*super()._mutable_attributes, "n_clusters", "init"}

    @staticmethod
    def _settings(parameters: dict[str, Any]) -> Settings:
        own = (
            parameters[name]
            for name in ("n_clusters", "outlier_fraction", "size", "half_life", "window")
        )
        return Settings.checked(*own, metric=checked_metric(parameters.get("metric", "euclidean")))  # type: ignore[misc]

    def _adopt(self, publisher: Publisher) -> None:
        super()._adopt(publisher)
        if self.init is None and self._publisher.init is not None:  # it comes from a file
            vars(self)["init"] = as_dicts(self._publisher.init)

    def _batch(self, X: Any) -> Batch:
        batch, init = super()._batch(X), self._publisher.init
        if init is not None and not batch.open_ended and not self._summariser.features.names:
            named_like(
                init, Features(batch.names, sparse=batch.n_columns > 0, n_columns=batch.n_columns)
            )
        return batch

    def _change(self, changes: dict[str, Any]) -> None:
        init, k = changes.get("init", self.init), changes.get("n_clusters", self.n_clusters)
        form = replace(self._summariser.features, names=())
        start = None if init is None else checked_init(init, k, form)
        super()._change(changes)
        if "init" in changes:
            self._publisher.start_from(start)
