"""Seeding with penalties: the paper's Algorithm 2."""

from .._kernels.jit import Array
from .._solver.lloyd import Solution
from .outlier_search import thinned_to_k
from .problem import Problem


def penalty(problem: Problem) -> Solution:
    """Algorithm 2, for each Θ of the ladder."""

    def attempt(theta: float) -> Array:
        seeds = problem.seeds(problem.knobs.n_seeds or problem.n_clusters, theta)
        return thinned_to_k(problem, seeds, theta, None)

    return problem.best_over_ladder(attempt)
