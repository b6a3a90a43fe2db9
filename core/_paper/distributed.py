"""Overseeding at sites: the paper's Algorithm 5."""

import numpy as np

from .._kernels.jit import Array
from .._solver.lloyd import Solution
from .._solver.points import Points
from .outlier_search import reduce_to_k, weighed
from .problem import Problem


def distributed(problem: Problem) -> Solution:
    """Algorithm 5: each site overseeds its own rows, and sends its seeds with their weights."""
    points, knobs = problem.points, problem.knobs
    shares = np.array_split(np.arange(points.size), min(knobs.n_parts or 10, points.size))
    sites = [problem._replace(points=points.take(share)) for share in shares]
    n_seeds = knobs.n_seeds or 4 * problem.n_clusters

    def attempt(theta: float) -> Array:
        sent = [weighed(site, site.seeds(n_seeds, theta), theta) for site in sites]
        return reduce_to_k(problem, Points.join(sent, points.rows.shape[1]), theta, knobs.n_steps)

    return problem.best_over_ladder(attempt)
