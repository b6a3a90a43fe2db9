"""Leaving out the farthest rows: the weighted quantile behind every radius, penalty and cost."""

import math
from typing import NamedTuple

import numpy as np

from .jit import Array, frozen, kernel, plain_kernel

_ROUNDING = 1e-13  # 0.29 * 100 is just below 29, and must still leave out 29 rows
# A long sum of weights rounds more than one product does. Weight that exceeds the budget by no
# more than this share of it still fits.
_SUM_ROUNDING = 1e3 * _ROUNDING

# The selection reads a double as digits of 11 bits. So the first digit is the whole exponent, and
# the weights of all the values of a digit take 16 kB, which fits the fastest cache.
_DIGIT_BITS = 11
N_DIGITS = 2**_DIGIT_BITS
_LARGEST_DIGIT = N_DIGITS - 1
_MANTISSA_BITS = 52


class Trimmed(NamedTuple):
    cost: float
    cutoff: float  # the largest squared distance that is kept
    kept: Array  # the weight that each point keeps


def budget_of(outlier_fraction: float, total_weight: float, weighted: bool) -> float:
    """The weight that may be left out: whole rows, unless the rows have weights."""
    budget = outlier_fraction * total_weight
    if weighted:
        return budget
    return float(math.floor(budget * (1 + _ROUNDING)))


def trim(distances: Array, weights: Array, budget: float) -> Trimmed:
    """Leave out `budget` of weight, farthest first. Points that tie share the loss."""
    weights = frozen(weights)
    limit, unspent = _select(distances, weights, budget)
    kept = np.empty(len(weights))
    cost = keep_within(distances, weights, limit, unspent, kept)
    return Trimmed(cost, limit, kept)


def cost_within_share(
    distances: Array, weights: Array, outlier_fraction: float, weighted: bool
) -> float:
    """The cost of rows, with that share of their weight left out. Any weight may be 0."""
    has_weight = weights > 0
    if not has_weight.any():
        return 0.0
    budget = budget_of(outlier_fraction, float(weights.sum()), weighted)
    return trim(distances[has_weight], weights[has_weight], budget).cost


def cutoff(distances: Array, weights: Array, budget: float) -> float:
    """The smallest of the distances that at most `budget` of weight exceeds."""
    limit, _ = _select(distances, frozen(weights), budget)
    return limit


def _select(distances: Array, weights: Array, budget: float) -> tuple[float, float]:
    """The cutoff, and the budget that is left once all the points beyond it are left out."""
    bits = distances.view(np.int64)
    candidates = np.empty(len(distances), np.uint64)
    digit_weights = np.empty(N_DIGITS)
    point, unspent = radix_select(bits, weights, float(budget), candidates, digit_weights)
    return float(distances[point]), unspent


@kernel
def radix_select(
    bits: Array,  # (n,), read: the distances, viewed as integers
    weights: Array,  # (n,), read
    budget: float,
    candidates: Array,  # (n,), overwritten
    digit_weights: Array,  # (N_DIGITS,), overwritten
) -> tuple[int, float]:
    """Find a point at the cutoff, and the unspent budget, in linear time.

    Non-negative doubles sort as their bits do. Each round fixes one more digit of the cutoff, from
    the highest, and keeps as candidates only the points that have that digit.
    """
    slack = _SUM_ROUNDING * budget
    n_candidates = len(bits)
    for point in range(n_candidates):
        candidates[point] = point

    for shift in range(_MANTISSA_BITS, -_DIGIT_BITS, -_DIGIT_BITS):
        if shift < 0:  # the last digit overlaps the one before it
            shift = 0

        # Weigh the candidates by their digit.
        for digit in range(N_DIGITS):
            digit_weights[digit] = 0.0
        lowest = _LARGEST_DIGIT
        highest = 0
        for place in range(n_candidates):
            candidate = candidates[place]
            digit = (bits[candidate] >> shift) & _LARGEST_DIGIT
            digit_weights[np.uint64(digit)] += weights[candidate]
            lowest = min(lowest, digit)
            highest = max(highest, digit)

        # Leave out the highest digits for as long as the budget covers them, but never all.
        while highest > lowest and digit_weights[highest] <= budget + slack:
            budget -= digit_weights[highest]
            highest -= 1

        # Keep the candidates with the highest digit that is left. Each is written whether it
        # stays or not, so that the loop compiles without a branch that is hard to predict.
        n_kept = 0
        for place in range(n_candidates):
            candidate = candidates[place]
            candidates[np.uint64(n_kept)] = candidate
            digit = (bits[candidate] >> shift) & _LARGEST_DIGIT
            if digit == highest:
                n_kept += 1
        n_candidates = n_kept
        if n_candidates == 1:
            break
    return candidates[0], max(budget, 0.0)


@plain_kernel
def keep_within(
    distances: Array,  # (n,), read
    weights: Array,  # (n,), read
    limit: float,
    unspent: float,
    kept: Array,  # (n,), written
) -> float:
    """Keep the points within `limit`, and take `unspent` from those at it. Return the cost."""
    cost = 0.0
    tied_weight = 0.0
    for point in range(len(distances)):
        distance = distances[point]
        weight = weights[point]
        kept_weight = weight if distance < limit else 0.0
        kept[point] = kept_weight
        cost += kept_weight * distance
        tied_weight += weight if distance == limit else 0.0

    kept_share = max(tied_weight - unspent, 0.0) / tied_weight
    for point in range(len(distances)):
        if distances[point] == limit:
            kept[point] = kept_share * weights[point]
    return cost + kept_share * tied_weight * limit
