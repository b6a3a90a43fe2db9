"""The trimmed cost, and the Lloyd iterations that lower it, known as k-means--."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._kernels.distances import n_neighbours, nearby, nearest, search_work
from .._kernels.forms import Matrix, beyond, paired_distances
from .._kernels.jit import Array
from .._kernels.narrow import NarrowRows
from .._kernels.rows import Coded
from .._kernels.sums import dot, means
from .._kernels.trimming import cutoff, trim
from .metrics import EUCLIDEAN, Metric
from .points import Points, draw_evenly

# Late in Lloyd, centres creep the same way for many iterations. Stepping this many times as far as
# the mean saves some of those. At 1 nothing is saved, and from 2 on a step does not lower the cost.
STRIDE = 1.9
# Centres count as creeping once a step gains less than the cost over this. Before that their
# clusters still change much, and a step beyond the mean would overshoot.
_CREEPING_DIVISOR = 10
# At first even a centre that has gone too far strides back, since the swings shake points loose
# and lead to a lower cost. They die down slowly, so after so many iterations it steps to its mean.
_SHAKING_ITERATIONS = 8

# Trying only nearby centres begins with the distances between all the centres. That repays itself
# only if there are at least this many rows for each centre.
_NEARBY_ROWS_PER_CENTER = 32

# Points that are at most this many times the size of a part are used as they are. Drawing from
# them would add noise, and save little time.
_PART_SLACK = 1.3


class Solution(NamedTuple):
    """Centres, and how they fit a set of points."""

    centers: Matrix  # (k, d)
    labels: Array  # (n,), each point's nearest centre
    distances: Array  # (n,), each point's distance from that centre, plus its spread
    cost: float
    cutoff: float  # the largest distance that is kept
    kept: Array  # (n,), the weight that each point keeps, which is 0 for an outlier

    @property
    def weights(self) -> Array:
        """The inlier weight of each cluster."""
        return np.bincount(self.labels, self.kept, len(self.centers))

    @property
    def n_occupied(self) -> int:
        """How many clusters have inliers."""
        return int(np.count_nonzero(self.weights))

    @property
    def capped_distances(self) -> Array:
        """The distances, with each outlier's lowered to the cutoff."""
        return np.minimum(self.distances, self.cutoff)

    def by_weight(self) -> Array:
        """The clusters that have inliers, heaviest first."""
        weights = self.weights
        heaviest_first = np.argsort(-weights, kind="stable")
        return heaviest_first[: np.count_nonzero(weights)]


class Step(NamedTuple):
    """A Lloyd step that is worked out, but not yet taken.

    Taking it needs another search for nearest centres, which is most of an iteration. Many callers
    only compare costs and pass the centres on, and so can spare that.
    """

    start: Solution
    centers: Matrix  # the best for the start's labels
    gain: float  # what moving there saves, with those labels

    @property
    def cost(self) -> float:
        """An estimate, which may be too low: new labels save about the step's share again."""
        if self.gain >= self.start.cost:
            return 0.0
        share_left = 1 - self.gain / self.start.cost
        return float(self.start.cost * share_left**2)


