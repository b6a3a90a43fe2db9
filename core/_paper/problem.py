"""A clustering problem in memory, with the first and last steps that all methods share."""

from typing import NamedTuple

import numpy as np

from .._kernels.jit import Array, frozen
from .._rows.batch import Batch
from .._rows.features import Features
from .._solver.lloyd import Objective, Solution
from .._solver.metrics import EUCLIDEAN, Metric
from .._solver.points import Points
from .._solver.seeding import penalty_seeding
from .knobs import Knobs

# Stands for Θ → 0, under which every row costs the same unless it equals a seed. A Θ of exactly 0
# would not do, since the seeding takes that to mean no penalty at all.
TINY_PENALTY = 1e-200

# By default, the final Lloyd iterations stop once one of them saves less than this share of the
# cost: half by moving the centres, and about half by the new labels. A smaller share buys the last
# digits of the cost with more passes over the rows.
_LLOYD_TOLERANCE = 2e-4
# This bounds the time where the centres keep creeping.
_MAX_LLOYD_ITERATIONS = 100


class Population:
    """The user's rows, which are read, and checked, only when a method asks for them.

    Attributes:
        size: The number of rows.
        weight: Their total weight.
    """

    def __init__(self, batch: Batch, weights: Array | None) -> None:
        self._batch = batch
        self._weights = weights
        self._features = Features(batch.names)
        self._cumulative_weights = None if weights is None else weights.cumsum()
        self.size = batch.size
        self.weight = float(batch.size if weights is None else weights.sum())

    def read_all(self) -> Points:
        """Return every row that has any weight."""
        rows = frozen(self._features.checked(self._batch))
        points = Points.raw(rows, self._weights)
        if points.weights.all():
            return points
        return points.take(np.flatnonzero(points.weights))

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Draw independent rows, each with probability proportional to its weight."""
        if self._cumulative_weights is None:
            positions = rng.integers(self.size, size=count)
        else:
            # The targets are above 0, so a row without weight is never drawn.
            targets = (1 - rng.random(count)) * self._cumulative_weights[-1]
            positions = self._cumulative_weights.searchsorted(targets)
        rows = self._features.checked(self._batch.only(positions))
        return rows.astype(np.float64)


class Problem(NamedTuple):
    """Everything that a method is given."""

    population: Population
    points: Points  # the rows to cluster: the whole population, or points that stand for it
    n_clusters: int
    budget: float  # the weight that may be left out as outliers: z, or (1 + ε)z
    rng: np.random.Generator
    knobs: Knobs
    metric: Metric = EUCLIDEAN

    @property
    def objective(self) -> Objective:
        return Objective(self.points, self.budget, metric=self.metric)

    def draw_seeds(self, count: int, penalty: float) -> Array:
        """Run Algorithm 2. Fewer than `count` seeds come back if fewer points are distinct."""
        return penalty_seeding(self.points, count, penalty, self.rng, metric=self.metric)

    def evaluate(self, centers: Array) -> Solution:
        return self.objective.evaluate(centers)

    def finish(self, centers: Array) -> Solution:
        """Run trimmed Lloyd from these centres, as the paper's experiment does after each method.

        Lloyd moves centres to means, so a metric that has no means keeps the centres as they are.
        """
        start = self.evaluate(centers)
        if not self.metric.has_means:
            return start
        if self.knobs.n_iterations is None:
            return self.objective.lloyd(start, _MAX_LLOYD_ITERATIONS, _LLOYD_TOLERANCE)
        return self.objective.lloyd(start, self.knobs.n_iterations)
