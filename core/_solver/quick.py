"""One move of the search as a single kernel, for a live model that solves every few dozen rows.

It is `Moves.reseeded` at its briefest: add a few seeds by penalty seeding, move the crowd to its
means, thin it by Ward's rule, and keep the result if it is cheaper. Each settling is one Lloyd
step. On a few hundred rows, Python between those steps would take five times as long as they do.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._kernels import lanes
from .._kernels.jit import Array, frozen, helper, inner, plain_kernel
from .._kernels.lanes import DOUBLES
from .._kernels.rows import padded, squared_distance
from .._kernels.trimming import N_DIGITS, keep_within, radix_select
from .moves import USUAL_PENALTY_FACTOR, n_reseeding_spares
from .ward import LEAST_WEIGHT, pair_centers, remove_centers

# New seeds replace a centre only if they save this share of the cost. Less would let labels jump
# between clusterings of like cost.
_LEAST_GAIN = 0.01
# As in `moves`, thinning is a little slow to turn a cluster into outliers.
_BIAS = 1.5
# Wide rows are farther from each other than from any mean, so a seed on one attracts no other. They
# all lie within this many times the mean distance. For such a row, the seed goes only a small step
# from its centre towards it, which cuts the cluster nearly in half.
_USUAL_MEAN_DISTANCES = 1.5
_SPLITTING_STEP = 0.05
# The multiples of this number, less their whole parts, fill the unit interval evenly. They stand in
# for random numbers, since making a generator would take longer than the move.
GOLDEN_RATIO = 0.6180339887498949
_NO_LABEL = -1


class Moved(NamedTuple):
    """Centres at their means, in the order of their labels. The cutoff is from before that step."""

    centers: Array  # (k, d in whole lanes)
    weights: Array  # (k,)
    jumps: Array  # (k,): each centre's distance from the last one with its label, if there was one
    cost: float
    cutoff: float


class _RowSpace(NamedTuple):
    """What a pass notes for each row. Each array has room for the most rows."""

    labels: Array
    distances: Array
    distance_bits: Array  # the same memory, as integers
    kept: Array
    candidates: Array
    digit_weights: Array  # (N_DIGITS,)
    outlier_weights: Array  # running totals from 0, nearest first
    outlier_costs: Array  # the same


class _Crowd(NamedTuple):
    """The last centres, and then the new seeds. Each array has room for the largest crowd."""

    centers: Array  # (m, d in whole lanes)
    means: Array  # (m, d in whole lanes)
    weights: Array  # of each centre's inliers; 0 marks one that has gone
    costs: Array  # of those inliers at their mean
    labels: Array  # that each centre is given
    partners: Array
    merge_prices: Array
    drop_prices: Array


class QuickSolver:
    """Holds the memory for its moves. Its caller writes the rows and the weights in place."""

    def __init__(self, most_rows: int, width: int, n_clusters: int) -> None:
        self.rows = np.zeros((most_rows, padded(width)))
        self.weights = np.empty(most_rows)
        self._frozen_weights = frozen(self.weights)
        distances = np.empty(most_rows)
        self._space = _RowSpace(
            labels=np.empty(most_rows, np.int64),
            distances=distances,
            distance_bits=distances.view(np.int64),
            kept=np.empty(most_rows),
            candidates=np.empty(most_rows, np.uint64),
            digit_weights=np.empty(N_DIGITS),
            outlier_weights=np.zeros(most_rows + 1),
            outlier_costs=np.zeros(most_rows + 1),
        )
        n_crowded = n_clusters + n_reseeding_spares(n_clusters)
        self._crowd = _Crowd(
            centers=np.empty((n_crowded, padded(width))),
            means=np.empty((n_crowded, padded(width))),
            weights=np.empty(n_crowded),
            costs=np.empty(n_crowded),
            labels=np.empty(n_crowded, np.int64),
            partners=np.empty(n_crowded, np.int64),
            merge_prices=np.empty(n_crowded),
            drop_prices=np.empty(n_crowded),
        )
        self._centers = np.empty((n_clusters, padded(width)))
        self._cluster_weights = np.empty(n_clusters)
        self._jumps = np.empty(n_clusters)

    def move(self, n_rows: int, budget: float, last: Array, noise: float, chance: float) -> Moved:
        """Improve on the `last` centres, which are in whole lanes. `chance` is a uniform number.

        `noise` is the share of the cost that centres could save on these rows by luck. The next
        move overwrites the result.
        """
        rows = self.rows[:n_rows]
        weights = self._frozen_weights[:n_rows]
        result = (self._centers, self._cluster_weights, self._jumps)
        k, cost, cutoff = _move(
            rows, weights, budget, last, noise, chance, self._space, self._crowd, *result
        )
        return Moved(self._centers[:k], self._cluster_weights[:k], self._jumps[:k], cost, cutoff)


@plain_kernel
def _move(
    rows: Array,  # (n, d in whole lanes), read
    weights: Array,  # (n,), read
    budget: float,
    last: Array,  # (at most k, d in whole lanes), read
    noise: float,
    chance: float,
    space: _RowSpace,  # overwritten
    crowd: _Crowd,  # overwritten
    centers: Array,  # (k, d in whole lanes), written
    cluster_weights: Array,  # (k,), written
    jumps: Array,  # (k,), written
) -> tuple[int, float, float]:
    """Returns the count of centres, their cost and their cutoff."""
    n_last = len(last)
    for center in range(n_last):
        _copy_line(last, center, crowd.centers, center)
        crowd.weights[center] = 1.0
    _assign(rows, crowd, n_last, space)
    last_cost, cost, cutoff = _step(rows, weights, budget, crowd, n_last, space)
    cost_to_beat = (1 - _LEAST_GAIN - noise) * cost
    if cost > (1 - noise) * last_cost:  # the last centres know more rows than these means do
        cost = last_cost
        for center in range(n_last):
            _copy_line(last, center, crowd.means, center)
    n_centers = _hand_on_labels(last, crowd, n_last, centers, cluster_weights, jumps)

    # Bursts of identical rows can make the cutoff 0. Then nothing is capped.
    penalty = USUAL_PENALTY_FACTOR * cutoff if cutoff > 0 else np.inf
    inlier_weight = 0.0
    for center in range(n_centers):
        inlier_weight += cluster_weights[center]
    usual_distance = _USUAL_MEAN_DISTANCES * cost / inlier_weight
    n_crowded = _add_seeds(rows, weights, penalty, usual_distance, chance, crowd, n_last, space)
    _step(rows, weights, budget, crowd, n_crowded, space)
    n_totals = _total_outliers(weights, space)
    outlier_weights = space.outlier_weights[:n_totals]
    _thin(crowd, n_crowded, len(centers), outlier_weights, space.outlier_costs[:n_totals])

    _assign(rows, crowd, n_crowded, space)
    _, new_cost, new_cutoff = _step(rows, weights, budget, crowd, n_crowded, space)
    adds_a_cluster = _n_occupied(crowd, n_crowded) > n_centers and new_cost <= cost
    if not (new_cost < cost_to_beat or adds_a_cluster):
        return n_centers, cost, cutoff
    n_centers = _hand_on_labels(last, crowd, n_crowded, centers, cluster_weights, jumps)
    return n_centers, new_cost, new_cutoff


@helper
def _assign(rows: Array, crowd: _Crowd, n_centers: int, space: _RowSpace) -> None:
    """Give each row the nearest of the centres that have not gone."""
    for row in range(len(rows)):
        space.labels[row] = 0
        space.distances[row] = np.inf
    for center in range(n_centers):
        if crowd.weights[center] > 0:
            _attract(rows, crowd.centers, center, space.labels, space.distances)


@helper
def _attract(rows: Array, centers: Array, center: int, labels: Array, distances: Array) -> None:
    """Give this centre the rows that are nearer to it than to their own."""
    for row in range(len(rows)):
        distance = squared_distance(rows, row, centers, center)
        is_nearer = distance < distances[row]
        labels[row] = center if is_nearer else labels[row]
        distances[row] = distance if is_nearer else distances[row]


@helper
def _step(
    rows: Array, weights: Array, budget: float, crowd: _Crowd, n_centers: int, space: _RowSpace
) -> tuple[float, float, float]:
    """Trim the rows, and find the means. Returns the cost before and at those, and the cutoff."""
    distances = space.distances[: len(rows)]
    bits = space.distance_bits[: len(rows)]
    at_cutoff, unspent = radix_select(bits, weights, budget, space.candidates, space.digit_weights)
    cutoff = distances[at_cutoff]
    cost_before = keep_within(distances, weights, cutoff, unspent, space.kept)

    # Offsets are summed, and not rows, so that data far from 0 keep their digits.
    sums = crowd.means
    for center in range(n_centers):
        crowd.weights[center] = crowd.costs[center] = 0.0
        for feature in range(0, rows.shape[1], DOUBLES):
            lanes.store(sums, center, feature, lanes.repeat(0.0))
    for row in range(len(rows)):
        label = np.uint64(space.labels[row])
        kept = space.kept[row]
        crowd.weights[label] += kept
        crowd.costs[label] += kept * distances[row]
        for feature in range(0, rows.shape[1], DOUBLES):
            values = lanes.load(rows, row, feature)
            offset = lanes.subtract(values, lanes.load(crowd.centers, label, feature))
            total = lanes.add_product(lanes.load(sums, label, feature), offset, kept)
            lanes.store(sums, label, feature, total)

    cost = 0.0
    for center in range(n_centers):
        weight = crowd.weights[center]
        for feature in range(rows.shape[1]):
            shift = sums[center, feature] / weight if weight > 0 else 0.0
            crowd.means[center, feature] = crowd.centers[center, feature] + shift
            crowd.costs[center] -= weight * shift * shift
        if crowd.costs[center] > 0:  # rounding can leave it just below
            cost += crowd.costs[center]
    return cost_before, cost, cutoff


@inner
def _add_seeds(
    rows: Array,
    weights: Array,
    penalty: float,
    usual_distance: float,
    chance: float,
    crowd: _Crowd,
    n_centers: int,
    space: _RowSpace,
) -> int:
    """Fill the crowd by penalty seeding, and return its size. It ends if no row is off a seed."""
    masses = space.kept  # as running totals; the next step writes it anew
    for seed in range(n_centers, len(crowd.centers)):
        total = 0.0
        for row in range(len(rows)):
            distance = space.distances[row]
            total += weights[row] * (penalty if distance > penalty else distance)
            masses[row] = total
        if not total > 0:
            return seed

        chance += GOLDEN_RATIO
        chance -= np.int64(chance)
        drawn = 0
        while masses[drawn] < (1 - chance) * total:
            drawn += 1
        _copy_line(rows, drawn, crowd.centers, seed)
        if space.distances[drawn] < usual_distance:
            _copy_line(crowd.centers, space.labels[drawn], crowd.centers, seed)
            for feature in range(rows.shape[1]):
                offset = rows[drawn, feature] - crowd.centers[seed, feature]
                crowd.centers[seed, feature] += _SPLITTING_STEP * offset
        _attract(rows, crowd.centers, seed, space.labels, space.distances)
    return len(crowd.centers)


@inner
def _total_outliers(weights: Array, space: _RowSpace) -> int:
    """Write the outliers' running totals, and return their length."""
    left_out = space.outlier_weights
    costs = space.outlier_costs
    n_totals = 1
    for row in range(len(weights)):
        if space.kept[row] < weights[row]:
            # They are few, so each is inserted in its place. The costs are distances for now.
            place = n_totals
            while place > 1 and costs[place - 1] > space.distances[row]:
                left_out[place] = left_out[place - 1]
                costs[place] = costs[place - 1]
                place -= 1
            left_out[place] = weights[row] - space.kept[row]
            costs[place] = space.distances[row]
            n_totals += 1
    for place in range(1, n_totals):
        costs[place] = costs[place - 1] + _BIAS * left_out[place] * costs[place]
        left_out[place] += left_out[place - 1]
    return n_totals


