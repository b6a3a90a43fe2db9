"""A weighted sample of raw rows, which favours the far ones.

Representatives hide the tail of the distances, so the outlier radius is read off this sample.
Rows fall into tiers by their distance from a seed. Farther tiers are sampled at higher rates, and
weights undo the difference. Each tier of each seed gets its due number of rows, give or take one.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._kernels.jit import Array, frozen, kernel
from .._solver.points import Points, take_rows

_TAILS = np.array([1 / 4, 1 / 16, 1 / 64])  # the share of rows beyond each tier
_BOOSTS = np.array([1.0, 3.0, 9.0, 27.0])
N_TIERS = len(_BOOSTS)


class Sample(NamedTuple):
    rows: Array
    weights: Array
    tiers: Array

    @classmethod
    def whole(cls, points: Points) -> Sample:
        return cls(points.rows, points.weights, np.ones(points.size, np.uint8))

    @classmethod
    def drawn(
        cls, points: Points, labels: Array, distances: Array, count: int, rng: np.random.Generator
    ) -> Sample:
        """About `count` of these raw rows, given their seeds and their distances from those."""
        probe = np.sort(distances[rng.integers(points.size, size=1024)])
        tiers = _tiers(distances, probe[((1 - _TAILS) * len(probe)).astype(int)])
        chosen, weights = _choose(points.weights, tiers, labels, count, rng)
        # In the order of their seeds, the rows of each seed stay in proportion when thinned.
        order = labels[chosen].astype(np.uint16).argsort(kind="stable")
        return cls(points.take(chosen[order]).rows, weights[order], tiers[chosen[order]])

    @classmethod
    def thinned(
        cls, parts: Sequence[Sample], width: int, count: int, rng: np.random.Generator
    ) -> Sample:
        """About `count` rows that stand for all the parts."""
        tiers = np.concatenate([part.tiers for part in parts])
        weights = np.concatenate([part.weights for part in parts])
        chosen, weights = _choose(weights, tiers, np.zeros(len(tiers), np.int64), count, rng)
        starts = np.cumsum([0, *(part.size for part in parts)])
        edges = chosen.searchsorted(starts)
        rows = np.zeros((len(chosen), width))
        for index, part in enumerate(parts):
            place = slice(edges[index], edges[index + 1])
            take_rows(frozen(part.rows), chosen[place] - starts[index], rows[place])
        return cls(rows, weights, tiers[chosen])

    @property
    def size(self) -> int:
        return len(self.weights)


def _choose(
    weights: Array, tiers: Array, labels: Array, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Which rows to keep, and their new weights, which add up to the old ones."""
    if len(weights) <= count:
        return np.arange(len(weights)), weights.copy()
    rates, chosen = _BOOSTS / _step(weights, tiers, count), np.empty(0, np.int64)
    while not len(chosen):
        spots = rng.random((labels.max() + 1, N_TIERS))
        chosen, raised = _stratified(weights, tiers, labels, rates, spots, rng.random(count))
    return chosen, raised * (weights.sum() / raised.sum())


def _step(weights: Array, tiers: Array, count: int) -> float:
    """The boosted weight at which a row is sure to be kept, if `count` rows are, or a few less."""
    step = _boosted_weight(weights, tiers) / count
    if weights.max() * _BOOSTS[-1] <= step:
        return step
    boosted = weights * _BOOSTS[tiers]
    for _ in range(16):
        n_sure, expected = np.count_nonzero(boosted >= step), np.minimum(boosted, step).sum() / step
        if expected > 0.97 * count:
            break
        step = boosted[boosted < step].sum() / (count - n_sure)
    return step


@kernel
def _boosted_weight(weights: Array, tiers: Array) -> float:
    totals = np.zeros(8)  # side by side, so that no addition waits for the last
    for row in range(len(weights)):
        totals[row & 7] += weights[row] * _BOOSTS[tiers[row]]
    return float(totals.sum())


@kernel
def _tiers(remoteness: Array, edges: Array) -> Array:
    tiers = np.empty(len(remoteness), np.uint8)
    first, second, third = edges[0], edges[1], edges[2]
    for row in range(len(tiers)):
        value = remoteness[row]
        tiers[row] = 3 - (value < first) - (value < second) - (value < third)
    return tiers


@kernel
def _stratified(
    weights: Array, tiers: Array, labels: Array, rates: Array, spots: Array, jitter: Array
) -> tuple[Array, Array]:
    """Within a stratum, lay the rows' chances end to end, and pick one spot in each unit of length.

    The spots are random so that a stream with a period cannot fall in step with them.
    """
    room = len(jitter) + spots.size + 1
    chosen, raised, size = np.empty(room, np.int64), np.zeros(room), 0
    gaps, used = spots.copy(), 0
    for row in range(len(weights)):
        stratum = np.uint64(labels[row]), tiers[row]
        chance = weights[row] * rates[tiers[row]]
        if chance >= 1:
            chosen[size], raised[size] = row, weights[row]
            size += 1
            continue
        gaps[stratum] -= chance
        if gaps[stratum] < 0:
            while gaps[stratum] < 0:
                raised[size] += 1 / rates[tiers[row]]
                spot = jitter[used % len(jitter)]
                gaps[stratum] += 1 - spots[stratum] + spot
                spots[stratum], used = spot, used + 1
            chosen[size] = row
            size += 1
    return chosen[:size], raised[:size]
