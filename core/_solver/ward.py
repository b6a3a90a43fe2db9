"""Fewer centres: one by one, the cheapest to lose merges by Ward's rule, or gives up its points."""

from functools import partial

import numpy as np

from .._kernels.distances import squared_distance
from .._kernels.forms import Matrix, coordinates
from .._kernels.jit import Array, inner, kernel
from .._kernels.rows import in_lanes
from .._kernels.sparse import Sparse
from .._kernels.sums import totals
from .._kernels.threads import split
from .lloyd import Solution
from .points import Points


def thinned(points: Points, solution: Solution, count: int, bias: float = 1.0) -> Array:
    """`count` of the centres. Points that lose theirs become outliers, and push others back in."""
    labels, n_centers = solution.labels, len(solution.centers)
    weights, costs, _ = totals(labels, solution.kept, solution.distances, n_centers)
    out = np.flatnonzero(solution.kept < points.weights)
    out = out[solution.distances[out].argsort(kind="stable")]
    # [0, i] and [1, i]: the weight and the cost of the i nearest outliers
    returning = np.zeros((2, len(out) + 1))
    left_out = points.weights[out] - solution.kept[out]
    returning[:, 1:] = np.cumsum([left_out, bias * left_out * solution.distances[out]], axis=1)
    return _fewer(solution.centers, weights, costs, returning, count)


def merged(centers: Array, weights: Array, count: int) -> Array:
    """At most `count` centres, by Ward's rule alone."""
    return _fewer(centers, weights, np.zeros(len(centers)), np.zeros((2, 1)), count)


def _fewer(centers: Matrix, weights: Array, costs: Array, returning: Array, count: int) -> Matrix:
    if (size := len(centers)) <= count:
        return centers
    places, weights = in_lanes(coordinates(centers)), np.maximum(weights, 1e-150)
    partners = np.empty(size, np.int64)
    prices = np.empty(size)
    left = weights.copy()
    pair = partial(_pair, places, weights, partners, prices)
    split(lambda part: pair(part.start, part.stop), size, 8 * size * places.size)
    _thin(places, left, costs, returning, size - count, partners, prices, np.empty(size))
    if not isinstance(centers, Sparse):
        return places[left > 0, : centers.shape[1]]
    heirs = np.where(left > 0, np.arange(size), partners)
    for _ in range(size.bit_length()):
        heirs = heirs[heirs]
    return centers.means(weights, heirs, centers)[left > 0]


@kernel
def _pair(
    centers: Array, weights: Array, partners: Array, prices: Array, start: int, stop: int
) -> None:
    for center in range(start, stop):
        partners[center], prices[center] = _best_partner(centers, weights, center)


@kernel
def _thin(
    centers: Array,
    weights: Array,
    costs: Array,
    returning: Array,
    excess: int,
    partners: Array,
    prices: Array,
    drops: Array,
) -> None:
    """A centre that has gone has weight 0, and its heir for a partner.

    One with the partner -1 has a price that is too low. No merge makes another pair cheaper, so
    such a price is only renewed once it is the lowest.
    """
    dropped, changed = 0.0, (0, len(centers))
    while excess:
        for center in range(*changed):
            returned = _cost_of(dropped + weights[center], returning) - _cost_of(dropped, returning)
            drops[center] = returned - costs[center]
        loser, least = 0, np.inf
        for center in range(len(centers)):
            if not min(prices[center], drops[center]) > least and weights[center]:
                loser, least = center, min(prices[center], drops[center])
        merges, changed = not drops[loser] < prices[loser], (0, 0)
        heir = partners[loser] if merges else loser
        if heir < 0:
            partners[loser], prices[loser] = _best_partner(centers, weights, loser)
            continue
        if merges:
            weights[heir] += weights[loser]
            costs[heir] += costs[loser] + least
            for feature in range(centers.shape[1]):
                gap = centers[loser, feature] - centers[heir, feature]
                centers[heir, feature] += gap * (weights[loser] / weights[heir])
        else:
            dropped += weights[loser]
        changed = (heir, heir + 1) if merges else (0, len(centers))
        weights[loser], prices[loser], drops[loser], excess = 0.0, np.inf, np.inf, excess - 1
        for center in range(len(centers)):
            stale = center == heir or partners[center] == heir or partners[center] == loser
            partners[center] = -1 if stale and weights[center] else partners[center]
        partners[loser] = heir


@inner
def _best_partner(centers: Array, weights: Array, center: int) -> tuple[int, float]:
    partner, least = center, np.inf
    for other in range(len(centers)):
        if weights[other] and other != center:
            factor = weights[center] / (1 + weights[center] / weights[other])
            price = factor * squared_distance(centers, center, centers, other)
            if price < least:
                partner, least = other, price
    return partner, least


@inner
def _cost_of(weight: float, returning: Array) -> float:
    """What the nearest outliers would cost, up to this weight."""
    low, high = 0, returning.shape[1] - 1
    if weight >= returning[0, high]:
        return returning[1, high] if weight == returning[0, high] else np.inf
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if returning[0, middle] <= weight else (low, middle)
    share = (weight - returning[0, low]) / (returning[0, high] - returning[0, low])
    return returning[1, low] + share * (returning[1, high] - returning[1, low])
