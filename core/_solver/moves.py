"""The moves that take centres out of a local optimum.

Each move crowds in more centres than are wanted, lets Lloyd spread them out, and thins them back
by Ward's rule. That swaps many centres at once, where the paper's local search swaps one a step.
The moves differ in where the crowd comes from: new seeds, a solution and a few new seeds, or two
solutions.
"""

from typing import NamedTuple

import numpy as np

from .._kernels.forms import join_rows
from .._kernels.jit import Array
from .._kernels.trimming import cutoff
from .lloyd import STRIDE, Objective, Step
from .seeding import penalty_seeding
from .ward import thinned

# A penalty factor is Θ over the cutoff. A small Θ seeks dense clusters, and a large one reaches
# for far rows. Which wins depends on the data, so the rounds of a search draw from a range.
USUAL_PENALTY_FACTOR = 2.0
_PENALTY_FACTORS = (USUAL_PENALTY_FACTOR, 0.5, 8.0, 1.0, 0.25)

# Spare seeds make it likelier that every cluster gets one, but each pass takes longer, and
# thinning takes time in the square of their number. So a fresh start draws k + 2 spare seeds only
# up to k = 160. From there on it draws this many, and a share of k besides.
_FRESH_SPARES = 130
USUAL_SPARE_SHARE = 0.2
# Reseeding starts from good centres, so it needs fewer. The constant part gives a small k a choice.
_RESEEDING_SPARES = 3
_CLUSTERS_PER_RESEEDING_SPARE = 4

# Moves only need costs that are good enough to compare, since Lloyd runs again on the winner.
_SETTLING_ITERATIONS = 8

# A bias above 1 makes thinning slower to turn a cluster into outliers. A fresh start leans that
# way because outliers pull no centre, so that Lloyd can never win such a cluster back.
_CAUTIOUS_BIAS = 3.0
# The other moves raise that bias to a random power in this range, which gives 0.58 to 3. With one
# fixed bias, thinning would often lead back to where the move began.
_BIAS_EXPONENTS = (-0.5, 1.0)


class Settling(NamedTuple):
    """How far Lloyd goes within a move. Further compares more fairly, and takes longer."""

    tolerance: float
    # A crowd is about to be thinned, so its centres need only get near the means of their points.
    n_crowd_iterations: int


CAREFUL = Settling(tolerance=8e-3, n_crowd_iterations=2)
# About a sixth quicker. Over many rounds it would leave a few tenths of a percent of the cost.
HASTY = Settling(tolerance=2e-2, n_crowd_iterations=1)


class Moves(NamedTuple):
    """Ways to make a solution of `objective` that has at most `n_clusters` centres.

    Each gives the last step of a short run of Lloyd, which the caller may take or leave.
    """

    objective: Objective
    n_clusters: int
    rng: np.random.Generator
    settling: Settling = CAREFUL

    def fresh(
        self, factor: float = USUAL_PENALTY_FACTOR, spare_share: float = USUAL_SPARE_SHARE
    ) -> Step:
        """A solution from new seeds alone. Θ is `factor` times the cutoff of the seeds so far."""
        points = self.objective.points
        budget = self.objective.budget

        def penalty(distances: Array, _progress: float) -> float:
            return factor * cutoff(distances, points.weights, budget)

        n_spares = min(self.n_clusters + 2, _FRESH_SPARES + int(spare_share * self.n_clusters))
        seeds = penalty_seeding(
            points, self.n_clusters + n_spares, penalty, self.rng, narrow=self.objective.narrow
        )
        return self.thinned_from(seeds)

    def reseeded(self, step: Step, factor: float = USUAL_PENALTY_FACTOR) -> Step:
        """`step` with new seeds in place of its least useful centres, if that is cheaper.

        It may have too few centres to begin with. Θ is `factor` times its cutoff.
        """
        points = self.objective.points
        solution = step.start
        n_missing = self.n_clusters - len(solution.centers)
        penalty = factor * solution.cutoff
        # A solution's distances include the spreads, but seeding takes them without.
        distances = np.maximum(solution.distances - points.spreads, 0.0)
        n_seeds = n_missing + n_reseeding_spares(self.n_clusters)
        seeds = penalty_seeding(
            points, n_seeds, penalty, self.rng, distances=distances, narrow=self.objective.narrow
        )
        crowd = join_rows([step.centers, seeds])
        return cheapest(step, self._from_crowd(crowd, self._random_bias()))

    def crossed(self, incumbent: Step, rival: Step) -> Step:
        """Pool the centres of two solutions, as each may be right where the other is wrong.

        The cheapest of the parents and their child is then reseeded, for clusters that both missed.
        """
        crowd = join_rows([incumbent.centers, rival.centers])
        child = self._from_crowd(crowd, self._random_bias())
        best = cheapest(incumbent, rival, child)
        return self.reseeded(best, self.random_penalty_factor())

    def thinned_from(self, centers: Array) -> Step:
        """Merge too many centres down. They may hold a cluster that a fresh start would miss."""
        return self._from_crowd(centers, _CAUTIOUS_BIAS)

    def settled(self, centers: Array, n_iterations: int = _SETTLING_ITERATIONS) -> Step:
        """Where a short run of Lloyd leads from these centres."""
        first_step = self.objective.step_at(centers)
        return self.objective.approach(first_step, n_iterations, self.settling.tolerance, STRIDE)

    def random_penalty_factor(self) -> float:
        return self.rng.choice(_PENALTY_FACTORS)

    def _random_bias(self) -> float:
        return float(_CAUTIOUS_BIAS ** self.rng.uniform(*_BIAS_EXPONENTS))

    def _from_crowd(self, crowd: Array, bias: float) -> Step:
        """Settle too many centres, thin them to `n_clusters`, and settle those."""
        crowded = self.settled(crowd, self.settling.n_crowd_iterations)
        survivors = thinned(self.objective.points, crowded, self.n_clusters, bias)
        return self.settled(survivors)


def n_reseeding_spares(n_clusters: int) -> int:
    return _RESEEDING_SPARES + n_clusters // _CLUSTERS_PER_RESEEDING_SPARE


def cheapest(*steps: Step) -> Step:
    """The step that leads to the lowest cost, and the first of any that tie."""
    return min(steps, key=lambda step: step.cost)
