"""The search for good centres: rounds of moves on parts of the points, and Lloyd on them all.

Lloyd alone ends in the nearest local optimum, where two centres may share one cluster while
another cluster has none. The moves of `moves.py` can leave such an optimum, but each takes many
passes over its points. So `search` tries them on a small part, and spends passes over all the
points only on centres that did well there:

1. Give the start a *trial* on all the points: work out a Lloyd step, after as many iterations as
   the `Effort` allows for a trial. Where that step leads is the best so far.
2. Play a round on a new random part. The best centres so far are the *incumbent*, and centres
   from a fresh seeding are the *rival*. Crossing the two gives a *challenger*.
3. If the challenger clearly beats the incumbent on the part, give it a trial. If it is cheaper
   on all the points too, it becomes the best.
4. Go back to step 2, until the `Effort` is spent or too many rounds in a row have been idle,
   which means that they gained next to nothing.
5. Run Lloyd to its end from the best, on all the points.
"""

import math
from contextlib import closing
from typing import NamedTuple

import numpy as np

from .._kernels.sums import dot
from .lloyd import STRIDE, Objective, Solution, Step
from .moves import CAREFUL, HASTY, USUAL_SPARE_SHARE, Moves, Settling
from .openings import Opening, Openings

# A smaller share of the cost is not worth a change of centres. Lowering this sends more
# challengers on to step 3, which passes over all the points.
_LEAST_GAIN = 1e-3
# An incumbent and a rival whose costs differ by under this share count as the same optimum.
# Both have had only a few Lloyd iterations, so even then their costs are not quite equal.
_SAME_OPTIMUM = 3 * _LEAST_GAIN
# A part has at least this many points for each cluster. With fewer, rounds are quicker, but the
# means on the part are too noisy to tell good centres from lucky ones.
_PART_POINTS_PER_CLUSTER = 48
# With this many, more points only make a round slower (`ONLY=scoreboard`, the cases with k = 10).
_AMPLE_PART_POINTS_PER_CLUSTER = 200
# Fitting k means to m points lowers their cost by about k / m of it, by chance alone. The
# incumbent is fitted to the part too, so a challenger need only win by k / m over this.
_CHANCE_DIVISOR = 3
# A round is idle unless it gains the effort's tolerance over this. So a hasty effort is not kept
# going by gains far below those that its Lloyd iterations leave behind.
_PROGRESS_DIVISOR = 1.5

# A Lloyd iteration of this much work, or more, gets the effort's tolerance as it is. Cheaper ones
# get a tolerance that is smaller in proportion, since going on costs them little time.
_COSTLY_WORK = 2e8
# The tolerance shrinks no further than this, as even a tiny iteration pays for its Python calls.
_LEAST_TOLERANCE_FACTOR = 0.1
# From this work on, the tolerance grows in proportion, up to a cap. At k = 1,000 that halves the
# iterations of a refresh, for about a fifth of a percent of the cost (`ONLY=many_clusters`).
_SLOW_WORK = 2e9
_LARGEST_TOLERANCE_FACTOR = 5.0
# The tolerance is what should end Lloyd. This only bounds the time if it does not.
_MAX_ITERATIONS = 100
# The cap on `_ruggedness` is the value that round clusters have in one dimension. Heavy tails can
# give any value, and without a cap they would keep every search going to its last round.
_MAX_RUGGEDNESS = 2.0


class Effort(NamedTuple):
    """How hard to search. Raising a number, or lowering `tolerance`, trades time for cost."""

    # The most rounds to play. With none, the search is Lloyd alone.
    n_rounds: int
    # The most work for all the rounds, which cuts their number where rows are wide or centres are
    # many. A round is charged one Lloyd iteration on its part, though it runs several.
    max_work: float
    # How many points are drawn for a round's part, unless the clusters are few or very many.
    part_size: int
    # How many idle rounds in a row end the search. It is multiplied by `_ruggedness`.
    patience: float
    # Lloyd on all the points ends with an iteration that saves less than this share of the cost.
    tolerance: float
    # Whether a fresh start competes with a warm one. The `Coordinator` reads this, not `search`.
    fresh: bool = True
    # Its spare seeds, for hundreds of clusters. At k = 1,000, 0.9 saves up to 2% of the cost.
    spare_share: float = USUAL_SPARE_SHARE
    # The most Lloyd iterations in a trial. With none, close contests are judged less fairly, but
    # no time goes into polishing centres that the next round replaces.
    n_trial_iterations: int = 0
    settling: Settling = HASTY


# For a live model that is read after a few new rows. Its last centres are nearly right, so Lloyd
# moves them a little, and no round is played. The schedule turns `fresh` on now and then.
NUDGE = Effort(n_rounds=0, max_work=0, part_size=2048, patience=3, tolerance=1.5e-2, fresh=False)
# For a read after some hundreds of rows, which may hold a new cluster. A fresh start, and one
# round if it is cheap, can find that. Over many reads, the single rounds add up to a search.
UPDATE = Effort(n_rounds=1, max_work=2e7, part_size=2048, patience=3, tolerance=1.5e-2)
# For a model's first read, or when much of what it remembers is new. There are no good centres to
# start from, so this is a full search, but it is a short one because a reader is waiting.
PROMPT = Effort(n_rounds=8, max_work=1e8, part_size=4096, patience=3, tolerance=1.5e-2)
# For `refresh`, `Summary.solve` and `fit`, whose callers want the lowest cost and will wait for it.
THOROUGH = Effort(
    n_rounds=24,
    max_work=4e9,
    part_size=8192,
    patience=12,
    tolerance=2e-4,
    spare_share=0.9,
    n_trial_iterations=_MAX_ITERATIONS,
    settling=CAREFUL,
)


