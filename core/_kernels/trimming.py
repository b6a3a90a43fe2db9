"""Leaving out the farthest rows: the weighted quantile behind every radius, penalty and cost."""

import math
from typing import NamedTuple

import numpy as np

from .jit import Array, frozen, kernel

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
    limit, unspent = _select(distances, weights, budget)
    kept = np.empty(len(weights))
    return Trimmed(_keep(distances, frozen(weights), limit, unspent, kept), limit, kept)


def cutoff(distances: Array, weights: Array, budget: float) -> float:
    """The smallest of the distances that at most `budget` of weight exceeds."""
    return _select(distances, weights, budget)[0]


def _select(distances: Array, weights: Array, budget: float) -> tuple[float, float]:
    room = np.empty(len(distances), np.uint64), np.empty(2048)
    position, unspent = _cutoff(distances.view(np.int64), frozen(weights), float(budget), *room)
    return float(distances[position]), unspent


@kernel
def _cutoff(
    bits: Array, weights: Array, budget: float, members: Array, mass: Array
) -> tuple[int, float]:
    """Select by radix, in linear time: non-negative doubles sort as their bits do."""
    count, slack = len(bits), 1e3 * _ROUNDING * budget  # for long sums of weights
    for place in range(count):
        members[place] = place
    for shift in range(52, -11, -11):
        shift, lowest, chosen = max(shift, 0), 2047, 0
        for digit in range(2048):
            mass[digit] = 0.0
        for place in range(count):
            digit = bits[members[place]] >> shift & 2047
            mass[np.uint64(digit)] += weights[members[place]]
            lowest, chosen = min(lowest, digit), max(chosen, digit)
        while chosen > lowest and mass[chosen] <= budget + slack:
            budget -= mass[chosen]
            chosen -= 1
        before, count = count, 0
        for place in range(before):
            members[np.uint64(count)] = member = members[place]
            count += (bits[member] >> shift & 2047) == chosen
        if count == 1:
            break
    return members[0], max(budget, 0.0)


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
