"""The solver's moves. Each crowds in more centres than are wanted, runs Lloyd, and thins them."""

from typing import NamedTuple

import numpy as np

from .._kernels.forms import join_rows
from .._kernels.jit import Array
from .._kernels.trimming import cutoff
from .lloyd import Objective, Solution
from .seeding import penalty_seeding
from .ward import thinned

STRIDE = 1.7  # of Lloyd's steps
# Θ over the squared radius. A small Θ seeks dense clusters, and a large one covers more rows:
# which wins depends on the data.
LADDER = (2.0, 0.5, 8.0, 1.0, 0.25)


class Moves(NamedTuple):
    objective: Objective
    n_clusters: int
    rng: np.random.Generator

    def fresh(self, factor: float = LADDER[0]) -> Solution:
        """From oversampled penalty seeding. Θ follows the radius as seeds are added."""
        points, budget = self.objective.points, self.objective.budget

        def penalty(distances: Array, _: float) -> float:
            return factor * cutoff(distances, points.weights, budget)

        count = self.n_clusters + min(self.n_clusters + 2, self.n_clusters // 5 + 130)
        return self.thinned(penalty_seeding(points, count, penalty, self.rng))

    def reseeded(self, solution: Solution, factor: float = LADDER[0]) -> Solution:
        """With a few new seeds in place of the least useful centres, if those are less useful."""
        points, k = self.objective.points, self.n_clusters
        count, penalty = k - len(solution.centers) + k // 4 + 3, factor * solution.cutoff
        distances = np.maximum(solution.distances - points.spreads, 0.0)
        more = penalty_seeding(points, count, penalty, self.rng, distances=distances)
        return cheapest(solution, self.thinned(join_rows([solution.centers, more]), self._bias()))

    def crossed(self, own: Solution, rival: Solution) -> Solution:
        """With the best centres of both, and then reseeded."""
        child = self.thinned(join_rows([own.centers, rival.centers]), self._bias())
        return self.reseeded(cheapest(own, rival, child), self.rng.choice(LADDER))

    def thinned(self, centers: Array, bias: float = 3.0) -> Solution:
        """`bias` raises the price of turning a cluster into outliers, which Lloyd cannot undo."""
        crowded = self.settled(centers, 2)
        return self.settled(thinned(self.objective.points, crowded, self.n_clusters, bias))

    def settled(self, centers: Array, n_iterations: int = 8) -> Solution:
        return self.objective.lloyd(self.objective.evaluate(centers), n_iterations, 8e-3, STRIDE)

    def _bias(self) -> float:
        """At true prices, thinning would often lead back to where the move began."""
        return float(3 ** self.rng.uniform(-0.5, 1))


def cheapest(*solutions: Solution) -> Solution:
    return min(solutions, key=lambda solution: solution.cost)
