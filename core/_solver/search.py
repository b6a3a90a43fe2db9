"""The one solver: Lloyd on all the points, and rounds of moves on small parts of them."""

from typing import NamedTuple

import numpy as np

from .._kernels.sums import dot
from .lloyd import Objective, Solution
from .moves import LADDER, STRIDE, Moves

_GAIN = 1e-3  # a smaller share of the cost is not worth a change of centres
_LEAST_PART = 48  # points for each cluster
_COSTLY = 2e8  # multiply-adds. Iterations that take fewer go on for smaller gains.


class Effort(NamedTuple):
    """How hard to search. Work is counted in multiply-adds, so that results are repeatable."""

    n_rounds: int  # at most
    work: float  # at most, counting one iteration for each round
    part: int  # the points that a round works on
    patience: float  # rounds without a gain that end the search, where the ruggedness is 1
    tolerance: float  # Lloyd ends with an iteration that saves less than this share of the cost
    fresh: bool = True  # whether a fresh start competes with a warm one


NUDGE = Effort(n_rounds=0, work=0, part=2048, patience=3, tolerance=1.5e-2, fresh=False)
UPDATE = Effort(n_rounds=1, work=2e7, part=2048, patience=3, tolerance=1.5e-2)
PROMPT = Effort(n_rounds=8, work=1e8, part=4096, patience=3, tolerance=1.5e-2)
THOROUGH = Effort(n_rounds=24, work=4e9, part=8192, patience=12, tolerance=2e-4)


def search(
    objective: Objective,
    start: Solution,
    n_clusters: int,
    effort: Effort,
    rng: np.random.Generator,
    noise: float = 0.0,
) -> Solution:
    """Improve on `start`. It stays as it is, unless something beats it by more than `noise`."""
    work, count = objective.work(n_clusters), max(effort.part, _LEAST_PART * n_clusters)
    tolerance = effort.tolerance * min(max(work / _COSTLY, 0.1), 1.0)
    best, idle = objective.lloyd(start, 100, tolerance, STRIDE, noise), 0
    affordable = effort.work / (work * min(count / objective.points.size, 1.0))
    for _ in range(int(min(effort.n_rounds, affordable))):
        if idle + 0.5 > effort.patience * _ruggedness(best):
            break
        moves = Moves(objective.part(count, rng, best), n_clusters, rng)
        own, rival = moves.settled(best.centers), moves.fresh(rng.choice(LADDER))
        twice = abs(rival.cost - own.cost) < 3 * _GAIN * own.cost  # so it is likely the best
        found = moves.crossed(own, rival)
        idle, chance = idle + 1 + twice, (moves.objective is not objective) * n_clusters / count / 3
        if found.cost < (1 - _GAIN - chance) * own.cost:
            trial = objective.lloyd(objective.evaluate(found.centers), 100, tolerance, STRIDE)
            if trial.cost < best.cost - noise * (best is start):
                idle *= trial.cost > (1 - max(effort.tolerance / 3, _GAIN)) * best.cost
                best = trial
    return best


def _ruggedness(solution: Solution) -> float:
    """The relative variance of the inliers' costs, which is 2 / d for round clusters.

    Local optima differ about in proportion to it: much with few dimensions, heavy tails or a
    missed cluster, and little on wide rows.
    """
    if not solution.cost:
        return 0.0
    shares = solution.kept / solution.kept.sum()
    costs = np.minimum(solution.distances, solution.cutoff)
    return min(dot(shares, np.square(costs / dot(shares, costs))) - 1, 2.0)
