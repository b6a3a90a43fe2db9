"""Labels and scores for rows, by given centres and a radius."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from .._kernels.distances import squared_distance
from .._kernels.forms import Matrix, dense, widen
from .._kernels.jit import Array, frozen, kernel
from .._kernels.rows import in_lanes, padded
from .._kernels.sparse import Sparse, measure_entries
from .._rows.batch import Batch
from .._rows.features import Entries, Features, Row
from .._rows.values import MAX_FEATURES, MAX_VALUE
from .._solver.metrics import EUCLIDEAN, Metric
from .judge import Judge, verdict


class Labeller(Judge):
    def __init__(
        self,
        centers: Matrix,
        radius: float,
        features: Features,
        metric: Metric = EUCLIDEAN,
        n_threads: int | None = None,
    ) -> None:
        self.features, self.centers = features, features.scaled(centers)
        self.radius, self._metric, self.n_threads = float(radius), metric, n_threads
        self._plain = not (features.sparse or features.cosine or features.scale_of)
        self._shape = 1, padded(features.width)
        self._padding = bytes(8 * (padded(features.width) - features.width))

    def one(self, x: Row, nearest: bool = False) -> tuple[int, float]:
        reach = math.inf if nearest else self.radius
        if self._plain:
            packed, unknown = self.features.pack(x)
        else:
            if not any((entries := self._prepared(x)).values()) and self.features.cosine:
                return min(nearest, len(self.centers)) - 1, 0.0
            if self.features.sparse:
                return self._sparse_one(entries, reach)
            packed, unknown = self.features.pack(entries)
        extra = sum(value * value for value in unknown.values()) if unknown else 0.0
        row = np.ndarray(self._shape, None, packed + self._padding)
        return _judge_one(row, self._in_lanes, extra, reach, self.radius)

    def contributions(self, x: Row) -> Entries:
        (label, _), offsets = self.one(x, nearest=True), self._prepared(x)
        if label < 0 or (self.features.cosine and not any(offsets.values())):
            return {}
        center, names = dense(self.centers[label : label + 1])[0], self.features.names
        for column in np.flatnonzero(center) if self.features.sparse else range(len(names)):
            offsets[names[column]] = offsets.get(names[column], 0.0) - float(center[column])
        return {name: offset * offset for name, offset in offsets.items()}

    def measure(self, rows: Matrix) -> tuple[Array, Array]:
        if not len(self.centers):
            return np.full(len(rows), -1), np.zeros(len(rows))
        if isinstance(rows, Sparse):
            return rows.measure(self._sparse)
        return self._metric.nearest(rows, widen(self.centers, rows.shape[1]))

    @cached_property
    def _in_lanes(self) -> Array:
        return in_lanes(self.centers)

    @cached_property
    def _sparse(self) -> Sparse:
        return Sparse.of(self.centers)

    def _features_for(self, batch: Batch) -> Features:
        if isinstance(batch.matrix, Sparse) and batch.width > MAX_FEATURES:
            return self.features.including(batch.names, sparse=True)
        return self.features.including(batch.names)

    def _prepared(self, x: Row) -> Entries:
        """As `Features.checked` would make it."""
        entries, scale_of = self.features.entries(x), self.features.scale_of
        if self.features.cosine:
            largest = max(map(abs, entries.values()), default=0.0) or 1.0
            length = math.hypot(*(value / largest for value in entries.values())) or 1.0
            return {name: value / largest / length for name, value in entries.items()}
        for name in entries if scale_of else ():
            entries[name] = max(-MAX_VALUE, min(entries[name] / scale_of.get(name, 1.0), MAX_VALUE))
        return entries

    def _sparse_one(self, entries: Entries, reach: float) -> tuple[int, float]:
        if not len(centers := self._sparse):
            return -1, 0.0
        place, width = self.features.columns.get, self.features.width
        values = np.array(list(entries.values()), float)
        columns = np.array([place(name, width) for name in entries], np.uint32)
        row = map(frozen, (values, columns, np.array([0, len(values)])))
        found, lines = (np.empty(1, np.int64), np.empty(1)), np.empty((1, len(centers)))
        measure_entries(*row, *centers.by_column, centers.norms, lines, *found)  # type: ignore[call-arg]
        return _verdict(found[0][0], found[1][0], reach, self.radius)


@kernel
def _verdict(closest: int, distance: float, reach: float, radius: float) -> tuple[int, float]:
    return verdict(closest, distance, reach, radius)


@kernel
def _judge_one(
    row: Array, centers: Array, extra: float, reach: float, radius: float
) -> tuple[int, float]:
    if not len(centers):
        return -1, 0.0
    closest, distance = 0, np.inf
    for center in range(len(centers)):
        own = squared_distance(row, 0, centers, center)
        if own < distance:
            closest, distance = center, own
    return verdict(closest, distance + extra, reach, radius)
