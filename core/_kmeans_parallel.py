"""k-means‖ with penalties: the sampling rounds of the paper's Algorithm 6."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ._distances import nearest
from ._jit import Array
from ._points import Points, draw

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
        return cls(points.rows, bids, float(costs.sum()))._winners(factor)

    @classmethod
    def merged(cls, offers: Iterable[Offer], factor: int) -> Offer:
        rows, bids, totals = zip(*offers, strict=True)
        return cls(np.vstack(rows), np.concatenate(bids), sum(totals))._winners(factor)

    def _winners(self, factor: int) -> Offer:
        won = np.flatnonzero(self.bids < (factor / self.total if self.total else 0.0))
        won = won[self.bids[won].argsort()]
        return Offer(self.rows[won].astype(np.float64), self.bids[won], self.total)


def first_seed(points: Points, rng: np.random.Generator) -> Array:
    return points.take(draw(points.weights, 1, rng)).rows
