"""The two baselines: trimmed Lloyd from uniform seeds, and the paper's Algorithm 1."""

import numpy as np

from .._solver.lloyd import Solution
from .problem import TINY_PENALTY, Problem


def lloyd(problem: Problem) -> Solution:
    """Run trimmed Lloyd, also known as k-means--, from uniform seeds.

    Algorithm 2 with a tiny Θ draws those seeds, and never draws the same row twice.
    """
    seeds = problem.draw_seeds(problem.n_clusters, TINY_PENALTY)
    return problem.finish(seeds)


def kmeans_plus_plus(problem: Problem) -> Solution:
    """Run trimmed Lloyd from the seeds of Algorithm 1, which is Algorithm 2 with Θ = ∞."""
    seeds = problem.draw_seeds(problem.n_clusters, np.inf)
    return problem.finish(seeds)