@inner
def _thin(
    crowd: _Crowd, n_centers: int, count: int, outlier_weights: Array, outlier_costs: Array
) -> None:
    """Move the centres to their means, and leave `count` of them, each in its place."""
    for center in range(n_centers):
        _copy_line(crowd.means, center, crowd.centers, center)
        if crowd.weights[center] < LEAST_WEIGHT:
            crowd.weights[center] = LEAST_WEIGHT
    centers = crowd.centers[:n_centers]
    weights = crowd.weights[:n_centers]
    pair_centers(centers, weights, crowd.partners, crowd.merge_prices, np.int64(0), n_centers)
    remove_centers(
        centers,
        weights,
        crowd.costs,
        outlier_weights,
        outlier_costs,
        crowd.partners,
        crowd.merge_prices,
        crowd.drop_prices,
        n_centers - count,
    )


@helper
def _hand_on_labels(
    last: Array, crowd: _Crowd, n_crowded: int, centers: Array, weights: Array, jumps: Array
) -> int:
    """Write the occupied means in the order of their labels, and return their count.

    A centre that has stayed keeps its label. The other labels and centres pair up, nearest first.
    """
    n_labels = _n_occupied(crowd, n_crowded)
    for center in range(n_crowded):
        crowd.labels[center] = _NO_LABEL
        if center < n_labels:
            weights[center] = 0.0  # which marks a label as free

    for _ in range(n_labels):
        label, heir = _next_heir(last, crowd, n_crowded, weights, n_labels)
        crowd.labels[heir] = label
        _copy_line(crowd.means, heir, centers, label)
        weights[label] = crowd.weights[heir]
        jumps[label] = squared_distance(last, label, centers, label) if label < len(last) else 0.0
    return n_labels


@inner
def _next_heir(
    last: Array, crowd: _Crowd, n_crowded: int, label_weights: Array, n_labels: int
) -> tuple[int, int]:
    """A free label, and the centre that is to take it."""
    for label in range(min(len(last), n_labels)):
        if label_weights[label] == 0 and crowd.weights[label] > 0:
            return label, label
    best_label = best_heir = _NO_LABEL
    least = np.inf
    for label in range(n_labels):
        if label_weights[label] > 0:
            continue
        for center in range(n_crowded):
            if crowd.weights[center] > 0 and crowd.labels[center] == _NO_LABEL:
                is_old = label < len(last)
                distance = squared_distance(last, label, crowd.means, center) if is_old else np.inf
                if best_label == _NO_LABEL or distance < least:
                    best_label = label
                    best_heir = center
                    least = distance
    return best_label, best_heir


@inner
def _n_occupied(crowd: _Crowd, n_centers: int) -> int:
    count = 0
    for center in range(n_centers):
        if crowd.weights[center] > 0:
            count += 1
    return count


@inner
def _copy_line(source: Array, line: int, target: Array, target_line: int) -> None:
    for feature in range(0, source.shape[1], DOUBLES):
        lanes.store(target, target_line, feature, lanes.load(source, line, feature))
