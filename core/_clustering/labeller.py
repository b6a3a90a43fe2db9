"""Labels and scores for rows, by given centres and a radius."""

from __future__ import annotations

import copy
import math
from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Self

import numpy as np

from .._judge import Judge
from .._kernels.forms import Matrix, dense, widen
from .._kernels.jit import Array, frozen, kernel
from .._kernels.one_row import (
    FIRST_CENTER,
    GAP_DISCOUNT,
    JUDGE_ONE,
    RADIUS,
    TERMS,
    measure_with_gaps,
    new_board,
)
from .._kernels.rows import in_lanes
from .._kernels.sparse import Sparse, measure_entries
from .._kernels.verdicts import OUTLIER, verdict
from .._rows.batch import Batch
from .._rows.features import Entries, Features, Row
from .._rows.values import MAX_FEATURES, MAX_VALUE
from .._solver.metrics import Metric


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
        self.mean_distance = mean_distance
        self._needs_entries = features.sparse or features.cosine

    def with_own_board(self) -> Labeller:
        """A twin for single rows, on whose board its owner may move the centres."""
        twin = copy.copy(self)
        twin.board = self.board.copy()
        return twin

    def with_centers(self, centers: Array, radius: float, mean_distance: float) -> Labeller:
        """Such a twin with other centres. These are in the features' scales, and in whole lanes."""
        twin = Labeller.__new__(Labeller)  # a live model does this often, and `copy` is slow
        vars(twin).update(vars(self), radius=radius, mean_distance=mean_distance)
        features = self.features
        twin.board = np.concatenate([self.board[:FIRST_CENTER], centers])
        twin.board[TERMS, RADIUS] = radius
        twin.board[TERMS, GAP_DISCOUNT] = twin._gap_discount()
        twin.centers = twin.board[FIRST_CENTER:, : features.width]
        if features.scales is not None:
            # They pass through the user's units, so that `centers` shows them to the bit.
            twin.centers *= features.scales
            twin.centers /= features.scales
        return twin

    def lenient(self) -> Self:
        twin = super().lenient()
        if not self.features.sparse:
            twin.board = self.board.copy()
            twin.board[TERMS, RADIUS] = math.inf
        return twin

    def one(self, x: Row, nearest: bool = False) -> tuple[int, float]:
        if self._needs_entries:
            x = self._prepared(x)
            if self._has_no_angle(x):
                return (0 if nearest and len(self.centers) else OUTLIER), 0.0
            if self.features.sparse:
                return self._sparse_one(x, math.inf if nearest else self.radius)
        unknown_distance = 0.0
        packed = self.features.pack_usual(x)
        if not packed:
            packed, unknown = self.features.pack(x)
            unknown_distance = self._distance_in(unknown) if unknown else 0.0
        return JUDGE_ONE.call(packed, self.board, unknown_distance, nearest)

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
        n_gaps = np.count_nonzero(is_gap[incomplete], axis=1) - len(self.features.unjudged)
        shares_left = 1 - self._gap_discount() * n_gaps
        gappy_rows = in_lanes(rows[incomplete])
        measure_with_gaps(gappy_rows, shares_left, incomplete, in_lanes(centers), labels, distances)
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
    def board(self) -> Array:
        """All that the kernel for a single dense row needs."""
        features = self.features
        divisors = np.ones(features.width) if features.scales is None else features.scales
        divisors = features.without_unjudged(divisors[None])[0]
        terms = (
            self.radius,
            self._gap_discount(),
            len(features.unjudged),
            features.width,
            MAX_VALUE,
        )
        return new_board(self.centers, divisors, terms)

    def _gap_discount(self) -> float:
        """The share of the squared radius that a row loses for each gap."""
        if not self.features.missing or not self.radius:
            return 0.0
        n_judged = max(self.features.width - len(self.features.unjudged), 1)
        share = min(self.mean_distance / self.radius / self.radius, 1.0) / n_judged
        return float(np.float32(share))  # so that no rounding in the mean shows in a score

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
