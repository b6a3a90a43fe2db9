"""Penalty seeding by Metropolis-Hastings: the paper's sublinear algorithm.

It reads only the rows that it draws. Weights, costs and the radius come from one uniform sample.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ._checks import NotFiniteError, as_floats, faults, tamed
from ._jit import Array
from ._lloyd import Solution
from ._metrics import Metric
from ._outlier_search import thinned_to_k
from ._points import Points
from ._problem import Problem

_LEAST_SAMPLE = 8192
_SAMPLE_FACTOR = 20  # sampled rows in a cluster that weighs a k-th of the outliers


class Population(NamedTuple):
    """Rows that are read, and checked, only when they are drawn."""

    matrix: Array
    cumulative: Array | None  # the running total of the weights, if there are any

    @property
    def weight(self) -> float:
        return float(len(self.matrix) if self.cumulative is None else self.cumulative[-1])

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Independent rows, each with probability proportional to its weight."""
        if self.cumulative is None:
            positions = rng.integers(len(self.matrix), size=count)
        else:
            positions = self.cumulative.searchsorted((1 - rng.random(count)) * self.weight)
        rows = self.matrix[positions]
        try:
            return tamed(as_floats(rows)).astype(np.float64)
        except NotFiniteError:
            row, fault = next(faults(rows))
            raise ValueError(f"row {positions[row]}: {fault}") from None

    def sample(self, count: int, rng: np.random.Generator) -> Points:
        return Points.raw(self.draw(count, rng), np.full(count, self.weight / count))


def sample_size(n_clusters: int, share: float) -> float:
    """Õ(nk / z) rows."""
    return max(_LEAST_SAMPLE, _SAMPLE_FACTOR * n_clusters / share) if share else math.inf


def metropolis(problem: Problem, population: Population) -> Solution:
    """`problem` holds the sample, and the chains draw from the whole `population`."""
    k, knobs = problem.n_clusters, problem.knobs
    share = max(problem.budget / problem.points.weight, k / len(population.matrix))
    n_steps = math.ceil(4 / share) if knobs.n_steps is None else knobs.n_steps

    def attempt(penalty: float) -> Array:
        seeds = population.draw(1, problem.rng)
        for _ in range((knobs.n_seeds or 3 * k) - 1):
            proposals = population.draw(n_steps + 1, problem.rng)
            seeds = np.vstack(
                [seeds, chain(proposals, seeds, penalty, problem.rng, problem.metric)]
            )
        return thinned_to_k(problem, np.unique(seeds, axis=0), penalty, None)

    return problem.best_over_ladder(attempt)


def chain(
    proposals: Array, seeds: Array, penalty: float, rng: np.random.Generator, metric: Metric
) -> Array:
    """Where a chain through these proposals ends: nearly a draw by `min(Θ, distance)`."""
    costs = np.minimum(metric.nearest(proposals, seeds)[1], penalty).tolist()
    state = 0
    for step, bar in enumerate(rng.random(len(costs)).tolist()):
        if costs[step] > bar * costs[state]:
            state = step
    return proposals[state]
