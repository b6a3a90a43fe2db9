"""Local-search++ with penalties: the paper's Algorithm 3, in O(nd) a step."""

from typing import NamedTuple

import numpy as np

from .._kernels.jit import Array, kernel
from .metrics import EUCLIDEAN, Metric, row_slices
from .points import Points, draw
from .seeding import sampling_mass


class Candidates(NamedTuple):
    rows: Array
    labels: Array  # the centre that each was nearest to
    distances: Array  # [point, candidate]


class LocalSearch:
    """Centres, with each point's nearest and second-nearest among them.

    Those two price the removal of every centre in one pass. After a swap, only the points that
    lost one of their two are searched again: about 2n/k of them, so that costs O(nd) as well.
    """

    def __init__(self, points: Points, centers: Array, metric: Metric = EUCLIDEAN) -> None:
        self.points, self.centers, self.metric = points, centers.copy(), metric
        self.labels = np.empty((2, points.size), np.int64)
        self.distances = np.empty((2, points.size))
        for part in row_slices(points.size, len(centers)):
            self._rank(points.rows[part], np.arange(points.size)[part])

    def step(self, penalty: float, rng: np.random.Generator) -> bool:
        """Algorithm 3: sample one point, and swap it for a centre if that lowers the cost."""
        return self.improve(self.sample(1, penalty, rng), penalty, 0.0) > 0

    def sample(self, count: int, penalty: float, rng: np.random.Generator) -> Candidates:
        """Draw candidate centres, as Algorithm 2 draws seeds."""
        mass, _ = sampling_mass(self.points, self.distances[0], penalty)
        drawn = draw(mass, count, rng)
        rows = self.points.rows[drawn]
        return Candidates(rows, self.labels[0, drawn], self.metric.pairwise(self.points.rows, rows))

    def improve(self, candidates: Candidates, penalty: float, least_gain: float) -> int:
        """Make the best swap while it gains more than `least_gain`, and count the swaps."""
        for n_swaps in range(len(candidates.rows)):
            changes = np.add(*self.prices(candidates, penalty))
            center, candidate = divmod(int(changes.argmin()), changes.shape[1])
            if not changes[center, candidate] < -least_gain:
                return n_swaps
            self._swap(
                center, candidates.rows[candidate], candidates.distances[:, candidate].copy()
            )
        return len(candidates.rows)

    def prices(self, candidates: Candidates, penalty: float) -> tuple[Array, Array]:
        """How the cost with penalties changes on adding [candidate], then removing [centre, it]."""
        changes = np.zeros((len(self.centers) + 1, len(candidates.rows)))
        _price(self.points, self.labels[0], self.distances, candidates.distances, penalty, changes)
        return changes[-1], changes[:-1]

    def distances_after(self, center: int, to_candidate: Array) -> Array:
        """Each point's distance, spread included, if a candidate replaced `center`."""
        remaining = np.where(self.labels[0] == center, self.distances[1], self.distances[0])
        return np.minimum(remaining, to_candidate) + self.points.spreads

    def _swap(self, center: int, row: Array, to_row: Array) -> None:
        self.centers[center] = row
        orphans = np.flatnonzero((self.labels[0] == center) | (self.labels[1] == center))
        _offer_to_all(center, to_row, self.labels, self.distances)
        self._rank(self.points.rows[orphans], orphans)

    def _rank(self, rows: Array, members: Array) -> None:
        matrix = self.metric.pairwise(rows, self.centers)
        _two_nearest(matrix, members, self.labels, self.distances)


@kernel
def _price(
    points: Points, labels: Array, two: Array, to_candidates: Array, penalty: float, changes: Array
) -> None:
    """The last line of `changes` gets the effect of adding; the others, of then removing."""
    for point in range(len(labels)):
        weight, cap = points.weights[point], max(penalty - points.spreads[point], 0.0)
        first, second = min(two[0, point], cap), min(two[1, point], cap)
        adding, removing = changes[-1], changes[labels[point]]
        for candidate in range(to_candidates.shape[1]):
            distance = to_candidates[point, candidate]
            adding[candidate] += weight * (min(distance, first) - first)
            removing[candidate] += weight * (min(distance, second) - min(distance, first))


@kernel
def _offer_to_all(center: int, to_center: Array, labels: Array, two: Array) -> None:
    for point in range(len(to_center)):
        distance = to_center[point]
        if distance < two[0, point]:
            labels[1, point], two[1, point] = labels[0, point], two[0, point]
            labels[0, point], two[0, point] = center, distance
        elif distance < two[1, point]:
            labels[1, point], two[1, point] = center, distance


@kernel
def _two_nearest(matrix: Array, members: Array, labels: Array, two: Array) -> None:
    for line in range(len(members)):
        first = second = np.inf
        best = next_best = 0
        for center in range(matrix.shape[1]):
            distance = matrix[line, center]
            next_best = center if distance < second else next_best
            next_best = best if distance < first else next_best
            best = center if distance < first else best
            first, second = min(first, distance), min(second, max(first, distance))
        point = members[line]
        labels[0, point], labels[1, point] = best, next_best
        two[0, point], two[1, point] = first, second
