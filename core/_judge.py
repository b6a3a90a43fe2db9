"""What labelling and scoring have in common, whatever measures the rows."""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from typing import NamedTuple, Self

import numpy as np

from ._kernels.forms import Matrix
from ._kernels.jit import Array
from ._kernels.threads import in_order, threads
from ._kernels.verdicts import OUTLIER, judge_all
from ._rows.batch import Batch
from ._rows.features import Entries, Features, Row

# A batch is judged in slices, so that its checked copy stays in the cache and threads share it.
_DENSE_SLICE_VALUES = 2**19
_SPARSE_SLICE_ROWS = 8192
_LEAST_ROW_VALUES = 16  # a narrower row's label and distance take about this much room


class Verdicts(NamedTuple):
    """The label and the score of each row. One that was not asked for is empty."""

    labels: Array
    scores: Array


def as_shares(parts: Entries) -> Entries:
    """Each part over their sum, largest first."""
    total = math.fsum(parts.values()) or 1.0
    largest_first = sorted(parts, key=lambda name: -parts[name])
    return {name: parts[name] / total for name in largest_first}


class Judge(ABC):
    """A row's score is its distance over the radius, and beyond the radius its label is -1.

    A feature that is not among `features` was 0 in every row that was learned.
    """

    features: Features
    fitted_names: Sequence[Hashable]  # the features as users see them; none before any row
    radius: float
    n_threads: int | None

    @abstractmethod
    def one(self, x: Row, nearest: bool = False) -> tuple[int, float]:
        """The label and the score. With `nearest`, the radius has no say in the label."""

    @abstractmethod
    def contributions(self, x: Row) -> Entries:
        """What each feature adds to the square of the score, up to a factor."""

    @abstractmethod
    def measure(self, rows: Matrix) -> tuple[Array, Array]:
        """Labels and squared distances, for checked rows that may have more features."""

    def explain(self, x: Row) -> Entries:
        """Each feature's share of the squared score, largest first."""
        return as_shares(self.contributions(x))

    def many(
        self, batch: Batch, *, labels: bool = True, scores: bool = True, nearest: bool = False
    ) -> Verdicts:
        """Judge every row. `labels=False` or `scores=False` spares the work of that half."""
        features = self._features_for(batch)
        label_radius = math.inf if nearest else self.radius
        all_labels = np.empty(batch.size if labels else 0, np.int32)
        all_scores = np.empty(batch.size if scores else 0)

        def judge(part: slice) -> None:
            rows = features.checked(batch.only(part))
            if features.missing and features.width > self.features.width:
                rows = self._with_unknown_to_judge(rows)
            closest, distances = self.measure(rows)
            if features.cosine or features.missing:
                blank = _blank_rows(rows, features, self.features.width)
                closest[blank] = np.minimum(closest[blank], 0 if nearest else OUTLIER)
                distances[blank] = 0.0
            judge_all(
                closest, distances, label_radius, self.radius, all_labels[part], all_scores[part]
            )

        with threads(self.n_threads):
            list(in_order(judge, _slices(batch.size, features)))
        return Verdicts(all_labels, all_scores)

    def valid_ones(self, batch: Batch, valid: Array, nearest: bool = False) -> Verdicts:
        """Like `many`, but the rows that are not `valid` get the label -1 and the score 0."""
        if valid.all():
            return self.many(batch, nearest=nearest)
        judged = self.many(batch.only(np.flatnonzero(valid)), nearest=nearest)
        labels = np.full(batch.size, OUTLIER, np.int32)
        labels[valid] = judged.labels
        scores = np.zeros(batch.size)
        scores[valid] = judged.scores
        return Verdicts(labels, scores)

    def lenient(self) -> Self:
        """The same, but no row is an outlier, and every score is 0."""
        twin = copy.copy(self)
        twin.radius = math.inf
        return twin

    def _with_unknown_to_judge(self, rows: Array) -> Array:
        """As `Features.to_judge`, for rows that have unknown features after the known ones."""
        known, unknown = np.hsplit(rows, [self.features.width])
        if self.features.missing == "absent":
            return np.ascontiguousarray(known)
        return np.hstack([known, np.nan_to_num(unknown)])

    def _features_for(self, batch: Batch) -> Features:
        return self.features.including(batch.names)


def _blank_rows(rows: Matrix, features: Features, n_known: int) -> Array:
    """Whether each row has nothing to be judged by: no angle, or only gaps."""
    if features.cosine:
        return ~Batch(rows, features.names).filled_rows()
    return np.asarray(np.isnan(rows[:, :n_known]).all(axis=1) & ~rows[:, n_known:].any(axis=1))


def _slices(n_rows: int, features: Features) -> list[slice]:
    if features.sparse:
        step = _SPARSE_SLICE_ROWS
    else:
        step = _DENSE_SLICE_VALUES // max(features.width, _LEAST_ROW_VALUES)
    return [slice(start, start + step) for start in range(0, n_rows, step)]