class _Round(NamedTuple):
    """What a round found on its part."""

    challenger: Step
    is_promising: bool  # whether the challenger beat the incumbent by more than chance would
    starts_agree: bool  # whether the rival cost about as much as the incumbent


def search(
    objective: Objective,
    start: Solution,
    n_clusters: int,
    effort: Effort,
    rng: np.random.Generator,
    noise: float = 0.0,
) -> Solution:
    """Improve on `start`, by the steps at the top of this file.

    Where the points are only a sample, `noise` is the cost that centres could save on them by
    chance. Then `start` comes back as it is, unless something beats it by more than that.
    """
    iteration_work = objective.work(n_clusters)
    tolerance = _lloyd_tolerance(effort, iteration_work)
    part_size = _part_size(effort, n_clusters)
    round_work = iteration_work * min(part_size / objective.points.size, 1.0)
    n_rounds = int(min(effort.n_rounds, effort.max_work / round_work))

    best = objective.step_from(start)
    stays = best.gain <= noise  # whether the centres are to stay where they started
    if not stays:
        best = objective.approach(best, effort.n_trial_iterations, tolerance, STRIDE)
    idle_rounds = 0
    allowance = _allowed_idle_rounds(effort, best.start) if n_rounds else 0
    moves = Moves(objective, n_clusters, rng, effort.settling)
    with closing(Openings(moves, part_size, n_rounds)) as openings:
        for _ in range(n_rounds):
            if idle_rounds >= allowance:
                break
            outcome = _play_round(objective, best, openings.next(guide=best.start), part_size)
            # Two starts that end at one cost suggest that it is the lowest, so patience runs out.
            idle_rounds += 2 if outcome.starts_agree else 1
            if not outcome.is_promising:
                continue

            trial = objective.step_at(outcome.challenger.centers)
            trial = objective.approach(trial, effort.n_trial_iterations, tolerance, STRIDE)
            # Centres that have left the start are fitted to these points, and so are as lucky on
            # them as the trial is. Only the start itself needs a margin.
            cost_to_beat = start.cost - noise if stays else best.cost
            if trial.cost < cost_to_beat:
                if _is_progress(effort, best.cost, trial.cost):
                    idle_rounds = 0
                best = trial
                stays = False
                allowance = _allowed_idle_rounds(effort, best.start)
    if stays:
        return start
    end = objective.taken(objective.approach(best, _MAX_ITERATIONS, tolerance, STRIDE))
    return end if end.cost < start.cost else start  # a challenger may have won by a false estimate


def _play_round(objective: Objective, best: Step, opening: Opening, part_size: int) -> _Round:
    """Look for better centres than the best so far, on a new part of the points."""
    moves, rival = opening
    incumbent = moves.settled(best.centers)
    challenger = moves.crossed(incumbent, rival)

    chance_share = 0.0
    if moves.objective is not objective:  # where the points are few, the round has them all
        chance_share = moves.n_clusters / part_size / _CHANCE_DIVISOR
    cost_to_beat = (1 - _LEAST_GAIN - chance_share) * incumbent.cost
    return _Round(
        challenger,
        is_promising=challenger.cost < cost_to_beat,
        starts_agree=abs(rival.cost - incumbent.cost) < _SAME_OPTIMUM * incumbent.cost,
    )


def _part_size(effort: Effort, n_clusters: int) -> int:
    """The effort's size: down to half of it for few clusters, and more for many."""
    ample = max(_AMPLE_PART_POINTS_PER_CLUSTER * n_clusters, effort.part_size // 2)
    return max(min(effort.part_size, ample), _PART_POINTS_PER_CLUSTER * n_clusters)


def _lloyd_tolerance(effort: Effort, iteration_work: int) -> float:
    """The effort's tolerance: smaller for cheap iterations, and larger for slow ones."""
    if iteration_work < _COSTLY_WORK:
        return effort.tolerance * max(iteration_work / _COSTLY_WORK, _LEAST_TOLERANCE_FACTOR)
    factor = max(iteration_work / _SLOW_WORK, 1.0)
    return effort.tolerance * min(factor, _LARGEST_TOLERANCE_FACTOR)


def _is_progress(effort: Effort, old_cost: float, new_cost: float) -> bool:
    """Whether a gain is large enough to suggest that more rounds would find more."""
    least_share = max(effort.tolerance / _PROGRESS_DIVISOR, _LEAST_GAIN)
    return new_cost <= (1 - least_share) * old_cost


def _allowed_idle_rounds(effort: Effort, best: Solution) -> int:
    """Where all local optima cost alike, this rounds to 0, and no round is played at all."""
    return math.floor(effort.patience * _ruggedness(best) + 0.5)


def _ruggedness(solution: Solution) -> float:
    """An estimate of how much local optima differ in cost, and so of what a search can gain.

    It is the variance of the inliers' distances over their squared mean, which is 2 / d for round
    clusters in d dimensions. So it is large with few dimensions, heavy tails or a missed cluster.
    It is small on wide rows, where every point is about as far from any centre.
    """
    if solution.cost == 0:
        return 0.0
    shares = solution.kept / solution.kept.sum()
    distances = solution.capped_distances
    mean_distance = dot(shares, distances)
    if mean_distance == 0:  # the cost is that of points beyond the ceiling
        return 0.0
    relative_variance = dot(shares, np.square(distances / mean_distance)) - 1
    return min(relative_variance, _MAX_RUGGEDNESS)
