"""Labels and scores for rows, by given centres and a radius."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from functools import cached_property

import numpy as np

from .._judge import Judge
from .._kernels.forms import Matrix, dense, widen
from .._kernels.jit import Array, frozen, kernel
from .._kernels.rows import in_lanes, padded, squared_distance
from .._kernels.sparse import Sparse, measure_entries
from .._kernels.verdicts import OUTLIER, verdict
from .._rows.batch import Batch
from .._rows.features import Entries, Features, Row
from .._rows.values import MAX_FEATURES, MAX_VALUE
from .._solver.metrics import Metric

_DOUBLE_BYTES = 8


class Labeller(Judge):
    """Gives each row its nearest centre. It holds the centres in the scales of its features."""

    def __init__(
        self,
        centers: Matrix,
        radius: float,
        features: Features,
        fitted_names: Sequence[Hashable],
        metric: Metric,
        n_threads: int | None,
    ) -> None:
        self.centers = features.scaled(centers)
        self.radius = float(radius)
        self.features = features
        self.fitted_names = fitted_names
        self.n_threads = n_threads
        self._metric = metric
        self._takes_rows_as_given = not (features.sparse or features.cosine or features.scale_of)
        self._row_shape = (1, padded(features.width))
        self._row_padding = bytes(_DOUBLE_BYTES * (padded(features.width) - features.width))

    def one(self, x: Row, nearest: bool = False) -> tuple[int, float]:
        label_radius = math.inf if nearest else self.radius
        if not self._takes_rows_as_given:
            x = self._prepared(x)
            if self._has_no_angle(x):
                return (0 if nearest and len(self.centers) else OUTLIER), 0.0
            if self.features.sparse:
                return self._sparse_one(x, label_radius)
        packed, unknown = self.features.pack(x)
        # Every centre is 0 in the features that were never learned.
        unknown_distance = sum(value * value for value in unknown.values()) if unknown else 0.0
        row = np.ndarray(self._row_shape, None, packed + self._row_padding)
        return _judge_one(row, self._centers_in_lanes, unknown_distance, label_radius, self.radius)

    def contributions(self, x: Row) -> Entries:
        label, _ = self.one(x, nearest=True)
        offsets = self._prepared(x)
        if label == OUTLIER or self._has_no_angle(offsets):
            return {}
        center = dense(self.centers[label : label + 1])[0]
        columns = np.flatnonzero(center) if self.features.sparse else range(self.features.width)
        for column in columns:
            name = self.features.names[column]
            offsets[name] = offsets.get(name, 0.0) - float(center[column])
        return {name: offset * offset for name, offset in offsets.items()}

    def measure(self, rows: Matrix) -> tuple[Array, Array]:
        if not len(self.centers):
            return np.full(len(rows), OUTLIER), np.zeros(len(rows))
        if isinstance(rows, Sparse):
            return rows.measure(self._sparse_centers)
        return self._metric.nearest(rows, widen(self.centers, rows.shape[1]))

    @cached_property
    def _centers_in_lanes(self) -> Array:
        return in_lanes(self.centers)

    @cached_property
    def _sparse_centers(self) -> Sparse:
        return Sparse.of(self.centers)

    def _features_for(self, batch: Batch) -> Features:
        if isinstance(batch.matrix, Sparse) and batch.width > MAX_FEATURES:
            return self.features.including(batch.names, sparse=True)
        return self.features.including(batch.names)

    def _has_no_angle(self, entries: Row) -> bool:
        return self.features.cosine and not any(entries.values())

    def _prepared(self, x: Row) -> Entries:
        """One row as `Features.checked` would make it: at length 1, or in its scales."""
        entries = self.features.entries(x)
        if self.features.cosine:
            # Dividing by the largest value first keeps the squares finite.
            largest = max(map(abs, entries.values()), default=0.0) or 1.0
            length = math.hypot(*(value / largest for value in entries.values())) or 1.0
            return {name: value / largest / length for name, value in entries.items()}
        if scale_of := self.features.scale_of:
            for name, value in entries.items():
                scaled = value / scale_of.get(name, 1.0)
                entries[name] = max(-MAX_VALUE, min(scaled, MAX_VALUE))
        return entries

    def _sparse_one(self, entries: Row, label_radius: float) -> tuple[int, float]:
        centers = self._sparse_centers
        if not len(centers):
            return OUTLIER, 0.0
        column_of = self.features.columns.get
        unknown_column = self.features.width
        values = np.array(list(entries.values()), float)
        columns = np.array([column_of(name, unknown_column) for name in entries], np.uint32)
        starts = np.array([0, len(values)])
        scratch = np.empty((1, len(centers)))
        closest = np.empty(1, np.int64)
        distance = np.empty(1)
        row = map(frozen, (values, columns, starts))
        measure_entries(*row, *centers.by_column, centers.norms, scratch, closest, distance)  # type: ignore[call-arg]
        return _verdict(closest[0], distance[0], label_radius, self.radius)


@kernel
def _verdict(
    closest: int, distance: float, label_radius: float, radius: float
) -> tuple[int, float]:
    """`verdict`, for Python to call."""
    return verdict(closest, distance, label_radius, radius)


@kernel
def _judge_one(
    row: Array,  # (1, d in whole lanes), read
    centers: Array,  # (k, d in whole lanes), read
    unknown_distance: float,
    label_radius: float,
    radius: float,
) -> tuple[int, float]:
    if not len(centers):
        return OUTLIER, 0.0
    closest = 0
    least = np.inf
    for center in range(len(centers)):
        distance = squared_distance(row, 0, centers, center)
        if distance < least:
            closest = center
            least = distance
    return verdict(closest, least + unknown_distance, label_radius, radius)
