"""k-means‖ with penalties: the sampling rounds of the paper's Algorithm 6.

`kmeans_parallel` runs them in memory. `Oversampling` runs them on many workers.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._kernels.distances import nearest
from .._kernels.jit import Array
from .._solver.lloyd import Solution
from .._solver.points import Points, draw
from .ladder import best_over_ladder
from .outlier_search import reduce_to_k, weigh_seeds
from .problem import Problem

# The paper asks for O(log(n/ε)) rounds. Each is a pass over all rows, and one more chance for the
# clusters that have no seed yet.
N_ROUNDS = 5
# The sampling factor is about how many seeds a round adds. By default it is 2k + 4, where the
# paper asks for O((k/ε) log n). More seeds miss fewer clusters, and make every later pass slower.
SEEDS_PER_CLUSTER = 2
# The number of seeds in a round is random. Without these, a small k would often get none.
_EXTRA_SEEDS = 4


class Offer(NamedTuple):
    """The rows that one part of the data puts forward as seeds in a round.

    By line 5, a row joins the seeds with probability `min(1, factor * cost / total_cost)`, where
    `factor` is the sampling factor. But the total is known only once every offer is in. So each
    row bids `uniform / cost`, and wins if that is below `factor / total_cost`. The total only grows
    as offers merge, so a bid that has lost can be dropped at once.
    """

    rows: Array  # those that have not lost yet
    bids: Array  # one for each of those rows
    total_cost: float  # with penalties, of all the rows that have bid

    @classmethod
    def of(
        cls, points: Points, seeds: Array, penalty: float, factor: int, rng: np.random.Generator
    ) -> Offer:
        """Let each of the points bid."""
        _, distances = nearest(points.rows, seeds)
        costs = points.weights * np.minimum(distances, penalty)
        uniforms = 1 - rng.random(points.size)  # above 0, so a row that costs nothing bids infinity
        with np.errstate(divide="ignore", over="ignore"):
            bids = uniforms / costs
        return cls(points.rows, bids, float(costs.sum())).without_losers(factor)

    @classmethod
    def merged(cls, offers: Iterable[Offer], factor: int) -> Offer:
        """Combine offers. Once all of a round's offers are in, the rows left are the new seeds."""
        offers = list(offers)
        rows = np.vstack([offer.rows for offer in offers])
        bids = np.concatenate([offer.bids for offer in offers])
        total_cost = sum(offer.total_cost for offer in offers)
        return cls(rows, bids, total_cost).without_losers(factor)

    def without_losers(self, factor: int) -> Offer:
        """Keep the rows whose bids still win against the total cost so far."""
        threshold = factor / self.total_cost if self.total_cost else 0.0
        winners = np.flatnonzero(self.bids < threshold)
        # Sorting by bid makes the order of the seeds independent of the order of the merges.
        winners = winners[self.bids[winners].argsort()]
        return Offer(self.rows[winners].astype(np.float64), self.bids[winners], self.total_cost)


def kmeans_parallel(problem: Problem) -> Solution:
    """Run Algorithm 6 for each Θ, and let the coordinator pick k of its seeds."""
    knobs = problem.knobs
    n_rounds = knobs.n_rounds or N_ROUNDS
    factor = knobs.n_seeds or SEEDS_PER_CLUSTER * problem.n_clusters + _EXTRA_SEEDS

    def centers_for(penalty: float) -> Array:
        seeds = first_seed(problem.points, problem.rng)  # line 1
        for _ in range(n_rounds):
            offer = Offer.of(problem.points, seeds, penalty, factor, problem.rng)  # lines 3 to 6
            seeds = np.vstack([seeds, offer.rows])  # line 7
        weighted_seeds = weigh_seeds(problem, seeds, penalty)  # line 9
        return reduce_to_k(problem, weighted_seeds, penalty, knobs.n_steps)

    return best_over_ladder(problem, centers_for)


def first_seed(points: Points, rng: np.random.Generator) -> Array:
    """Draw one row, with a chance in proportion to its weight."""
    return points.rows_at(draw(points.weights, 1, rng))
