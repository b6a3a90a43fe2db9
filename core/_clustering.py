"""The result of every solve and every fit."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ._checks import MAX_VALUE, NotFiniteError, as_floats, as_matrix, first_error, scaled, tamed
from ._distances import nearest_to_one
from ._jit import Array, frozen, inner, kernel
from ._metrics import EUCLIDEAN, Metric
from ._threads import in_order, threads

_SLICE_VALUES = 2**20
_LARGEST_SCORE = 1e100  # leaves room for the arithmetic of whatever consumes the scores


@dataclass(frozen=True, eq=False)
class Clustering:
    """Centres, and the radius beyond which a row is an outlier. It is immutable.

    Attributes:
        centers: One row for each cluster.
        weights: The inlier weight of each cluster.
        radius: The distance from the nearest centre beyond which a row is an outlier.
        cost: The trimmed cost of the rows that were clustered.
        features: The name of each column of `centers`; for arrays, 0, 1, 2, ...

    >>> from trimstream.core import fit
    >>> clustering = fit([[0.0], [2.0], [4.0], [500.0]], 1, outlier_fraction=0.25)
    >>> clustering.centers, clustering.radius
    (array([[2.]]), 2.0)
    >>> clustering.predict([[3.0], [8.0]]), clustering.score([[3.0], [8.0]])
    (array([ 0, -1], dtype=int32), array([0.5, 3. ]))
    """

    centers: Array
    weights: Array
    radius: float
    cost: float
    features: tuple[Hashable, ...] = field(repr=False)
    _scales: Array | None = field(default=None, repr=False)
    _metric: Metric = field(default=EUCLIDEAN, repr=False)
    _n_threads: int | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        for name in ("centers", "weights"):
            values = np.array(getattr(self, name), np.float64, order="C")
            values.flags.writeable = False
            object.__setattr__(self, name, values)

    def __reduce__(self) -> tuple[Any, ...]:
        return Clustering, tuple(getattr(self, name) for name in self.__dataclass_fields__)

    def predict(self, X: Any) -> Array:
        """The label of each row of `X`: its nearest centre, or -1 beyond the radius."""
        return self._assign(as_matrix(X), None, scores=False)[0]

    def score(self, X: Any) -> Array:
        """Each row's distance from its nearest centre, over the radius. Above 1 is an outlier."""
        return self._assign(as_matrix(X), None, labels=False)[1]

    @cached_property
    def _scaled_centers(self) -> Array:
        return frozen(scaled(self.centers, self._scales))

    def _assign(
        self, matrix: Array, extra: Array | None, labels: bool = True, scores: bool = True
    ) -> tuple[Array, Array]:
        """Labels and scores. `extra` adds to each row's squared distance."""
        n_rows, width = matrix.shape
        if len(self.centers) and width != len(self.features):
            raise ValueError(f"expected {len(self.features)} columns, got {width}")
        out = np.empty(n_rows * labels, np.int32), np.empty(n_rows * scores)

        def assign(part: slice) -> None:
            closest, distances = self._nearest(as_floats(matrix[part]))
            if extra is not None and len(self.centers):
                distances += extra[part]
            _judge_all(closest, distances, self.radius, out[0][part], out[1][part])

        step = _SLICE_VALUES // max(width, 16)
        parts = [slice(start, start + step) for start in range(0, n_rows, step)]
        try:
            with threads(self._n_threads):
                list(in_order(assign, parts) if len(parts) > 1 else map(assign, parts))
        except NotFiniteError:
            raise first_error(matrix, self.features if len(self.centers) else ()) from None
        return out

    def _nearest(self, rows: Array) -> tuple[Array, Array]:
        if not len(self.centers):
            return np.full(len(tamed(rows)), -1), np.zeros(len(rows))
        rows = scaled(rows, self._scales)
        if self._metric.has_means:  # a bad or huge value shows in the distance: no need to look
            labels, distances = self._metric.nearest(rows, self._scaled_centers)
            if distances.max() < MAX_VALUE:
                return labels, distances
        return self._metric.nearest(tamed(rows), self._scaled_centers)

    def _assign_one(self, row: Array, extra: float) -> tuple[int, float]:
        """`_assign` for one checked row, in a fraction of the time."""
        if self._scales is not None:
            row = frozen(scaled(row[None], self._scales)[0])
        return _judge_one(row, self._scaled_centers, self.radius, extra)


@inner
def _label(closest: int, distance: float, radius: float) -> int:
    return -1 if math.sqrt(distance) > radius else closest


@inner
def _score(distance: float, radius: float) -> float:
    """With a radius of 0 any distance is too far, so the score starts at 2."""
    distance = math.sqrt(distance)
    score = distance / radius if radius > 0 else (2.0 + distance) * (distance > 0)
    return min(score, _LARGEST_SCORE)


@kernel
def _judge_all(
    closest: Array, distances: Array, radius: float, labels: Array, scores: Array
) -> None:
    for row in range(len(labels)):
        labels[row] = _label(closest[row], distances[row], radius)
    for row in range(len(scores)):
        scores[row] = _score(distances[row], radius)


@kernel
def _judge_one(row: Array, centers: Array, radius: float, extra: float) -> tuple[int, float]:
    if not len(centers):
        return -1, 0.0
    closest, distance = nearest_to_one(row.reshape(1, -1), centers)
    return _label(closest, distance + extra, radius), _score(distance + extra, radius)
