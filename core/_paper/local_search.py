"""Local-search++ with penalties: the paper's Algorithm 3, in O(nd) a step."""

from typing import NamedTuple

import numpy as np

from .._kernels.jit import Array
from .._kernels.sums import dot
from .._solver.metrics import EUCLIDEAN, Metric, row_slices
from .._solver.points import Points, draw
from .._solver.seeding import sampling_mass


class _Assignment(NamedTuple):
    """One centre for each point, and the point's distance from it."""

    labels: Array  # (n,)
    distances: Array  # (n,)

    def assign(self, members: Array, labels: Array | int, distances: Array) -> None:
        self.labels[members] = labels
        self.distances[members] = distances


class LocalSearch:
    """Centres, with each point's nearest and second-nearest among them.

    If a centre is removed, its points go to their second-nearest. So one pass over the points
    prices the removal of every centre. After a swap, only the points that lost one of their two
    centres are searched again. There are about 2n/k of them, so that costs O(nd) as well.
    """

    def __init__(self, points: Points, centers: Array, metric: Metric = EUCLIDEAN) -> None:
        self.points = points
        self.centers = centers.copy()
        self.metric = metric
        self.nearest = _Assignment(np.empty(points.size, np.int64), np.empty(points.size))
        self.second = _Assignment(np.empty(points.size, np.int64), np.empty(points.size))
        self._find_two_nearest(np.arange(points.size))

    def step(self, penalty: float, rng: np.random.Generator) -> bool:
        """Run Algorithm 3 once, and return whether the drawn point replaced a centre."""
        # Line 1: draw a candidate.
        candidate = self.draw_candidates(1, penalty, rng)
        to_candidate = self.metric.pairwise(self.points.rows, candidate)[:, 0]

        # Line 2: find the centre that is cheapest to give up. It may be the candidate itself.
        cost_changes = self.cost_changes(to_candidate, penalty)
        label = int(cost_changes.argmin())
        lowers_cost = bool(cost_changes[label] < 0)

        # Line 3: swap.
        if lowers_cost:
            self._replace_center(label, candidate[0], to_candidate)
        return lowers_cost

    def draw_candidates(self, count: int, penalty: float, rng: np.random.Generator) -> Array:
        """Draw points in proportion to their cost with penalties, as Algorithm 2 draws seeds."""
        mass = sampling_mass(self.points, self.nearest.distances, penalty)
        return self.points.rows_at(draw(mass, count, rng))

    def cost_changes(self, to_candidate: Array, penalty: float) -> Array:
        """For each centre, return how the cost with penalties changes if a candidate replaces it.

        `to_candidate` is each point's distance from the candidate.
        """
        weights = self.points.weights
        # Each point's cost as it is, with the candidate added, and with its nearest centre gone.
        current = np.minimum(self.nearest.distances, penalty)
        after_adding = np.minimum(current, to_candidate)
        after_removing = np.minimum(np.minimum(self.second.distances, penalty), to_candidate)

        change_by_adding = dot(weights, after_adding - current)
        losses = weights * (after_removing - after_adding)
        change_by_removing = np.bincount(self.nearest.labels, losses, minlength=len(self.centers))
        return change_by_adding + change_by_removing

    def _replace_center(self, label: int, center: Array, to_center: Array) -> None:
        """Put a new centre in the place of centre `label`, and update each point's two nearest."""
        nearest = self.nearest
        second = self.second
        self.centers[label] = center
        orphans = np.flatnonzero((nearest.labels == label) | (second.labels == label))

        # The new centre takes second place wherever it beats the centre that held it.
        beats_second = np.flatnonzero(to_center < second.distances)
        second.assign(beats_second, label, to_center[beats_second])

        # Where it also beats the nearest centre, the two change places.
        beats_both = np.flatnonzero(to_center < nearest.distances)
        second.assign(beats_both, nearest.labels[beats_both], nearest.distances[beats_both])
        nearest.assign(beats_both, label, to_center[beats_both])

        # A point that lost one of its two centres may need its third, which is not recorded.
        self._find_two_nearest(orphans)

    def _find_two_nearest(self, members: Array) -> None:
        """Search all centres for these points. With one centre, the second is infinitely far."""
        for part in row_slices(len(members), len(self.centers)):
            block = members[part]
            distances = self.metric.pairwise(self.points.rows[block], self.centers)
            each_row = np.arange(len(block))
            for assignment in (self.nearest, self.second):
                labels = distances.argmin(axis=1)
                assignment.assign(block, labels, distances[each_row, labels])
                distances[each_row, labels] = np.inf  # so that the next turn finds the runner-up
