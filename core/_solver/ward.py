"""Thinning: fewer centres, by removing one at a time the centre that is cheapest to lose.

A centre can go in two ways, and each has a price, which is what it adds to the cost:

- It *merges* with a partner, at their common mean. By Ward's rule, the price for weights a and b
  is `a * b / (a + b)` times the distance between the two.
- It is *dropped*, and its points become outliers. The budget is fixed, so the same weight of the
  nearest outliers returns to the inliers. The price is their cost, less that of the cluster.

Prices come from the clusters' weights and costs alone, so thinning makes no pass over the rows.
"""

from typing import NamedTuple

import numpy as np

from .._kernels.forms import Matrix, coordinates, paired_distances
from .._kernels.jit import Array, inner, kernel
from .._kernels.rows import in_lanes, squared_distance
from .._kernels.sparse import Sparse
from .._kernels.sums import totals
from .._kernels.threads import split
from .lloyd import Solution, Step
from .points import Points

# Weight 0 marks a centre that has gone, so an empty cluster gets this weight. It is too small to
# move a partner, and large enough to divide by.
LEAST_WEIGHT = 1e-150
# In place of a partner: the old partner has changed or gone, and a new one is yet to be found.
_STALE = -1
# About how many multiply-adds of a search take as long as one value of one pair of centres. It
# only decides whether pairing them is worth threads.
_PAIRING_WORK = 8


class _Outliers(NamedTuple):
    """Running totals over the outliers, nearest first. Entry i is for the first i of them."""

    weights: Array
    costs: Array


def thinned(points: Points, step: Step, count: int, bias: float = 1.0) -> Array:
    """At most `count` centres, by merging and dropping those that `step` leads to.

    `bias` multiplies the cost of the outliers that return. Above 1, it makes drops rarer.
    """
    solution = step.start
    clusters = totals(solution.labels, solution.kept, solution.distances, len(step.centers))
    gains = clusters.weights * paired_distances(step.centers, solution.centers)
    costs = np.maximum(clusters.costs - gains, 0.0)
    outliers = _outliers_of(points, solution, bias)
    return _fewer(step.centers, clusters.weights, costs, outliers, count)


def merged(centers: Array, weights: Array, count: int) -> Array:
    """At most `count` centres, by Ward's rule alone."""
    no_outliers = _Outliers(np.zeros(1), np.zeros(1))  # none can return, so nothing is dropped
    costs = np.zeros(len(centers))
    return _fewer(centers, weights, costs, no_outliers, count)


def _outliers_of(points: Points, solution: Solution, bias: float) -> _Outliers:
    positions = np.flatnonzero(solution.kept < points.weights)
    nearest_first = positions[solution.distances[positions].argsort(kind="stable")]
    left_out = points.weights[nearest_first] - solution.kept[nearest_first]
    costs = bias * left_out * solution.distances[nearest_first]
    return _Outliers(_running_totals(left_out), _running_totals(costs))


def _running_totals(values: Array) -> Array:
    """The sums of the first 0, 1, 2 and so on of the values."""
    sums = np.zeros(len(values) + 1)
    values.cumsum(out=sums[1:])
    return sums


def _fewer(
    centers: Matrix, weights: Array, costs: Array, outliers: _Outliers, count: int
) -> Matrix:
    """At most `count` centres for clusters of these weights and costs. It overwrites `costs`."""
    n_centers = len(centers)
    if n_centers <= count:
        return centers
    # The kernels take dense rows, so sparse centres get coordinates with the same distances.
    dense_centers = in_lanes(coordinates(centers))
    weights = np.maximum(weights, LEAST_WEIGHT)
    partners, merge_prices = _paired(dense_centers, weights)

    new_weights = weights.copy()
    drop_prices = np.empty(n_centers)
    remove_centers(
        dense_centers,
        new_weights,
        costs,
        outliers.weights,
        outliers.costs,
        partners,
        merge_prices,
        drop_prices,
        n_centers - count,
    )
    survives = new_weights > 0
    if isinstance(centers, Sparse):
        # Only the coordinates have moved, so the merges are repeated on the centres themselves.
        heirs = _final_heirs(partners, survives)
        return centers.means(weights, heirs, centers)[survives]
    width = centers.shape[1]  # without the padding to whole lanes
    return dense_centers[survives, :width]


def _paired(centers: Array, weights: Array) -> tuple[Array, Array]:
    """Each centre's cheapest partner, and the price of merging with it."""
    n_centers = len(centers)
    partners = np.empty(n_centers, np.int64)
    merge_prices = np.empty(n_centers)

    def pair(block: slice) -> None:
        pair_centers(centers, weights, partners, merge_prices, block.start, block.stop)

    split(pair, n_centers, _PAIRING_WORK * n_centers * centers.size)
    return partners, merge_prices


def _final_heirs(partners: Array, survives: Array) -> Array:
    """The centre that each one ended up in, through any chain of merges."""
    n_centers = len(partners)
    heirs = np.where(survives, np.arange(n_centers), partners)
    for _ in range(n_centers.bit_length()):
        heirs = heirs[heirs]  # each pass follows the chains twice as far
    return heirs


@kernel
def pair_centers(
    centers: Array,  # (k, padded d), read
    weights: Array,  # (k,), read
    partners: Array,  # (k,), written from `start` to `stop`
    merge_prices: Array,  # (k,), written from `start` to `stop`
    start: int | np.int64,
    stop: int,
) -> None:
    for center in range(start, stop):
        partners[center], merge_prices[center] = _best_partner(centers, weights, center)


