"""The river model."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

from river import base

from trimstream.core import Clustering, Summary
from trimstream.core import _checks as checks
from trimstream.core._files import replacing
from trimstream.core._format import MAGIC, check_magic
from trimstream.core._jit import Array

from ._assignment import assign_many, assign_one, assign_valid
from ._batches import Batch
from ._feed import Feed
from ._publisher import Centers, Publisher
from ._rows import BadRowError, Row


class RobustKMeans(base.Clusterer):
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
        Halve a row's weight every this many rows.
    window
        Keep the last `window` rows, and at most an eighth as many again.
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

    def __init__(
        self,
        n_clusters: int = 5,
        outlier_fraction: float = 0.05,
        half_life: float | None = None,
        window: int | None = None,
        seed: int | None = None,
        *,
        size: int | None = None,
        scales: Mapping[Any, float] | None = None,
        on_invalid: str = "raise",
        n_threads: int | None = None,
    ) -> None:
        if on_invalid not in ("raise", "skip"):
            raise ValueError(f"on_invalid must be 'raise' or 'skip', not {on_invalid!r}")
        summary = Summary(
            n_clusters,
            outlier_fraction,
            size,
            seed,
            half_life=half_life,
            window=window,
            n_threads=n_threads,
        )
        summary._scale_of = checks.checked_scales(scales)
        self.n_clusters = n_clusters
        self.outlier_fraction = outlier_fraction
        self.half_life = half_life
        self.window = window
        self.seed = seed
        self.size = size
        self.scales = None if scales is None else dict(scales)
        self.on_invalid = on_invalid
        self.n_threads = n_threads
        self.n_skipped = 0
        self._feed = Feed(summary)
        self._publisher = Publisher(summary._solve())
        self._tabular = False  # whether an array or a frame has fixed the columns

    def learn_one(self, x: Row, w: float = 1.0) -> None:
        """Learn one row, with weight `w`. An absent feature is 0."""
        try:
            weight = self._feed.add_one(x, w)
        except BadRowError:
            if self.on_invalid == "raise":
                raise
            self.n_skipped += 1
        else:
            self._publisher.weight_left -= weight
            self._publisher.rows_left -= weight > 0

    def predict_one(self, x: Row) -> int:
        """The label of the nearest centre, or -1 for an outlier."""
        return self._assign_one(x)[0]

    def score_one(self, x: Row) -> float:
        """The distance from the nearest centre, over the radius. Above 1 is an outlier."""
        return self._assign_one(x)[1]

    def learn_many(self, X: Any, w: Any = None) -> None:
        """Learn the rows of a 2-D array or a data frame, with weights `w`."""
        batch, clock = self._batch(X), self._feed.summary._clock
        n_rows = len(batch.matrix)
        if self.on_invalid == "skip":
            valid = batch.valid_rows()
            if w is not None:
                w = checks.as_weights(w, n_rows)
                valid &= checks.valid_weights(w)
            if not valid.all():
                batch, w = batch.only(valid), None if w is None else w[valid]
        self._feed.add_many(batch, w)
        self.n_skipped += n_rows - len(batch.matrix)
        self._tabular |= self._feed.summary._clock > clock and not batch.sparse
        if self._feed.summary._clock > self._publisher.solved_at:
            self._publisher.expire()

    def predict_many(self, X: Any) -> Any:
        """The label of each row: an array for an array, and a series for a data frame."""
        batch = self._batch(X)
        return batch.answer(self._assign_many(batch, scores=False)[0], "cluster")

    def score_many(self, X: Any) -> Any:
        """The score of each row: an array for an array, and a series for a data frame."""
        batch = self._batch(X)
        return batch.answer(self._assign_many(batch, labels=False)[1], "score")

    @property
    def centers(self) -> Centers:
        """The published centres, as `{label: {feature: value}}`."""
        _ = self.clustering
        return self._publisher.centers

    @property
    def clustering(self) -> Clustering:
        """The published clustering, which all labels and scores come from."""
        publisher = self._publisher
        if publisher.weight_left < 0 or publisher.rows_left < 0:
            publisher.solve(self._feed.summary)
        elif publisher.clustering.features is not self._feed.packer.features:
            publisher.widen(self._feed.summary)
        return publisher.clustering

    @property
    def summary(self) -> Summary:
        """A copy of the summary of every row so far."""
        return self._feed.summary._copy()

    def refresh(self) -> None:
        """Solve now, thoroughly, from every row so far."""
        summary, publisher = self._feed.summary, self._publisher
        if publisher.searched_at != summary._clock or publisher.weight_left < 0:
            publisher.solve(summary, thorough=True)

    def merge(self, other: RobustKMeans) -> None:
        """Learn every row that `other` has learned, and leave it untouched."""
        if not isinstance(other, RobustKMeans):
            raise TypeError(f"can only merge a RobustKMeans, not {type(other).__name__}")
        own, theirs = self._feed.packer.features, other._feed.packer.features
        added, lacking = set(theirs) - set(own), set(own) - set(theirs)
        unrelated = own and theirs and len(added) == len(theirs)
        if unrelated or (self._tabular and added) or (other._tabular and lacking):
            raise ValueError(f"cannot merge: {checks.mismatch(own, theirs)}")
        self._feed.merge(other._feed.summary)
        self._tabular |= other._tabular
        self.n_skipped += other.n_skipped
        self._publisher.expire()
        self._publisher.searched_at = 0

    def to_bytes(self) -> bytes:
        """The whole state, in the format of `docs/format.md`."""
        from ._storage import model_to_bytes

        return model_to_bytes(self)

    @classmethod
    def from_bytes(cls, data: bytes, *, n_threads: int | None = None) -> RobustKMeans:
        """The model that `to_bytes` wrote. Anything else raises `ValueError`."""
        from ._storage import model_from_bytes

        return model_from_bytes(cls, data, checks.checked_threads(n_threads))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to a file. If that fails midway, an earlier file stays whole."""
        data = self.to_bytes()
        with replacing(path) as stream:
            stream.write(data)

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, n_threads: int | None = None) -> RobustKMeans:
        """Open a saved model, which continues exactly as the live one would."""
        with open(path, "rb") as stream:
            try:
                check_magic(start := stream.read(len(MAGIC)))
                return cls.from_bytes(start + stream.read(), n_threads=n_threads)
            except ValueError as error:
                raise ValueError(f"{os.fspath(path)}: {error}") from None

    def _batch(self, X: Any) -> Batch:
        batch, known = Batch.of(X), self._feed.packer.features
        if batch.frame is None:
            checks.check_columns(batch.matrix)
        if (
            known
            and not batch.sparse
            and batch.features != known
            and set(batch.features) != set(known)
        ):
            raise ValueError(checks.mismatch(known, batch.features))
        return batch

    def _assign_one(self, x: Row) -> tuple[int, float]:
        try:
            return assign_one(self.clustering, self._feed.packer, x)
        except BadRowError:
            if self.on_invalid == "raise":
                raise
            return -1, 0.0

    def _assign_many(self, batch: Batch, **wanted: bool) -> tuple[Array, Array]:
        if self.on_invalid == "skip":
            return assign_valid(self.clustering, batch, batch.valid_rows())
        return assign_many(self.clustering, batch, **wanted)
