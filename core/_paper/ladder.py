"""The ladder of penalties, which stands in for knowing OPT.

The paper's guarantees need a Θ of about OPT / εz. Since OPT is unknown, Algorithm 4 guesses it in
powers of two, in lines 3 and 4. Here a rough solution shows the scale of the data, and a few
values of Θ around that scale are tried. Each value is a rung of the ladder.
"""

from collections.abc import Callable, Sequence

import numpy as np

from .._kernels.jit import Array
from .._kernels.trimming import cutoff
from .._solver.lloyd import Solution
from .._solver.seeding import penalty_seeding
from .problem import TINY_PENALTY, Problem

# The paper's experiment also tries ten values. Each rung is a whole run of the method, so more
# rungs come closer to the best Θ, and take longer in proportion.
_N_RUNGS = 10
# The ladder reaches this factor below the rough solution's squared radius, and at least as far
# above it. A wider reach forgives a worse rough solution, but sets the rungs further apart.
_REACH = 16
# These keep both ends of the ladder clear of underflow and overflow.
_MIN_SQUARED_RADIUS = 1e-300
_MAX_PENALTY = 1e290


def best_over_ladder(problem: Problem, centers_for: Callable[[float], Array]) -> Solution:
    """Call `centers_for` with each Θ, and finish from the centres with the lowest trimmed cost."""
    solutions = (problem.evaluate(centers_for(penalty)) for penalty in _ladder(problem))
    best = min(solutions, key=lambda solution: solution.cost)
    return problem.finish(best.centers)


def _ladder(problem: Problem) -> Sequence[float]:
    """Return the user's penalties, or else a geometric series that follows the data."""
    if problem.knobs.penalties is not None:
        return problem.knobs.penalties

    rough = _rough_solution(problem)
    if not problem.budget:
        # With no outliers there is nothing to penalise, and the rungs are independent restarts.
        return [np.inf] * _N_RUNGS

    # A radius of 0 means that all inliers lie on the seeds. A tiny Θ then seeks the densest rows.
    squared_radius = max(rough.cutoff or TINY_PENALTY, _MIN_SQUARED_RADIUS)
    # The paper assumes that ε is at most 1. The rough cost takes the place of OPT.
    epsilon = min(problem.knobs.epsilon or 1.0, 1.0)
    papers_penalty = rough.cost / (problem.budget * epsilon)

    lowest = squared_radius / _REACH
    highest = max(_REACH * squared_radius, papers_penalty)
    return np.geomspace(lowest, min(highest, _MAX_PENALTY), _N_RUNGS).tolist()


def _rough_solution(problem: Problem) -> Solution:
    """Run Algorithm 2 with a Θ that needs no guess: the squared radius of the seeds so far."""
    points = problem.points

    def squared_radius(distances: Array, _progress: float) -> float:
        return cutoff(distances, points.weights, problem.budget)

    seeds = penalty_seeding(
        points, problem.n_clusters, squared_radius, problem.rng, metric=problem.metric
    )
    return problem.evaluate(seeds)
