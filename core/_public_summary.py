"""A small, mergeable stand-in for any number of rows."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from datetime import timedelta
from typing import Any

from ._clustering.from_summary import solve
from ._clustering.result import Clustering
from ._rows.arrival import Arrival
from ._rows.batch import Batch
from ._rows.features import Features
from ._rows.messages import mismatch
from ._rows.parameters import checked_clusters, checked_fraction
from ._rows.times import check_time
from ._storage.container import Document, check_version, decoding, encode, versioned
from ._storage.documents import state_from, summary_document
from ._storage.old_pickles import summary_of_version_1
from ._summary.settings import Settings
from ._summary.summariser import Summariser


class Summary:
    """Weighted representatives of every row that was added, in bounded memory.

    Args:
        n_clusters: The number of clusters that the summary is built for.
        outlier_fraction: The share of the weight that `solve` leaves out by default.
        size: The most representatives to keep, at least 8 for each cluster. The default is 8,192;
            less for very wide rows, and more for very many clusters.
        seed: Makes every result repeatable.
        half_life: Halve a row's weight every this many rows, or after this `timedelta`.
        window: Keep the last `window` rows, or `timedelta`, and at most an eighth as much again.
        n_threads: The default is one for each core. It never changes a result.
        metric: "euclidean", or "cosine" to cluster the rows' directions.
        scales: "auto" to measure each column in a robust unit that follows the rows, or
            `{feature: unit}`. Centres are still given in the original units.
        missing: "nan" takes NaN and None as gaps, and "absent" takes an absent key as one too.

    >>> left, right = Summary(2, 0.2, seed=0), Summary(2, 0.2, seed=0)
    >>> left.add([[0.0], [2.0], [1e6]])
    >>> right.add([[10.0], [12.0]])
    >>> left.merge(right)
    >>> left.total_weight
    5.0
    >>> left.solve(n_clusters=1).centers
    array([[6.]])
    """

    _open_ended = False  # whether it is known to be of dicts, whose keys may come and go

    def __init__(
        self,
        n_clusters: int,
        outlier_fraction: float = 0.05,
        size: int | None = None,
        seed: int | None = None,
        *,
        half_life: float | timedelta | None = None,
        window: int | timedelta | None = None,
        n_threads: int | None = None,
        metric: str = "euclidean",
        scales: Mapping[Any, float] | str | None = None,
        missing: str | None = None,
    ) -> None:
        settings = Settings.checked(
            n_clusters, outlier_fraction, size, half_life, window, metric, scales, missing
        )
        self._summariser = Summariser.empty(settings, seed, n_threads, scales)

    def __repr__(self) -> str:
        settings = self._summariser.state.settings
        purpose = f"k={settings.n_clusters}, outlier_fraction={settings.outlier_fraction}"
        return f"<Summary for {purpose}, of weight {self.total_weight:g}>"

    def __getstate__(self) -> Document:
        attributes = dict(vars(self))
        summariser = attributes.pop("_summariser")
        return versioned(
            {
                "summary": summary_document(summariser.state),
                "n_threads": summariser.n_threads,
                "attributes": attributes,
            }
        )

    def __setstate__(self, state: Document) -> None:
        if "version" not in state:
            state = summary_of_version_1(state)
        check_version(state["version"])
        vars(self).update(state["attributes"])
        saved = state_from(state["summary"], state["version"])
        self._summariser = Summariser(saved, state["n_threads"])

    @property
    def features(self) -> Sequence[Hashable]:
        """The name of each column; for arrays, 0, 1, 2, ..."""
        return self._summariser.state.features.shown

    @property
    def total_weight(self) -> float:
        """The weight of all the rows, outliers too, less what has been forgotten."""
        return self._summariser.state.weight

    def add(self, X: Any, weights: Any = None, *, t: Any = None) -> None:
        """Add the rows of an array, a sparse matrix or a frame. If any is bad, none is added."""
        with self._summariser.lock:
            check_time(t, self._summariser.state.settings.timed)
            batch = Batch.fitting(X, self.features, self._summariser.features.missing)
            self._summariser.add(Arrival.checked(batch, weights, t))

    def merge(self, other: Summary) -> None:
        """Add every row of `other`, which is left untouched. Features line up by name."""
        if not isinstance(other, Summary):
            raise TypeError(f"can only merge a Summary, not {type(other).__name__}")
        incoming = other._summariser.copy()
        with self._summariser.lock:
            _line_up(incoming, self._summariser.state.features)
            self._summariser.merge(incoming)

    def solve(
        self, n_clusters: int | None = None, outlier_fraction: float | None = None
    ) -> Clustering:
        """Cluster the rows, by default as the summary was set up. This does not change it."""
        if n_clusters is not None:
            n_clusters = checked_clusters(n_clusters)
        if outlier_fraction is not None:
            outlier_fraction = checked_fraction(outlier_fraction)
        return solve(self._summariser.copy(), n_clusters, outlier_fraction).clustering

    def to_bytes(self) -> bytes:
        """The whole state, in the format of `docs/format.md`."""
        return encode("summary", summary_document(self._summariser.state))

    @classmethod
    def from_bytes(cls, data: bytes) -> Summary:
        """The summary that `to_bytes` wrote. Anything else raises `ValueError`."""
        with decoding(data, "summary") as document:
            return summary_around(Summariser(state_from(document, document["version"])))


def _line_up(incoming: Summariser, ours: Features) -> None:
    """Give its columns our names if either side is an array, and refuse other features."""
    theirs = incoming.features
    if ours.n_columns and theirs.n_columns and ours.n_columns != theirs.n_columns:
        raise ValueError(f"cannot merge: {ours.n_columns:,} and {theirs.n_columns:,} columns")
    one_is_an_array = tuple(range(ours.width)) in (ours.names, theirs.names)
    if one_is_an_array and ours.width == theirs.width and set(ours.names).isdisjoint(theirs.names):
        incoming.rename(ours.names)
        return
    if ours.missing == "absent" and not set(ours.names).isdisjoint(theirs.names):
        return
    both_are_dense = not ours.sparse and not theirs.sparse
    if both_are_dense and ours.names and theirs.names and set(ours.names) != set(theirs.names):
        raise ValueError(f"cannot merge: {mismatch(ours.names, theirs.names)}")


def summary_around(summariser: Summariser, open_ended: bool = False) -> Summary:
    """The public face of a summariser. This function and the next two are for `core` alone."""
    summary = Summary.__new__(Summary)
    summary._summariser = summariser
    summary._open_ended = open_ended
    return summary


def is_open_ended(summary: Summary) -> bool:
    return summary._open_ended


def summariser_of(summary: Summary) -> Summariser:
    return summary._summariser
