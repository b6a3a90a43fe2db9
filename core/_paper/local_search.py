"""Local-search++ with penalties: the paper's Algorithm 3, in O(nd) a step."""

import numpy as np

from .._kernels.jit import Array
from .._kernels.sums import dot
from .._solver.metrics import EUCLIDEAN, Metric, row_slices
from .._solver.points import Points, draw
from .._solver.seeding import sampling_mass


class LocalSearch:
    """Centres, with each point's nearest and second-nearest among them.

    Those two price the removal of every centre in one pass. After a swap, only the points that
    lost one of their two are searched again: about 2n/k of them, so that costs O(nd) as well.
    """

    def __init__(self, points: Points, centers: Array, metric: Metric = EUCLIDEAN) -> None:
        self.points, self.centers, self.metric = points, centers.copy(), metric
        self.labels = np.empty((2, points.size), np.int64)
        self.distances = np.empty((2, points.size))
        self._rank(np.arange(points.size))

    def step(self, penalty: float, rng: np.random.Generator) -> bool:
        """Algorithm 3: sample one point, and swap it for a centre if that lowers the cost."""
        row = self.candidates(1, penalty, rng)
        to_row = self.metric.pairwise(self.points.rows, row)[:, 0]
        changes = self.prices(to_row, penalty)
        if not changes[center := int(changes.argmin())] < 0:
            return False
        self.centers[center] = row[0]
        labels, two = self.labels, self.distances
        orphans = np.flatnonzero((labels == center).any(axis=0))
        first, second = to_row < two[0], to_row < two[1]
        labels[1, second], two[1, second] = center, to_row[second]
        labels[:, first], two[:, first] = labels[::-1, first], two[::-1, first]
        self._rank(orphans)
        return True

    def candidates(self, count: int, penalty: float, rng: np.random.Generator) -> Array:
        """Drawn as Algorithm 2 draws seeds."""
        return self.points.rows_at(
            draw(sampling_mass(self.points, self.distances[0], penalty), count, rng)
        )

    def prices(self, to_row: Array, penalty: float) -> Array:
        """How the cost with penalties changes if a row replaces each of the centres."""
        weights, capped = self.points.weights, np.minimum(self.distances, penalty)
        first, second = np.minimum(capped, to_row)
        adding = dot(weights, first - capped[0])
        return adding + np.bincount(self.labels[0], weights * (second - first), len(self.centers))

    def _rank(self, members: Array) -> None:
        for part in row_slices(len(members), len(self.centers)):
            own, lines = members[part], np.arange(len(members[part]))
            matrix = self.metric.pairwise(self.points.rows[own], self.centers)
            for rank in range(2):
                self.labels[rank, own] = closest = matrix.argmin(axis=1)
                self.distances[rank, own] = matrix[lines, closest]
                matrix[lines, closest] = np.inf
