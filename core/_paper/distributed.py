"""Overseeding at sites: the paper's Algorithm 5, with all the sites in one process."""

import numpy as np

from .._kernels.jit import Array
from .._solver.lloyd import Solution
from .._solver.points import Points
from .ladder import best_over_ladder
from .outlier_search import reduce_to_k, weigh_seeds
from .problem import Problem

# The paper's experiment also splits its rows in ten.
_N_SITES = 10
# Line 3 asks for Õ(k/ε) seeds at each site. Some of them land on outliers, so with too few a site
# misses clusters. More seeds take longer to draw, and give the coordinator more to search.
_SEEDS_PER_CLUSTER = 4


def distributed(problem: Problem) -> Solution:
    """Run Algorithm 5 for each Θ: every site sends weighted seeds to the coordinator."""
    sites = _split_into_sites(problem)  # line 1
    n_seeds = problem.knobs.n_seeds or _SEEDS_PER_CLUSTER * problem.n_clusters
    n_features = problem.points.rows.shape[1]

    def centers_for(penalty: float) -> Array:
        messages = []
        for site in sites:
            seeds = site.draw_seeds(n_seeds, penalty)  # line 3
            messages.append(weigh_seeds(site, seeds, penalty))  # line 4
        weighted_seeds = Points.join(messages, n_features)  # line 6
        return reduce_to_k(problem, weighted_seeds, penalty, problem.knobs.n_steps)

    return best_over_ladder(problem, centers_for)


def _split_into_sites(problem: Problem) -> list[Problem]:
    """Give each site a run of consecutive rows. No site is left empty."""
    points = problem.points
    n_sites = min(problem.knobs.n_parts or _N_SITES, points.size)
    runs = np.array_split(np.arange(points.size), n_sites)
    return [problem._replace(points=points.take(positions)) for positions in runs]
