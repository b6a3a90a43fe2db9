"""The trimmed cost, and the Lloyd iterations that lower it, known as k-means--."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._kernels.distances import n_neighbours, nearby, nearest, search_work
from .._kernels.forms import Matrix, beyond, paired_distances
from .._kernels.jit import Array
from .._kernels.rows import Coded, doubles
from .._kernels.sums import dot, means
from .._kernels.trimming import cutoff, trim
from .metrics import EUCLIDEAN, Metric
from .points import Points, draw_evenly


class Solution(NamedTuple):
    """Centres, and how they fit a set of points."""

    centers: Matrix
    labels: Array
    distances: Array  # spreads included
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


class Objective(NamedTuple):
    """The cost of weighted points, with `budget` of their weight left out."""

    points: Points
    budget: float
    ceiling: float = np.inf  # a point beyond this pulls no centre, even past the budget
    metric: Metric = EUCLIDEAN

    def evaluate(self, centers: Array, hints: Array | None = None) -> Solution:
        """`hints` are the points' labels under centres that were much like these."""
        centers = self.metric.centers_for(centers)
        labels, distances = self._nearest(centers, hints)
        distances += self.points.spreads
        cost, limit, kept = trim(distances, self.points.weights, self.budget)
        if limit > self.ceiling:
            cost, past = dot(kept, np.minimum(distances, self.ceiling)), distances > self.ceiling
            limit, kept[past] = distances.max(where=~past, initial=0.0), 0.0
        return Solution(centers, labels, distances, cost, limit, kept)

    def _nearest(self, centers: Array, hints: Array | None) -> tuple[Array, Array]:
        """Coded rows are inexact anyway, so among many centres they try only those nearby."""
        rows, k = self.points.rows, len(centers)
        if not isinstance(rows, Coded) or k < 2 * n_neighbours(k) or len(rows) < 32 * k:
            return self.metric.nearest(rows, centers, self.ceiling)
        if hints is not None:
            return nearby(rows, centers, hints, self.ceiling)
        hints = nearest(rows.anchors, centers)[0][rows.owners]
        labels, distances = nearby(rows, centers, hints, self.ceiling)
        # A representative is a poor hint for a far row, which may belong to a small cluster.
        far = np.flatnonzero(distances > cutoff(distances, self.points.weights, self.budget))
        labels[far], distances[far] = nearest(rows.take(far), centers, self.ceiling)
        return labels, distances

    def lloyd(
        self,
        solution: Solution,
        n_iterations: int,
        tolerance: float = 0.0,
        stride: float = 1.0,
        noise: float = 0.0,
    ) -> Solution:
        """Move each centre to its mean, until an iteration saves under `tolerance` of the cost.

        Centres that creep go `stride` times as far, which still lowers the cost if it is below 2.
        A first step that gains no more than `noise` is not taken.
        """
        for count in range(n_iterations):
            middles = means(self.points.rows, solution.kept, solution.labels, solution.centers)
            best, savings = (
                self.metric.centers_for(middles),
                paired_distances(middles, solution.centers),
            )
            gain = dot(
                solution.weights,
                savings - (0 if best is middles else paired_distances(middles, best)),
            )
            if gain <= (0 if count else noise):
                break
            # New labels save about as much again. The last step goes to the very means.
            last = 2 * gain < tolerance * solution.cost or count == n_iterations - 1
            creeping = not last and gain < solution.cost / 50
            centers = beyond(solution.centers, best, stride if creeping else 1.0)
            solution = self.evaluate(centers, solution.labels)
            if last:
                break
        return solution

    def work(self, n_centers: int) -> int:
        """The multiply-adds of one iteration."""
        return search_work(self.points.rows, n_centers)

    def part(
        self, count: int, rng: np.random.Generator, guide: Solution | None = None
    ) -> Objective:
        """The same, on at most `count` points. Those that cost much under `guide` are favoured."""
        points, mass = self.points, self.points.weights
        if points.size <= 1.3 * count:
            return self
        if guide is not None and guide.cost:
            costs = np.minimum(guide.distances, guide.cutoff)
            mass = mass * (0.5 + costs * (points.weight / dot(mass, costs)))
        drawn, times = np.unique(draw_evenly(mass, count, rng), return_counts=True)
        weights = points.weights[drawn] / mass[drawn] * times
        points = points.take(drawn)._replace(weights=weights * (points.weight / weights.sum()))
        if points.size * points.rows.shape[1] < 2**19:  # small enough to decode once for all
            points = points._replace(rows=doubles(points.rows))
        return self._replace(points=points)
