"""Local-search++ with outliers: the paper's Algorithm 4, and the coordinator built on it.

Several methods draw more than k seeds. The coordinator reduces those to k centres, by running
Algorithm 4 on the weighted seeds. The paper has it under "Constructing final clustering".
"""

import numpy as np

from .._kernels.jit import Array
from .._kernels.trimming import trim
from .._solver.lloyd import Solution
from .._solver.points import Points
from .ladder import best_over_ladder
from .local_search import LocalSearch
from .problem import Problem

# By default a search takes 4k + 16 steps, where line 6 asks for O(k log log k + k log(1/ε) / ε).
# Each step is one chance to replace a poor seed, and costs about one pass over the points.
_STEPS_PER_CLUSTER = 4
# A step often draws an outlier or a useless row, so even a small k needs a number of chances.
_EXTRA_STEPS = 16


def outlier_search(problem: Problem) -> Solution:
    """Run Algorithm 4. The ladder takes the place of its guesses of OPT, in lines 3 and 4."""

    def centers_for(penalty: float) -> Array:
        return _search(problem, penalty, problem.knobs.n_steps)

    return best_over_ladder(problem, centers_for)


def _search(problem: Problem, penalty: float, n_steps: int | None) -> Array:
    """Run Algorithm 4 for one Θ, and return the centres with the lowest trimmed cost on the way.

    The steps lower the cost with penalties, which can raise the trimmed cost. So the last centres
    need not be the best.
    """
    if n_steps is None:
        n_steps = _STEPS_PER_CLUSTER * problem.n_clusters + _EXTRA_STEPS

    seeds = problem.draw_seeds(problem.n_clusters, penalty)  # line 5
    if n_steps == 0:
        return seeds

    search = LocalSearch(problem.points, seeds, problem.metric)
    best_centers = seeds
    best_cost = _trimmed_cost(problem, search)
    for _ in range(n_steps):
        swapped = search.step(penalty, problem.rng)  # line 7
        if not swapped:
            continue
        # Lines 8 to 11, except that the outliers are the farthest rows, not those beyond 10Θ.
        cost = _trimmed_cost(problem, search)
        if cost < best_cost:
            best_centers = search.centers.copy()
            best_cost = cost
    return best_centers


def _trimmed_cost(problem: Problem, search: LocalSearch) -> float:
    return trim(search.nearest.distances, problem.points.weights, problem.budget).cost


def weigh_seeds(problem: Problem, seeds: Array, penalty: float) -> Points:
    """Give each seed the weight of the rows that are nearest to it, and cost less than Θ.

    This is line 4 of Algorithm 5, and line 9 of Algorithm 6. Seeds with no weight are dropped.
    """
    labels, distances = problem.metric.nearest(problem.points.rows, seeds)
    served_weights = np.where(distances < penalty, problem.points.weights, 0.0)
    seed_weights = np.bincount(labels, served_weights, minlength=len(seeds))
    has_weight = seed_weights > 0
    return Points.raw(seeds[has_weight], seed_weights[has_weight])


def reduce_to_k(
    problem: Problem, weighted_seeds: Points, penalty: float, n_steps: int | None = None
) -> Array:
    """Run the coordinator: choose k centres among the weighted seeds."""
    # The rows that no seed serves are outliers already, and have used up part of the budget.
    unserved_weight = problem.points.weight - weighted_seeds.weight
    budget_left = max(problem.budget - unserved_weight, 0.0)
    reduced_problem = problem._replace(points=weighted_seeds, budget=budget_left)
    return _search(reduced_problem, penalty, n_steps)


def at_most_k(problem: Problem, seeds: Array, penalty: float) -> Array:
    """Return the seeds if there are at most k, and otherwise the coordinator's choice of them."""
    if len(seeds) <= problem.n_clusters:
        return seeds
    weighted_seeds = weigh_seeds(problem, seeds, penalty)
    if not weighted_seeds.size:
        # No point lies within Θ of a seed, so the coordinator has nothing to choose by.
        return seeds[: problem.n_clusters]
    return reduce_to_k(problem, weighted_seeds, penalty)
