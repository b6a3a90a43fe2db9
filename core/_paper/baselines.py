"""The two baselines: trimmed Lloyd from uniform seeds, and the paper's Algorithm 1."""

import numpy as np

from .._solver.lloyd import Solution
from .problem import Problem


def lloyd(problem: Problem) -> Solution:
    """k-means--. As Θ tends to 0, Algorithm 2 draws uniformly among the distinct rows."""
    return problem.finish(problem.seeds(problem.n_clusters, 1e-200))


def kmeans_plus_plus(problem: Problem) -> Solution:
    """Algorithm 1, which is Algorithm 2 with Θ = ∞."""
    return problem.finish(problem.seeds(problem.n_clusters, np.inf))