class Objective(NamedTuple):
    """The cost of weighted points, with `budget` of their weight left out."""

    points: Points
    budget: float
    ceiling: float = np.inf  # a point beyond this distance pulls no centre, even past the budget
    metric: Metric = EUCLIDEAN
    narrow: NarrowRows | None = None  # the points' rows, if `for_many_passes` has laid them out

    def for_many_passes(self) -> Objective:
        """The same objective, with small dense points laid out for quicker passes."""
        narrow = self.points.laid_out() if self.metric.has_means else None
        return self._replace(narrow=narrow)

    def evaluate(self, centers: Array, hints: Array | None = None, exact: bool = True) -> Solution:
        """Label the points, and leave out the farthest.

        `hints` are the points' labels under centres that were much like these. Unless it is
        `exact`, a distance may be off by about 0.1%.
        """
        centers = self.metric.centers_for(centers)
        labels, distances = self._nearest(centers, hints, exact)
        distances += self.points.spreads
        cost, farthest_kept, kept = trim(distances, self.points.weights, self.budget)
        if farthest_kept > self.ceiling:
            # Points that the budget cannot cover still pay the ceiling. If they were free, centres
            # could lower the cost by abandoning them.
            cost = dot(kept, np.minimum(distances, self.ceiling))
            too_far = distances > self.ceiling
            kept[too_far] = 0.0
            farthest_kept = distances.max(where=~too_far, initial=0.0)
        return Solution(centers, labels, distances, cost, farthest_kept, kept)

    def lloyd(self, solution: Solution, n_iterations: int, tolerance: float = 0.0) -> Solution:
        """Take at most `n_iterations` steps to the means, by `approach`."""
        if n_iterations == 0:
            return solution
        step = self.step_from(solution)
        if step.gain <= 0:
            return solution
        return self.taken(self.approach(step, n_iterations - 1, tolerance, stride=1.0))

    def approach(self, step: Step, n_iterations: int, tolerance: float, stride: float) -> Step:
        """Take steps until the next would save under `tolerance` of the cost, and return that one.

        It takes at most `n_iterations`. Centres that creep go `stride` times as far as their means.
        """
        last_centers = step.start.centers
        for iteration in range(n_iterations):
            solution, targets, gain = step
            # The new labels after a step save about as much again as the step itself.
            if gain <= 0 or 2 * gain < tolerance * solution.cost:
                break
            is_creeping = gain < solution.cost / _CREEPING_DIVISOR
            if is_creeping:
                if iteration < _SHAKING_ITERATIONS:
                    last_centers = solution.centers  # so that none counts as turning back
                targets = beyond(last_centers, solution.centers, targets, stride)
            last_centers = solution.centers
            step = self.step_at(targets, solution.labels)
        return step

    def step_at(self, centers: Array, hints: Array | None = None) -> Step:
        """The step from these centres. Its start is not measured exactly."""
        return self.step_from(self.evaluate(centers, hints, exact=False))

    def step_from(self, solution: Solution) -> Step:
        if self.narrow is not None and self.metric is EUCLIDEAN:
            return Step(
                solution, *self.narrow.step(solution.kept, solution.labels, solution.centers)
            )
        centroids = means(self.points.rows, solution.kept, solution.labels, solution.centers)
        targets = self.metric.centers_for(centroids)
        # A cluster costs its weight times its centre's distance from its mean, plus a constant.
        savings = paired_distances(centroids, solution.centers)
        if targets is not centroids:  # the metric keeps the centres off the means
            savings = savings - paired_distances(centroids, targets)
        return Step(solution, targets, dot(solution.weights, savings))

    def taken(self, step: Step) -> Solution:
        return self.evaluate(step.centers, step.start.labels)

    def work(self, n_centers: int) -> int:
        """The multiply-adds of one Lloyd iteration."""
        return search_work(self.points.rows, n_centers)

    def part(
        self, count: int, rng: np.random.Generator, guide: Solution | None = None
    ) -> Objective:
        """This objective on `count` draws from its points, or itself if it has hardly more.

        Points that cost much under `guide` are favoured, since better centres would gain the most
        there. The new weights undo that, so costs on the part estimate costs on all the points.
        """
        points = self.points
        if points.size <= _PART_SLACK * count:
            return self
        mass = self._mass_for_part(guide)
        drawn, times_drawn = np.unique(draw_evenly(mass, count, rng), return_counts=True)
        weights = points.weights[drawn] / mass[drawn] * times_drawn
        # With the same total weight, the same budget applies.
        weights = weights * (points.weight / weights.sum())
        part = points.take(drawn)._replace(weights=weights)
        return self._replace(points=part).for_many_passes()

    def _mass_for_part(self, guide: Solution | None) -> Array:
        """Each point's chance to be drawn for a part, up to a common factor."""
        weights = self.points.weights
        if guide is None or guide.cost == 0:
            return weights
        distances = guide.capped_distances
        relative_distances = distances * (self.points.weight / dot(weights, distances))
        # Their mean is 1. So a third of the draws go by weight alone, which keeps a point that is
        # near its centre from getting a huge weight when it is drawn.
        return weights * (0.5 + relative_distances)

    def _nearest(self, centers: Array, hints: Array | None, exact: bool) -> tuple[Array, Array]:
        """Each point's label and distance, without its spread.

        Coded rows are inexact anyway, so among many centres they try only those near their hint.
        """
        if self.narrow is not None:
            return self.narrow.nearest(centers, exact)
        rows = self.points.rows
        if not isinstance(rows, Coded) or not _nearby_is_quicker(len(rows), len(centers)):
            return self.metric.nearest(rows, centers, self.ceiling)
        if hints is not None:
            return nearby(rows, centers, hints, self.ceiling)

        # Each row takes its representative's label for a hint.
        representative_labels, _ = nearest(rows.anchors, centers)
        labels, distances = nearby(rows, centers, representative_labels[rows.owners], self.ceiling)
        # That is a poor hint for a far row, which may belong to a small cluster elsewhere.
        far = np.flatnonzero(distances > cutoff(distances, self.points.weights, self.budget))
        labels[far], distances[far] = nearest(rows.take(far), centers, self.ceiling)
        return labels, distances


def _nearby_is_quicker(n_rows: int, n_centers: int) -> bool:
    """Whether it pays to try only each row's nearby centres."""
    skips_half_the_centers = n_centers >= 2 * n_neighbours(n_centers)
    return skips_half_the_centers and n_rows >= _NEARBY_ROWS_PER_CENTER * n_centers
