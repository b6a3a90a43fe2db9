"""Penalty seeding by Metropolis-Hastings: the paper's sublinear algorithm.

It reads only the rows that it draws. Weights, costs and the radius come from one uniform sample.
"""

import math

import numpy as np

from .._kernels.jit import Array
from .._solver.lloyd import Solution
from .._solver.metrics import Metric
from .._solver.points import Points
from .outlier_search import thinned_to_k
from .problem import Population, Problem

_LEAST_SAMPLE = 8192
_SAMPLE_FACTOR = 20  # sampled rows in a cluster that weighs a k-th of the outliers


def sample_of(population: Population, k: int, budget: float, rng: np.random.Generator) -> Points:
    """Õ(nk / z) rows that stand for all of them."""
    share = budget / population.weight
    size = max(_LEAST_SAMPLE, _SAMPLE_FACTOR * k / share) if share else math.inf
    if size >= population.batch.size:
        return population.whole()
    count = math.ceil(size)
    return Points.raw(population.draw(count, rng), np.full(count, population.weight / count))


def metropolis(problem: Problem) -> Solution:
    """The problem's points are the sample, and the chains draw from its whole population."""
    k, knobs, population = problem.n_clusters, problem.knobs, problem.population
    share = max(problem.budget / problem.points.weight, k / population.batch.size)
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