@kernel
def remove_centers(
    centers: Array,  # (k, padded d), read and written
    weights: Array,  # (k,), read and written
    costs: Array,  # (k,), read and written
    outlier_weights: Array,  # (m + 1,), read: running totals
    outlier_costs: Array,  # (m + 1,), read: running totals
    partners: Array,  # (k,), read and written
    merge_prices: Array,  # (k,), read and written
    drop_prices: Array,  # (k,), scratch
    n_excess: int,
) -> None:
    """Remove `n_excess` centres.

    A centre that has gone is left with weight 0, and with its heir for a partner. The heir is the
    centre that it merged into, or itself if it was dropped.
    """
    dropped_weight = 0.0
    # Drop prices are out of date for the centres from `reprice_start` up to `reprice_stop`.
    reprice_start = 0
    reprice_stop = len(centers)
    while n_excess > 0:
        for center in range(reprice_start, reprice_stop):
            before = _returning_cost(dropped_weight, outlier_weights, outlier_costs)
            new_weight = dropped_weight + weights[center]
            after = _returning_cost(new_weight, outlier_weights, outlier_costs)
            drop_prices[center] = after - before - costs[center]

        loser, price = _cheapest_to_lose(weights, merge_prices, drop_prices)
        if drop_prices[loser] < merge_prices[loser]:
            heir = loser
            dropped_weight += weights[loser]
            # The nearest outliers have returned, so any further drop brings back farther ones.
            reprice_start = 0
            reprice_stop = len(centers)
        elif partners[loser] == _STALE:
            # No merge makes another pair cheaper, so a stale price is a lower bound. It need not
            # be renewed until it is the lowest, as it is here. Then the choice is made again.
            partners[loser], merge_prices[loser] = _best_partner(centers, weights, loser)
            reprice_stop = reprice_start
            continue
        else:
            heir = partners[loser]
            _merge(centers, weights, costs, loser, heir, price)
            reprice_start = heir
            reprice_stop = heir + 1
        _retire(weights, partners, loser, heir)
        # Its weight rules the loser out already, but high prices let the scan pass it quicker.
        merge_prices[loser] = np.inf
        drop_prices[loser] = np.inf
        n_excess -= 1


@inner
def _cheapest_to_lose(
    weights: Array,  # (k,), read
    merge_prices: Array,  # (k,), read
    drop_prices: Array,  # (k,), read
) -> tuple[int, float]:
    """The remaining centre with the lowest price of either kind, and that price."""
    loser = 0
    lowest_price = np.inf
    for center in range(len(weights)):
        price = min(merge_prices[center], drop_prices[center])
        # Ties pass this test, so a remaining centre is chosen even if no price is finite.
        if not price > lowest_price and weights[center] != 0:
            loser = center
            lowest_price = price
    return loser, lowest_price


@inner
def _merge(
    centers: Array,  # (k, padded d), read and written
    weights: Array,  # (k,), read and written
    costs: Array,  # (k,), read and written
    loser: int,
    heir: int,
    price: float,
) -> None:
    """Give the heir the weight and the cost of both clusters, and move it to their mean."""
    weights[heir] += weights[loser]
    costs[heir] += costs[loser] + price
    loser_share = weights[loser] / weights[heir]
    for feature in range(centers.shape[1]):
        offset = centers[loser, feature] - centers[heir, feature]
        centers[heir, feature] += offset * loser_share


@inner
def _retire(
    weights: Array,  # (k,), read and written
    partners: Array,  # (k,), read and written
    loser: int,
    heir: int,
) -> None:
    """Mark the loser as gone, and every pairing with it or with its heir as stale."""
    weights[loser] = 0.0
    for center in range(len(weights)):
        is_affected = center == heir or partners[center] == heir or partners[center] == loser
        if is_affected and weights[center] != 0:
            partners[center] = _STALE
    partners[loser] = heir


@inner
def _best_partner(
    centers: Array,  # (k, padded d), read
    weights: Array,  # (k,), read
    center: int,
) -> tuple[int, float]:
    """The remaining centre that is cheapest to merge with this one, and the price."""
    partner = center
    lowest_price = np.inf
    for other in range(len(centers)):
        if weights[other] != 0 and other != center:
            # This is a * b / (a + b), without a product that could overflow or underflow. It has
            # the same bits for both centres, so rounding never decides which is the heir.
            ward_factor = 1 / (1 / weights[center] + 1 / weights[other])
            price = ward_factor * squared_distance(centers, center, centers, other)
            if price < lowest_price:
                partner = other
                lowest_price = price
    return partner, lowest_price


@inner
def _returning_cost(
    weight: float,
    outlier_weights: Array,  # (m + 1,), read: running totals
    outlier_costs: Array,  # (m + 1,), read: running totals
) -> float:
    """What this weight of the nearest outliers would cost. It is infinite if they weigh less."""
    low = 0
    high = len(outlier_weights) - 1
    if weight == outlier_weights[high]:
        return outlier_costs[high]
    if weight > outlier_weights[high]:
        return np.inf
    # Bisect for the outlier at which the weight runs out. Only a share of that one returns.
    while high - low > 1:
        middle = (low + high) // 2
        if outlier_weights[middle] <= weight:
            low = middle
        else:
            high = middle
    share = (weight - outlier_weights[low]) / (outlier_weights[high] - outlier_weights[low])
    return outlier_costs[low] + share * (outlier_costs[high] - outlier_costs[low])
