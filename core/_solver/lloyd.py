"""Trimmed Lloyd iterations, known as k-means--."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._kernels.jit import Array
from .._kernels.sums import means
from .._kernels.trimming import trim
from .metrics import EUCLIDEAN, Metric
from .points import Points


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
