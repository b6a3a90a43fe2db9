"""Leaving out the farthest rows: the weighted quantile behind every radius, penalty and cost."""

import math
from typing import NamedTuple

import numpy as np

from .jit import Array, kernel

_ROUNDING = 1e-13  # 0.29 * 100 is just below 29, and must still leave out 29 rows


class Trimmed(NamedTuple):
    cost: float
    cutoff: float  # the largest squared distance that is kept
    kept: Array  # the weight that each point keeps


def budget_of(outlier_fraction: float, total_weight: float, weighted: bool) -> float:
    """The weight that may be left out: whole rows, unless the rows have weights."""
    budget = outlier_fraction * total_weight
    return budget if weighted else float(math.floor(budget * (1 + _ROUNDING)))


def trim(distances: Array, weights: Array, budget: float) -> Trimmed:
    """Leave out `budget` of weight, farthest first. Points that tie share the loss."""
    limit, unspent = _cutoff(distances, weights, budget)
    kept = np.empty(len(weights))
    return Trimmed(_keep(distances, weights, limit, unspent, kept), limit, kept)


def cutoff(distances: Array, weights: Array, budget: float) -> float:
    """The smallest of the distances that at most `budget` of weight exceeds."""
    return _cutoff(distances, weights, budget)[0]


@kernel
def _cutoff(distances: Array, weights: Array, budget: float) -> tuple[float, float]:
    """Select by radix, in linear time: non-negative doubles sort as their bits do."""
    bits = distances.view(np.int64)
    members, count = np.arange(len(bits)), len(bits)
    mass, slack = np.empty(512), 1e3 * _ROUNDING * budget  # for long sums of weights
    for shift in range(54, -1, -9):
        mass[:] = 0.0
        lowest, highest = 511, 0
        for member in members[:count]:
            digit = bits[member] >> shift & 511
            mass[digit] += weights[member]
            lowest, highest = min(lowest, digit), max(highest, digit)
        chosen = highest
        while chosen > lowest and mass[chosen] <= budget + slack:
            budget -= mass[chosen]
            chosen -= 1
        before, count = count, 0
        for member in members[:before]:
            members[count] = member
            count += (bits[member] >> shift & 511) == chosen
        if count == 1:
            break
    return distances[members[0]], max(budget, 0.0)


@kernel
def _keep(distances: Array, weights: Array, limit: float, unspent: float, kept: Array) -> float:
    cost = tied = 0.0
    for point in range(len(distances)):
        kept[point] = weights[point] * (distances[point] < limit)
        cost += kept[point] * distances[point]
        tied += weights[point] * (distances[point] == limit)
    share = max(tied - unspent, 0.0) / tied
    for point in range(len(distances)):
        if distances[point] == limit:
            kept[point] = share * weights[point]
    return cost + share * tied * limit
