"""A clustering problem in memory, and the ladder of penalties that stands in for knowing OPT."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._kernels.jit import Array, frozen
from .._kernels.trimming import cutoff
from .._rows.batch import Batch
from .._rows.features import Features
from .._solver.lloyd import Objective, Solution
from .._solver.metrics import EUCLIDEAN, Metric
from .._solver.points import Points
from .._solver.seeding import penalty_seeding

_N_RUNGS = 10


class Knobs(NamedTuple):
    """The paper's parameters. None leaves the choice to the method."""

    epsilon: float | None = None
    penalties: Sequence[float] | None = None
    n_seeds: int | None = None
    n_steps: int | None = None
    n_iterations: int | None = None
    n_parts: int | None = None
    n_rounds: int | None = None


class Population:
    """The user's rows, which are read, and checked, only when a method asks for them."""

    def __init__(self, batch: Batch, weights: Array | None) -> None:
        self.batch, self._weights, self._features = batch, weights, Features(batch.names)
        self._cumulative = None if weights is None else weights.cumsum()
        self.weight = float(batch.size if weights is None else weights.sum())

    def whole(self) -> Points:
        points = Points.raw(frozen(self._features.checked(self.batch)), self._weights)
        return points if points.weights.all() else points.take(np.flatnonzero(points.weights))

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Independent rows, each with probability proportional to its weight."""
        if (cumulative := self._cumulative) is None:
            positions = rng.integers(self.batch.size, size=count)
        else:
            positions = cumulative.searchsorted((1 - rng.random(count)) * cumulative[-1])
        return self._features.checked(self.batch.only(positions)).astype(np.float64)


class Problem(NamedTuple):
    population: Population
    points: Points
    n_clusters: int
    budget: float
    rng: np.random.Generator
    knobs: Knobs
    metric: Metric = EUCLIDEAN

    def seeds(self, count: int, penalty: float) -> Array:
        return penalty_seeding(self.points, count, penalty, self.rng, metric=self.metric)

    @property
    def objective(self) -> Objective:
        return Objective(self.points, self.budget, metric=self.metric)

    def evaluate(self, centers: Array) -> Solution:
        return self.objective.evaluate(centers)

    def best_over_ladder(self, attempt: Callable[[float], Array]) -> Solution:
        """Try each Θ, and finish from the centres with the lowest trimmed cost."""
        solutions = (self.evaluate(attempt(penalty)) for penalty in self.ladder())
        return self.finish(min(solutions, key=lambda solution: solution.cost).centers)

    def finish(self, centers: Array) -> Solution:
        """Trimmed Lloyd, if the metric has means: as often as asked, or until it settles."""
        if not self.metric.has_means:
            return self.evaluate(centers)
        if self.knobs.n_iterations is None:
            return self.objective.lloyd(self.evaluate(centers), 100, 2e-4)
        return self.objective.lloyd(self.evaluate(centers), self.knobs.n_iterations)

    def ladder(self) -> Sequence[float]:
        """The user's, or rungs from well inside a rough solution's radius up to its cost / εz."""
        if self.knobs.penalties is not None:
            return self.knobs.penalties

        def radius(distances: Array, _: float) -> float:
            return cutoff(distances, self.points.weights, self.budget)

        seeds = penalty_seeding(self.points, self.n_clusters, radius, self.rng, metric=self.metric)
        rough = self.evaluate(seeds)
        if not self.budget:
            return [np.inf] * _N_RUNGS
        theory = rough.cost / (self.budget * min(self.knobs.epsilon or 1.0, 1.0))
        low = max(rough.cutoff or 1e-200, 1e-300)  # a radius of 0 asks for the densest rows
        return np.geomspace(low / 16, min(max(16 * low, theory), 1e290), _N_RUNGS).tolist()
