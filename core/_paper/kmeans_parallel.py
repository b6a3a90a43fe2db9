"""k-means‖ with penalties: the sampling rounds of the paper's Algorithm 6."""

from __future__ import annotations

import zlib
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._kernels.distances import nearest
from .._kernels.jit import Array
from .._kernels.trimming import cutoff
from .._solver.lloyd import Solution
from .._solver.points import Points, draw
from .outlier_search import reduce_to_k, weighed
from .problem import Problem

N_ROUNDS = 5


class Offer(NamedTuple):
    """What some of the rows contribute to a round.

    A row joins the seeds with probability `min(1, factor * cost / total)`, and the total is known
    only once every offer is in. So each row bids `uniform / cost`, and wins if that is below
    `factor / total`. The total only grows, so a bid that has lost can be dropped at once.
    """

    rows: Array
    bids: Array
    total: float

    @classmethod
    def of(
        cls, points: Points, seeds: Array, penalty: float, factor: int, rng: np.random.Generator
    ) -> Offer:
        costs = points.weights * np.minimum(nearest(points.rows, seeds)[1], penalty)
        with np.errstate(divide="ignore", over="ignore"):
            bids = (1 - rng.random(points.size)) / costs
        return cls(points.rows, bids, float(costs.sum())).winners(factor)

    @classmethod
    def merged(cls, offers: Iterable[Offer], factor: int) -> Offer:
        rows, bids, totals = zip(*offers, strict=True)
        return cls(np.vstack(rows), np.concatenate(bids), sum(totals)).winners(factor)

    def winners(self, factor: int) -> Offer:
        won = np.flatnonzero(self.bids < (factor / self.total if self.total else 0.0))
        won = won[self.bids[won].argsort()]
        return Offer(self.rows[won].astype(np.float64), self.bids[won], self.total)


def _first_seed(points: Points, rng: np.random.Generator) -> Array:
    return points.rows_at(draw(points.weights, 1, rng))


class Round(NamedTuple):
    """What every worker knows as a round starts. A pilot sample gives each round's Θ."""

    pilot: Points
    outlier_fraction: float
    seed: int
    seeds: Array
    penalty: float = np.inf

    @classmethod
    def first(cls, pilot: Points, share: float, seed: int, rng: np.random.Generator) -> Round:
        return cls(pilot, share, seed, pilot.rows_at([])).with_seeds(_first_seed(pilot, rng))

    def offer(self, rows: Array, factor: int, number: int) -> Offer:
        rng = np.random.default_rng([self.seed, number, zlib.crc32(rows[:64].tobytes())])
        return Offer.of(Points.raw(rows), self.seeds, self.penalty, factor, rng)

    def with_seeds(self, more: Array) -> Round:
        seeds, pilot = np.vstack([self.seeds, more]), self.pilot
        distances = nearest(pilot.rows, seeds)[1]
        radius = cutoff(distances, pilot.weights, self.outlier_fraction * pilot.weight)
        return self._replace(seeds=seeds, penalty=2 * radius or np.inf)


def kmeans_parallel(problem: Problem) -> Solution:
    """Algorithm 6: in each round, every row may join the seeds, independently of the others."""
    points, k, rng, knobs = problem.points, problem.n_clusters, problem.rng, problem.knobs

    def attempt(theta: float) -> Array:
        seeds = _first_seed(points, rng)
        for _ in range(knobs.n_rounds or N_ROUNDS):
            offer = Offer.of(points, seeds, theta, knobs.n_seeds or 2 * k + 4, rng)
            seeds = np.vstack([seeds, offer.rows])
        return reduce_to_k(problem, weighed(problem, seeds, theta), theta, knobs.n_steps)

    return problem.best_over_ladder(attempt)
