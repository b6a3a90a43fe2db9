"""Labels and scores for rows, by given centres and a radius."""

import math

import numpy as np

from ._kernels.distances import squared_distance
from ._kernels.jit import Array, inner, kernel
from ._kernels.rows import in_lanes
from ._kernels.threads import in_order, threads
from ._rows.batch import Batch
from ._rows.features import Features, Row
from ._solver.metrics import EUCLIDEAN, Metric
from ._solver.points import widen

_SLICE_VALUES = 2**19
_LARGEST_SCORE = 1e100  # leaves room for the arithmetic of whatever consumes the scores


class Labeller:
    """A feature that is not among `features` is 0 in every centre, so it adds its square."""

    def __init__(
        self,
        centers: Array,
        radius: float,
        features: Features,
        metric: Metric = EUCLIDEAN,
        n_threads: int | None = None,
    ) -> None:
        self.features, self.centers = features, features.scaled(centers)
        self._in_lanes = in_lanes(self.centers)
        self._radius, self._metric, self._n_threads = radius, metric, n_threads

    def one(self, x: Row) -> tuple[int, float]:
        packed, unknown = self.features.pack(x)
        row = np.frombuffer(packed)[None]
        if self.features.scales is not None:
            row = self.features.scaled(row)
        extra = sum(value * value for value in unknown.values()) if unknown else 0.0
        return _judge_one(in_lanes(row), self._in_lanes, self._radius, extra)

    def many(self, batch: Batch, labels: bool = True, scores: bool = True) -> tuple[Array, Array]:
        """`labels=False` or `scores=False` spares one of the two."""
        features = self.features.including(batch.names)
        centers = widen(self.centers, features.width)
        out = np.full(batch.size * labels, -1, np.int32), np.zeros(batch.size * scores)

        def judge(part: slice) -> None:
            rows = features.checked(batch.only(part))
            if len(centers):
                closest, distances = self._metric.nearest(rows, centers)
                _judge_all(closest, distances, self._radius, out[0][part], out[1][part])

        step = _SLICE_VALUES // max(features.width, 16)
        parts = [slice(start, start + step) for start in range(0, batch.size, step)]
        with threads(self._n_threads):
            list(in_order(judge, parts))
        return out

    def valid_ones(self, batch: Batch, valid: Array) -> tuple[Array, Array]:
        """Like `many`, but the rows that are not `valid` get the label -1 and the score 0."""
        if valid.all():
            return self.many(batch)
        labels, scores = np.full(batch.size, -1, np.int32), np.zeros(batch.size)
        labels[valid], scores[valid] = self.many(batch.only(np.flatnonzero(valid)))
        return labels, scores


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
    closest, distance = 0, np.inf
    for center in range(len(centers)):
        own = squared_distance(row, 0, centers, center)
        if own < distance:
            closest, distance = center, own
    return _label(closest, distance + extra, radius), _score(distance + extra, radius)
