"""Seeding with penalties: the paper's Algorithm 2, as a method of `fit`.

The sampling itself is in `_solver/seeding.py`, because the stream's solver uses it too.
"""

from .._kernels.jit import Array
from .._solver.lloyd import Solution
from .ladder import best_over_ladder
from .outlier_search import at_most_k
from .problem import Problem


def seeding_with_penalties(problem: Problem) -> Solution:
    """Run Algorithm 2 for each Θ. If it draws more than k seeds, the coordinator picks k."""
    n_seeds = problem.knobs.n_seeds or problem.n_clusters

    def centers_for(penalty: float) -> Array:
        seeds = problem.draw_seeds(n_seeds, penalty)
        return at_most_k(problem, seeds, penalty)

    return best_over_ladder(problem, centers_for)
