"""The river model."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from river import base
from river.utils.dataframe import to_native_series

from trimstream.core import Clustering, Summary
from trimstream.core._seam import (
    Array,
    BadRowError,
    Batch,
    Document,
    Row,
    Settings,
    Summariser,
    check_version,
    checked_threads,
    decoding,
    encode,
    mismatch,
    model_of_version_1,
    read_saved,
    replacing,
    state_from,
    summariser_of,
    summary_around,
    summary_document,
    versioned,
    whole_number,
)

from ._publishing import Centers, Publisher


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
        settings = Settings.checked(n_clusters, outlier_fraction, size, half_life, window)
        self._publisher = Publisher(Summariser.empty(settings, seed, n_threads, scales))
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
        self._tabular = False  # whether an array or a frame has fixed the columns

    def __getstate__(self) -> Document:
        own = {name: value for name, value in vars(self).items() if name != "_publisher"}
        published = self._publisher.document()
        return versioned({"summary": self.summary, "published": published, "attributes": own})

    def __setstate__(self, state: Document) -> None:
        state = state if "version" in state else model_of_version_1(state)
        check_version(state["version"])
        vars(self).update(state["attributes"])
        self._publisher = Publisher(summariser_of(state["summary"]), state["published"])

    def learn_one(self, x: Row, w: float = 1.0) -> None:
        """Learn one row, with weight `w`. An absent feature is 0."""
        try:
            weight = self._publisher.summariser.add_row(x, w)
        except BadRowError:
            if self.on_invalid == "raise":
                raise
            self.n_skipped += 1
        else:
            self._publisher.note_row(weight)

    def predict_one(self, x: Row) -> int:
        """The label of the nearest centre, or -1 for an outlier."""
        return self._label_one(x)[0]

    def score_one(self, x: Row) -> float:
        """The distance from the nearest centre, over the radius. Above 1 is an outlier."""
        return self._label_one(x)[1]

    def learn_many(self, X: Any, w: Any = None) -> None:
        """Learn the rows of a 2-D array or a data frame, with weights `w`."""
        summariser, batch = self._publisher.summariser, self._batch(X)
        clock, n_rows = summariser.state.clock, batch.size
        if self.on_invalid == "skip":
            batch, w = batch.without_bad_rows(w)
        summariser.add_batch(batch, w)
        self.n_skipped += n_rows - batch.size
        self._tabular |= summariser.state.clock > clock and not batch.open_ended
        self._publisher.note_batch()

    def predict_many(self, X: Any) -> Any:
        """The label of each row: an array for an array, and a series for a data frame."""
        batch = self._batch(X)
        return _answer(batch, self._label_many(batch, scores=False)[0], "cluster")

    def score_many(self, X: Any) -> Any:
        """The score of each row: an array for an array, and a series for a data frame."""
        batch = self._batch(X)
        return _answer(batch, self._label_many(batch, labels=False)[1], "score")

    @property
    def centers(self) -> Centers:
        """A copy of the published centres, as `{label: {feature: value}}`."""
        return {label: dict(center) for label, center in self._publisher.read().centers.items()}

    @property
    def clustering(self) -> Clustering:
        """The published clustering, which all labels and scores come from."""
        return self._publisher.read().clustering

    @property
    def summary(self) -> Summary:
        """A copy of the summary of every row so far."""
        return summary_around(self._publisher.summariser.copy())

    def refresh(self) -> None:
        """Solve now, thoroughly, from every row so far."""
        self._publisher.refresh()

    def merge(self, other: RobustKMeans) -> None:
        """Learn every row that `other` has learned, and leave it untouched."""
        if not isinstance(other, RobustKMeans):
            raise TypeError(f"can only merge a RobustKMeans, not {type(other).__name__}")
        summariser, incoming = self._publisher.summariser, summariser_of(other.summary)
        own, theirs = summariser.features.names, incoming.features.names
        added, lacking = set(theirs) - set(own), set(own) - set(theirs)
        unrelated = own and theirs and len(added) == len(theirs)
        if unrelated or (self._tabular and added) or (other._tabular and lacking):
            raise ValueError(f"cannot merge: {mismatch(own, theirs)}")
        summariser.merge(incoming)
        self._tabular |= other._tabular
        self.n_skipped += other.n_skipped
        self._publisher.note_merge()

    def to_bytes(self) -> bytes:
        """The whole state, in the format of `docs/format.md`."""
        published = self._publisher.document()
        own = {"seed": self.seed, "on_invalid": self.on_invalid, "n_skipped": self.n_skipped}
        summary = summary_document(self._publisher.summariser.state)
        document = {"summary": summary, "clustering": published["clustering"], **own}
        return encode("model", {**document, "tabular": self._tabular, **published})

    @classmethod
    def from_bytes(cls, data: bytes, *, n_threads: int | None = None) -> RobustKMeans:
        """The model that `to_bytes` wrote. Anything else raises `ValueError`."""
        n_threads = checked_threads(n_threads)
        with decoding("model", data) as saved:
            summariser = Summariser(state_from(saved["summary"], saved["version"]), n_threads)
            own = {"n_skipped": whole_number("n_skipped", saved["n_skipped"], 0)}
            own["_tabular"] = bool(saved["tabular"])
            return model_around(summariser, saved["seed"], saved["on_invalid"], cls, saved, own)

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
                return cls.from_bytes(read_saved(stream), n_threads=n_threads)
            except ValueError as error:
                raise ValueError(f"{os.fspath(path)}: {error}") from None

    def _batch(self, X: Any) -> Batch:
        batch, known = Batch.of(X), self._publisher.summariser.features.names
        if (
            known
            and not batch.open_ended
            and batch.names != known
            and set(batch.names) != set(known)
        ):
            raise ValueError(mismatch(known, batch.names))
        return batch

    def _label_one(self, x: Row) -> tuple[int, float]:
        try:
            return self._publisher.read().labeller.one(x)
        except BadRowError:
            if self.on_invalid == "raise":
                raise
            return -1, 0.0

    def _label_many(self, batch: Batch, **wanted: bool) -> tuple[Array, Array]:
        labeller = self._publisher.read().labeller
        if self.on_invalid == "skip":
            return labeller.valid_ones(batch, batch.valid_rows())
        return labeller.many(batch, **wanted)


def model_around(
    summariser: Summariser,
    seed: int | None,
    on_invalid: str = "raise",
    cls: type[RobustKMeans] = RobustKMeans,
    published: Document | None = None,
    attributes: Document | None = None,
) -> RobustKMeans:
    """A model that owns `summariser`. Unless something was published, it has yet to solve."""
    state, n_threads = summariser.state, summariser.n_threads
    options = {"seed": seed, "scales": state.features.scale_of or None, "n_threads": n_threads}
    model = cls(**asdict(state.settings), **options, on_invalid=on_invalid)  # type: ignore[arg-type]
    parts = {"summary": summary_around(summariser), "published": published}
    model.__setstate__(versioned({**parts, "attributes": attributes or {}}))
    return model


def _answer(batch: Batch, values: Array, name: str) -> Any:
    """One value for each row, as an array, or as a series with the frame's type and index."""
    return values if batch.frame is None else to_native_series(values, name=name, like=batch.frame)
