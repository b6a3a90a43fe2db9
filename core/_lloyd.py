"""Trimmed Lloyd iterations, known as k-means--."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from . import _lanes as lanes
from ._bounds import difference
from ._jit import Array, Index, frozen, inner, kernel
from ._lanes import DOUBLES
from ._metrics import EUCLIDEAN, Metric
from ._points import Points
from ._trimming import trim


class Solution(NamedTuple):
    """Centres, and how they fit a set of points."""

    centers: Array
    labels: Array
    cost: float
    cutoff: float
    kept: Array

    @property
    def weights(self) -> Array:
        """The inlier weight of each cluster."""
        return np.bincount(self.labels, self.kept, len(self.centers))

    def by_weight(self) -> Array:
        """The clusters that have inliers, heaviest first."""
        weights = self.weights
        return np.argsort(-weights, kind="stable")[: np.count_nonzero(weights)]

    def without_points(self) -> Solution:
        """The same centres, weights and cost, in little memory."""
        return self._replace(labels=np.arange(len(self.centers)), kept=self.weights)


def evaluate(points: Points, centers: Array, budget: float, metric: Metric = EUCLIDEAN) -> Solution:
    labels, distances = metric.nearest(points.rows, centers)
    distances += points.spreads
    return Solution(centers, labels, *trim(distances, points.weights, budget))


def evaluate_near(points: Points, centers: Array, budget: float, cutoff: float) -> Solution:
    """`evaluate`, given about where the cutoff is. Points far beyond it need no nearest centre."""
    limit = 2 * cutoff
    labels, distances = EUCLIDEAN.nearest(points.rows, centers, limit)
    trimmed = trim(np.minimum(distances + points.spreads, limit), points.weights, budget)
    if trimmed.cutoff < limit:
        return Solution(centers, labels, *trimmed)
    return evaluate(points, centers, budget)


def trimmed_lloyd(
    points: Points,
    centers: Array,
    budget: float,
    n_iterations: int,
    tolerance: float = 0.0,
    cutoff: float = np.inf,
) -> Solution:
    """Move each centre to the mean of its inliers, until a move gains less than `tolerance`."""
    solution = evaluate_near(points, centers, budget, cutoff)
    for _ in range(n_iterations):
        centers = means(points.rows, solution.kept, solution.labels, solution.centers)
        shifts = np.square(centers - solution.centers).sum(axis=1)
        if not shifts.any():
            break
        gain = solution.weights @ shifts
        solution = evaluate_near(points, centers, budget, solution.cutoff)
        if gain <= tolerance * solution.cost:
            break
    return solution


def means(rows: Array, weights: Array, labels: Array, anchors: Array) -> Array:
    """The weighted mean of each label's rows. A label with no weight stays at its anchor.

    Offsets from a nearby anchor are summed, which keeps their digits far from the origin.
    """
    sums = np.zeros((len(anchors), padded(rows.shape[1])))
    _sum_offsets(frozen(rows), weights, labels, frozen(anchors), sums)
    totals = np.bincount(labels, weights, len(anchors))
    return anchors + sums[:, : rows.shape[1]] / np.where(totals > 0, totals, 1.0)[:, None]


def padded(width: int) -> int:
    """The width of a matrix of sums that `add_offset` can write whole lanes to."""
    return width + -width % DOUBLES


@inner
def add_offset(
    sums: Array, slot: Index, weight: float, rows: Array, row: Index, anchors: Array, anchor: Index
) -> None:
    """`sums[slot] += weight * (rows[row] - anchors[anchor])`."""
    width = rows.shape[1]
    for feature in range(0, width, DOUBLES):
        offset = difference(rows, row, anchors, anchor, feature, width - feature)
        total = lanes.add_product(lanes.load(sums, slot, feature), lanes.repeat(weight), offset)
        lanes.store(sums, slot, feature, total)


@kernel
def _sum_offsets(rows: Array, weights: Array, labels: Array, anchors: Array, sums: Array) -> None:
    for row in range(len(rows)):
        if weights[row] > 0:
            add_offset(sums, labels[row], weights[row], rows, row, anchors, labels[row])
