"""Local-search++ with outliers: the paper's Algorithm 4, and the coordinator built on it."""

import numpy as np

from .._kernels.jit import Array
from .._kernels.trimming import trim
from .._solver.points import Points
from .local_search import LocalSearch
from .problem import Problem


def outlier_search(problem: Problem, penalty: float, n_steps: int | None) -> Array:
    """Algorithm 4 for one Θ: seed, take steps, and keep the lowest trimmed cost on the way."""
    best = problem.seeds(problem.n_clusters, penalty)
    if n_steps == 0:
        return best
    state = LocalSearch(problem.points, best, problem.metric)

    def cost() -> float:
        return trim(state.distances[0], problem.points.weights, problem.budget).cost

    least = cost()
    for _ in range(n_steps or 4 * problem.n_clusters + 16):
        if state.step(penalty, problem.rng) and (now := cost()) < least:
            best, least = state.centers.copy(), now
    return best


def weighed(problem: Problem, seeds: Array, penalty: float) -> Points:
    """Each seed, with the weight of the rows that it serves for less than Θ."""
    labels, distances = problem.metric.nearest(problem.points.rows, seeds)
    weights = np.bincount(labels, problem.points.weights * (distances < penalty), len(seeds))
    return Points.raw(seeds[weights > 0], weights[weights > 0])


def reduce_to_k(problem: Problem, sent: Points, penalty: float, n_steps: int | None) -> Array:
    """The weighted coordinator. Rows that no seed served have used up part of the budget."""
    budget = max(problem.budget - (problem.points.weight - sent.weight), 0.0)
    return outlier_search(problem._replace(points=sent, budget=budget), penalty, n_steps)


def thinned_to_k(problem: Problem, seeds: Array, penalty: float, n_steps: int | None) -> Array:
    """`seeds` if there are at most k, and otherwise the coordinator's choice among them."""
    if len(seeds) <= problem.n_clusters or not (sent := weighed(problem, seeds, penalty)).size:
        return seeds[: problem.n_clusters]
    return reduce_to_k(problem, sent, penalty, n_steps)
