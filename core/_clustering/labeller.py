"""Labels and scores for rows, by given centres and a radius."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from functools import cached_property

import numpy as np

from .._judge import Judge
from .._kernels.forms import Matrix, dense, widen
from .._kernels.jit import Array, frozen, inner, kernel
from .._kernels.rows import in_lanes, padded, squared_distance, squared_distance_with_gaps
from .._kernels.sparse import Sparse, measure_entries
from .._kernels.verdicts import OUTLIER, verdict
from .._rows.batch import Batch
from .._rows.features import Entries, Features, Row
from .._rows.values import MAX_FEATURES, MAX_VALUE
from .._solver.metrics import Metric

_DOUBLE_BYTES = 8
_LARGEST_RADIUS = 1e150  # whose square is finite


class Labeller(Judge):
    """Gives each row its nearest centre. It holds the centres in the scales of its features.

    A row with gaps is measured by the values that it has. Each gap is expected to have added an
    even share of the inliers' `mean_distance`, and the row's squared radius shrinks by as much.
    """

    def __init__(
        self,
        centers: Matrix,
        radius: float,
        mean_distance: float,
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
        n_judged = max(features.width - len(features.unjudged), 1)
        mean_over_radius = (
            min(mean_distance / radius**2, 1.0) if 0 < radius < _LARGEST_RADIUS else 0.0
        )
        self._gap_discount = mean_over_radius / n_judged
        self._n_unjudged = len(features.unjudged)
        self._needs_entries = features.sparse or features.cosine
        self._is_plain = not (features.scale_of or features.missing)
        self._scales = frozen(
            np.ones(features.width) if features.scales is None else features.scales
        )
        self._row_shape = (1, padded(features.width))
        self._row_padding = bytes(_DOUBLE_BYTES * (padded(features.width) - features.width))

    def one(self, x: Row, nearest: bool = False) -> tuple[int, float]:
        label_radius = math.inf if nearest else self.radius
        if self._needs_entries:
            x = self._prepared(x)
            if self._has_no_angle(x):
                return (0 if nearest and len(self.centers) else OUTLIER), 0.0
            if self.features.sparse:
                return self._sparse_one(x, label_radius)
        packed, unknown = self.features.pack(x)
        unknown_distance = self._distance_in(unknown) if unknown else 0.0
        centers = self._centers_in_lanes
        if self._is_plain:
            row = np.ndarray(self._row_shape, None, packed + self._row_padding)
            return _judge_one(row, centers, unknown_distance, label_radius, self.radius)
        return _scale_and_judge_one(
            np.frombuffer(packed),
            self._scales,
            np.zeros(self._row_shape),
            centers,
            self._gap_discount,
            self._n_unjudged,
            unknown_distance,
            label_radius,
            self.radius,
        )

    def contributions(self, x: Row) -> Entries:
        label, _ = self.one(x, nearest=True)
        offsets = self._prepared(x)
        if label == OUTLIER or self._has_no_angle(offsets):
            return {}
        center = dense(self.centers[label : label + 1])[0]
        columns = np.flatnonzero(center) if self.features.sparse else range(self.features.width)
        for column in columns:
            name = self.features.names[column]
            offsets[name] = offsets.get(name, self.features.absent_value) - float(center[column])
        return {
            name: offset * offset for name, offset in offsets.items() if self._counts(name, offset)
        }

    def measure(self, rows: Matrix) -> tuple[Array, Array]:
        if not len(self.centers):
            return np.full(len(rows), OUTLIER), np.zeros(len(rows))
        if isinstance(rows, Sparse):
            return rows.measure(self._sparse_centers)
        centers = widen(self.centers, rows.shape[1])
        if not self.features.missing:
            return self._metric.nearest(rows, centers)
        is_gap = np.isnan(rows)
        if not is_gap.any():
            return self._metric.nearest(rows, centers)
        labels, distances = self._metric.nearest(np.where(is_gap, 0.0, rows), centers)
        incomplete = np.flatnonzero(is_gap.any(axis=1))
        _measure_with_gaps(
            in_lanes(rows[incomplete]),
            incomplete,
            in_lanes(centers),
            self._gap_discount,
            self._n_unjudged,
            labels,
            distances,
        )
        return labels, distances

    def _counts(self, name: Hashable, offset: float) -> bool:
        """Whether a feature of a row has a say in its score."""
        if math.isnan(offset) or name in self.features.unjudged:
            return False
        return name in self.features.columns or self.features.missing != "absent"

    def _distance_in(self, unknown: Entries) -> float:
        """Every centre is 0 in the features that were never learned."""
        entries = self._scaled(self.features.to_judge(unknown))
        return sum(value * value for value in entries.values())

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
        return self._scaled(entries)

    def _scaled(self, entries: Entries) -> Entries:
        if scale_of := self.features.scale_of:
            for name, value in entries.items():
                scaled = value / scale_of.get(name, 1.0)
                entries[name] = (
                    math.copysign(MAX_VALUE, scaled) if abs(scaled) > MAX_VALUE else scaled
                )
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
    closest, distance = _nearest(row, centers)
    return verdict(closest, distance + unknown_distance, label_radius, radius)


@kernel
def _scale_and_judge_one(
    values: Array,  # (d,), read; NaN is a gap
    scales: Array,  # (d,), read
    row: Array,  # (1, d in whole lanes), zeros that are overwritten
    centers: Array,  # (k, d in whole lanes), read
    gap_discount: float,
    n_unjudged: int,
    unknown_distance: float,
    label_radius: float,
    radius: float,
) -> tuple[int, float]:
    if not len(centers):
        return OUTLIER, 0.0
    has_gaps = False
    for feature in range(len(values)):
        scaled = values[feature] / scales[feature]
        row[0, feature] = math.copysign(MAX_VALUE, scaled) if abs(scaled) > MAX_VALUE else scaled
        has_gaps |= np.isnan(scaled)
    if has_gaps:
        closest, distance = _nearest_with_gaps(row, 0, centers, gap_discount, n_unjudged)
    else:
        closest, distance = _nearest(row, centers)
    return verdict(closest, distance + unknown_distance, label_radius, radius)


@kernel
def _measure_with_gaps(
    rows: Array,  # (n, d in whole lanes), read
    positions: Array,  # (n,), read: where each row's results go
    centers: Array,  # (k, d in whole lanes), read
    gap_discount: float,
    n_unjudged: int,
    labels: Array,  # (any,), written at the positions
    distances: Array,  # (any,), written at the positions
) -> None:
    for row in range(len(rows)):
        closest, distance = _nearest_with_gaps(rows, row, centers, gap_discount, n_unjudged)
        labels[positions[row]] = closest
        distances[positions[row]] = distance


@inner
def _nearest(row: Array, centers: Array) -> tuple[int, float]:
    closest = 0
    least = np.inf
    for center in range(len(centers)):
        distance = squared_distance(row, 0, centers, center)
        if distance < least:
            closest = center
            least = distance
    return closest, least


@inner
def _nearest_with_gaps(
    rows: Array, row: int, centers: Array, gap_discount: float, n_unjudged: int
) -> tuple[int, float]:
    """The distance is raised in the proportion that the row's squared radius shrinks."""
    closest = 0
    least = np.inf
    for center in range(len(centers)):
        distance = squared_distance_with_gaps(rows, row, centers, center)
        if distance < least:
            closest = center
            least = distance
    if least == 0:
        return closest, least
    n_gaps = -n_unjudged
    for feature in range(rows.shape[1]):
        if np.isnan(rows[row, feature]):
            n_gaps += 1
    return closest, least / max(1 - gap_discount * n_gaps, 0.0)
