"""A small, mergeable stand-in for any number of rows."""

from __future__ import annotations

import copy
import math
import secrets
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np

from . import _checks as checks
from ._buffer import Buffer
from ._chunks import Chunk, Job, absorb, aged, summarise
from ._clustering import Clustering
from ._coordinator import Evidence, coordinate, in_order_of
from ._format import decoding, encode
from ._history import History
from ._jit import Array
from ._points import Points, widen
from ._settings import Settings
from ._solver import THOROUGH, Effort
from ._stack import Pane, moved
from ._threads import threads
from ._trimming import budget_of


class Summary:
    """Weighted representatives of every row that was added, in bounded memory.

    Args:
        n_clusters: The number of clusters that the summary is built for.
        outlier_fraction: The share of the weight that `solve` leaves out by default.
        size: The most representatives to keep, at least 8 for each cluster. The default is 8,192;
            less for very wide rows, and more for very many clusters.
        seed: Makes every result repeatable.
        half_life: Halve a row's weight every this many rows.
        window: Keep the last `window` rows, and at most an eighth as many again.
        n_threads: The default is one for each core. It never changes a result.

    >>> left, right = Summary(2, 0.2, seed=0), Summary(2, 0.2, seed=0)
    >>> left.add([[0.0], [2.0], [1e6]])
    >>> right.add([[10.0], [12.0]])
    >>> left.merge(right)
    >>> left.total_weight
    5.0
    >>> left.solve(n_clusters=1).centers
    array([[6.]])
    """

    def __init__(
        self,
        n_clusters: int,
        outlier_fraction: float = 0.05,
        size: int | None = None,
        seed: int | None = None,
        *,
        half_life: float | None = None,
        window: int | None = None,
        n_threads: int | None = None,
    ) -> None:
        self._settings = Settings.checked(n_clusters, outlier_fraction, size, half_life, window)
        self._n_threads = checks.checked_threads(n_threads)
        seed = checks.checked_seed(seed)
        self._seed = secrets.randbits(63) if seed is None else seed
        self._features: tuple[Hashable, ...] = ()
        self._scale_of: dict[Hashable, float] = {}  # values are divided by these as they come in
        self._scales: Array | None = None  # the same, by column
        self._weighted = False  # whether any row had a weight other than 1
        self._history = History()
        self._buffer = Buffer()

    def __repr__(self) -> str:
        k, fraction = self._settings.n_clusters, self._settings.outlier_fraction
        return f"<Summary for k={k}, outlier_fraction={fraction}, of weight {self.total_weight:g}>"

    @property
    def features(self) -> tuple[Hashable, ...]:
        """The name of each column; for arrays, 0, 1, 2, ..."""
        return self._features

    @property
    def total_weight(self) -> float:
        """The weight of all the rows, outliers too, less what has been forgotten."""
        waiting = aged(self._buffer.contents()[1], self._settings)
        return self._history.advanced(len(waiting), self._settings).weight + float(waiting.sum())

    def add(self, X: Any, weights: Any = None) -> None:
        """Add the rows of a 2-D array. A bad value raises `ValueError`, and adds nothing."""
        matrix = checks.as_matrix(X)
        if self._features and matrix.shape[1] != len(self._features):
            raise ValueError(f"expected {len(self._features)} columns, got {matrix.shape[1]}")
        checks.check_columns(matrix)
        self._add(matrix, weights, self._features or range(matrix.shape[1]))

    def merge(self, other: Summary) -> None:
        """Add every row of `other`, which is left untouched. Features line up by name."""
        if not isinstance(other, Summary):
            raise TypeError(f"can only merge a Summary, not {type(other).__name__}")
        if self._features and other._features and set(self._features) != set(other._features):
            raise ValueError(f"cannot merge: {checks.mismatch(self._features, other._features)}")
        self._merge(other)

    def solve(
        self, n_clusters: int | None = None, outlier_fraction: float | None = None
    ) -> Clustering:
        """Cluster the rows, by default as the summary was set up. This does not change it."""
        if n_clusters is not None:
            n_clusters = checks.checked_clusters(n_clusters)
        if outlier_fraction is not None:
            outlier_fraction = checks.checked_fraction(outlier_fraction)
        return self._solve(n_clusters, outlier_fraction)

    def to_bytes(self) -> bytes:
        """The whole state, in the format of `docs/format.md`."""
        from ._storage import summary_document

        return encode("summary", summary_document(self))

    @classmethod
    def from_bytes(cls, data: bytes) -> Summary:
        """The summary that `to_bytes` wrote. Anything else raises `ValueError`."""
        from ._storage import summary_from

        with decoding("summary", data) as document:
            return summary_from(document)

    # The rest serves the river model and the Beam combiner.

    @property
    def _clock(self) -> int:
        """How many rows have been added."""
        return self._history.clock + self._buffer.size

    def _copy(self) -> Summary:
        twin = copy.copy(self)
        twin._buffer = copy.copy(self._buffer)
        return twin

    def _add(
        self, matrix: Array, weights: Any, features: Sequence[Hashable], seeds: Array | None = None
    ) -> None:
        """Add rows whose `features` start with the known ones. Chunks gather around any `seeds`."""
        weights = None if weights is None else checks.checked_weights(weights, len(matrix))
        try:
            rows = matrix
            if weights is not None and not weights.all():
                rows = checks.tamed(checks.as_floats(matrix))[weights > 0]
                weights = weights[weights > 0]
            if len(features) == len(self._features):
                self._append(rows, weights, seeds)
            elif len(rows):
                twin = self._copy()  # so that a bad value leaves no new feature behind
                twin._widen(features)
                twin._append(rows, weights, seeds)
                self.__dict__.update(twin.__dict__)
        except checks.NotFiniteError:
            raise checks.first_error(matrix, features) from None

    def _append(self, matrix: Array, weights: Array | None, seeds: Array | None = None) -> None:
        """Summarise every chunk that fills. Nothing changes until all of them have passed."""
        if not len(matrix):
            return
        ends = list(self._chunk_ends(len(matrix)))
        done = ends[-1] if ends else 0
        rest = checks.tamed(checks.scaled(checks.as_floats(matrix[done:]), self._scales))
        if ends:
            self._absorb(list(self._chunks(matrix, weights, ends)), seeds)
        self._buffer.append(rest, 1.0 if weights is None else weights[done:])
        self._weighted |= weights is not None and bool((weights != 1).any())

    def _chunk_ends(self, n_rows: int) -> Iterator[int]:
        """Chunks end at fixed counts of rows, so the sizes of the batches change nothing."""
        time = self._history.clock
        while True:
            time += self._room(time)
            if time - self._clock > n_rows:
                return
            yield time - self._clock

    def _room(self, time: int) -> int:
        """The length of a chunk that starts at `time`."""
        length, pane = self._settings.limits(len(self._features)).chunk, self._settings.pane
        return length if pane is None else min(length, pane - time % pane)

    def _chunks(self, matrix: Array, weights: Array | None, ends: list[int]) -> Iterator[Chunk]:
        for start, end in zip([0, *ends], ends, strict=False):
            rows, own = matrix[start:end], None if weights is None else weights[start:end]
            if start == 0 and self._buffer.size:
                rows = checks.tamed(checks.scaled(checks.as_floats(rows), self._scales))
                yield Chunk(*self._buffer.followed_by(rows, 1.0 if own is None else own), None)
            else:
                yield Chunk(rows, own, self._scales)

    def _absorb(self, chunks: list[Chunk], seeds: Array | None) -> None:
        with threads(self._n_threads):
            self._history = absorb(self._history, chunks, self._settings, self._seed, seeds)
        self._buffer.clear()

    def _flush(self, seeds: Array | None = None) -> None:
        """Summarise the waiting rows now."""
        if self._buffer.size:
            self._absorb([Chunk(*self._buffer.contents(), None)], seeds)

    def _compact(self, seeds: Array | None = None) -> None:
        """Get ready to travel: no more waiting rows than there may be representatives."""
        if self._buffer.size > self._settings.limits(len(self._features)).size:
            self._flush(seeds)
            self._buffer = copy.copy(self._buffer)

    def _widen(self, features: Sequence[Hashable]) -> None:
        """Take on `features`, which start with the known ones. New ones are 0 in earlier rows."""
        if len(features) == len(self._features):
            return
        checks.check_width(len(features))
        if self._buffer.size >= self._settings.limits(len(features)).chunk:
            self._flush()
        if self._scale_of:
            self._scales = np.array([self._scale_of.get(feature, 1.0) for feature in features])
        self._features = tuple(features)
        self._buffer.widen(len(features))

    def _merge(self, other: Summary) -> None:
        """Merge, with the union of the features."""
        if differences := self._settings.differences(other._settings):
            raise ValueError(f"cannot merge: {'; '.join(differences)}")
        if self._scale_of != other._scale_of:
            raise ValueError("cannot merge: the features were standardised by different scales")
        other = other._copy() if other is self or self._settings.forgets else other
        self._widen(tuple(dict.fromkeys(self._features + other._features)))
        if self._settings.forgets:  # rows that are appended would age the earlier ones
            self._flush()
            other._flush()
        history, (rows, weights) = other._history, other._buffer.contents()
        width = len(self._features)
        if other._features != self._features:
            position = {feature: column for column, feature in enumerate(self._features)}
            columns = np.array([position[feature] for feature in other._features], np.int64)
            panes = tuple((end, pane.with_columns(columns, width)) for end, pane in history.panes)
            history, rows = history._replace(panes=panes), moved(rows, columns, width)
        merged = self._history.merged(history, self._settings)
        with threads(self._n_threads):
            self._history = merged.within_limits(self._settings, width, self._rng())
        self._weighted |= other._weighted
        self._append(rows if self._scales is None else rows * self._scales, weights)

    def _rng(self) -> np.random.Generator:
        return np.random.default_rng([self._seed, self._clock, 2])

    def _evidence(self) -> Evidence:
        """The history and the waiting rows, as one. The summary must not be empty."""
        rows, weights = self._buffer.contents()
        settings, width = self._settings, len(self._features)
        weights = aged(weights, settings)
        past = self._history.advanced(len(rows), settings, weights.sum()).flattened()
        if len(rows) > settings.limits(width).size:
            chunk = Chunk(*self._buffer.contents(), None)
            job = Job(chunk, self._clock, past.weight, self._history.seeds)
            past = past.joined(summarise(job, settings, self._rng()))
        elif len(rows):
            past = past.joined(Pane.whole(Points.raw(rows[weights > 0], weights[weights > 0])))
        return Evidence.of(past, width)

    def _budget(self, outlier_fraction: float, total_weight: float) -> float:
        weighted = self._weighted or self._settings.half_life is not None
        return budget_of(outlier_fraction, total_weight, weighted)

    def _solve(
        self,
        n_clusters: int | None = None,
        outlier_fraction: float | None = None,
        effort: Effort = THOROUGH,
        previous: Clustering | None = None,
    ) -> Clustering:
        """A `previous` clustering gives the search a warm start, and the clusters their labels."""
        width = len(self._features)
        centers, weights, radius, cost = np.empty((0, width)), np.empty(0), 0.0, 0.0
        if outlier_fraction is None:
            outlier_fraction = self._settings.outlier_fraction
        start = None
        if previous is not None and len(previous.centers):
            start = widen(previous._scaled_centers, width)
        if self._buffer.size or self._history.weight:
            with threads(self._n_threads):
                evidence = self._evidence()
                budget = self._budget(outlier_fraction, evidence.representatives.weight)
                k = n_clusters or self._settings.n_clusters
                found = coordinate(evidence, k, budget, self._rng(), effort, start)
            order = found.by_weight()
            if start is not None:
                order = order[in_order_of(start, found.centers[order])]
            centers, weights = found.centers[order], found.weights[order]
            radius, cost = math.sqrt(found.cutoff), found.cost
        if self._scales is not None:
            centers = centers * self._scales
        return self._clustering(centers, weights, radius, cost)

    def _clustering(self, centers: Array, weights: Array, radius: float, cost: float) -> Clustering:
        return Clustering(
            centers, weights, radius, cost, self._features, self._scales, _n_threads=self._n_threads
        )
