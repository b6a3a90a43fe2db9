"""What labelling and scoring have in common, whatever measures the rows."""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from typing import Self

import numpy as np

from .._kernels.forms import Matrix
from .._kernels.jit import Array, inner, kernel
from .._kernels.threads import in_order, threads
from .._rows.batch import Batch
from .._rows.features import Entries, Features, Row

_SLICE_VALUES = 2**19
_SPARSE_SLICE = 8192
_LARGEST_SCORE = 1e100  # leaves room for the arithmetic of whatever consumes the scores


class Judge(ABC):
    """A row's score is its distance over the radius, and beyond the radius its label is -1.

    A feature that is not among `features` was 0 in every row that was learned.
    """

    features: Features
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
        parts = self.contributions(x)
        total = math.fsum(parts.values()) or 1.0
        return {name: parts[name] / total for name in sorted(parts, key=lambda name: -parts[name])}

    def many(
        self, batch: Batch, labels: bool = True, scores: bool = True, nearest: bool = False
    ) -> tuple[Array, Array]:
        """`labels=False` or `scores=False` spares one of the two."""
        features, reach = self._features_for(batch), math.inf if nearest else self.radius
        out = np.full(batch.size * labels, -1, np.int32), np.zeros(batch.size * scores)

        def judge(part: slice) -> None:
            closest, distances = self.measure(rows := features.checked(batch.only(part)))
            if features.cosine:  # a row of zeros has no angle to judge
                blank = ~Batch(rows, features.names).filled_rows()
                closest[blank], distances[blank] = np.minimum(closest[blank], nearest - 1), 0.0
            _judge_all(closest, distances, reach, self.radius, out[0][part], out[1][part])

        step = _SPARSE_SLICE if features.sparse else _SLICE_VALUES // max(features.width, 16)
        with threads(self.n_threads):
            list(in_order(judge, [slice(at, at + step) for at in range(0, batch.size, step)]))
        return out

    def valid_ones(self, batch: Batch, valid: Array, nearest: bool = False) -> tuple[Array, Array]:
        """Like `many`, but the rows that are not `valid` get the label -1 and the score 0."""
        if valid.all():
            return self.many(batch, nearest=nearest)
        labels, scores = np.full(batch.size, -1, np.int32), np.zeros(batch.size)
        labels[valid], scores[valid] = self.many(batch.only(np.flatnonzero(valid)), nearest=nearest)
        return labels, scores

    def lenient(self) -> Self:
        """The same, but no row is an outlier, and every score is 0."""
        twin = copy.copy(self)
        twin.radius = math.inf
        return twin

    def _features_for(self, batch: Batch) -> Features:
        return self.features.including(batch.names)


@inner
def verdict(closest: int, distance: float, reach: float, radius: float) -> tuple[int, float]:
    """With a radius of 0 any distance is too far, so the score starts at 2."""
    distance = math.sqrt(min(distance, 1e308))
    score = distance / radius if radius > 0 else (2.0 + distance) * (distance > 0)
    return -1 if distance > reach else closest, min(score, _LARGEST_SCORE)


@kernel
def _judge_all(
    closest: Array, distances: Array, reach: float, radius: float, labels: Array, scores: Array
) -> None:
    for row in range(len(labels)):
        labels[row] = verdict(closest[row], distances[row], reach, radius)[0]
    for row in range(len(scores)):
        scores[row] = verdict(closest[row], distances[row], reach, radius)[1]
