"""A weighted sample of the rows, each coded by its offset from its representative.

Representatives blur the borders between clusters and hide the tail of the distances. So the sample
refines the centres, and gives the radius. Rows fall into tiers by their distance from a seed.
Farther tiers are sampled at higher rates, and weights undo the difference.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._kernels.forms import Matrix
from .._kernels.jit import Array, frozen, plain_kernel
from .._kernels.rows import Coded, Rows, encoded
from .._kernels.sparse import Sparse
from .._solver.points import Points
from .reduction import Reduction

# How many times likelier a row of each tier is to be sampled. Each tier is several times smaller
# than the one before. Higher boosts would steady the radius, but leave the centres fewer rows.
_BOOSTS = np.array([1.0, 3.0, 6.0, 12.0])
N_TIERS = len(_BOOSTS)
# The tier of rows that were never measured from a seed. They may be outliers, so it is not 0.
_UNMEASURED_TIER = 1

# The search for the sampling rate ends once it fills this share of the places. Each further round
# is a pass over the weights for a few more rows. The cap on rounds bounds it for wild weights.
_FULL_ENOUGH = 0.97
_MOST_ROUNDS = 16


class Sample(NamedTuple):
    """Rows that stand for all the rows of a layer. They are coded in a byte a value, or exact.

    A coded row is `representatives[owner] + step * code`. Sparse rows are always exact, and dense
    ones are if the settings have `exact_sample`.
    """

    codes: Matrix  # for an exact sample, the rows themselves
    steps: Array  # for an exact sample, zeros
    owners: Array  # the representative of each row
    weights: Array
    tiers: Array
    whole: bool  # whether it has every row

    @classmethod
    def of_raw(cls, points: Points, exact_sample: bool) -> Sample:
        """For rows that are their own representatives, so that every offset is 0."""
        if _stay_exact(points, exact_sample):
            codes = points.rows
        else:
            codes = np.zeros(points.rows.shape, np.int8)
        steps = np.zeros(points.size)
        owners = np.arange(points.size, dtype=np.int32)
        tiers = np.full(points.size, _UNMEASURED_TIER, np.uint8)
        return cls(codes, steps, owners, points.weights, tiers, whole=True)

    @classmethod
    def drawn(
        cls,
        points: Points,
        reduction: Reduction,
        count: int,
        exact_sample: bool,
        rng: np.random.Generator,
    ) -> Sample:
        """About `count` of these raw rows. Each tier of each cell gets its due, within one."""
        chosen, weights = choose_rows(points.weights, reduction.tiers, reduction.owners, count, rng)

        # In the order of their cells, the rows of each stay in proportion when they are thinned.
        # numpy sorts 16-bit keys in linear time. Cells that share a key are only interleaved.
        owners = reduction.owners[chosen].astype(np.int32)
        order = owners.astype(np.uint16).argsort(kind="stable")
        if _stay_exact(points, exact_sample):
            codes = points.rows_at(chosen[order])
            steps = np.zeros(len(chosen))
        else:
            places = np.empty_like(order)
            places[order] = np.arange(len(order))
            codes, steps = encoded(points.rows, chosen, places, reduction.points.rows, owners)
        whole = len(chosen) == points.size
        return cls(
            codes, steps, owners[order], weights[order], reduction.tiers[chosen][order], whole
        )

    @property
    def size(self) -> int:
        return len(self.weights)

    @property
    def coded(self) -> bool:
        """Whether `codes` must be decoded. It tells how the rows are stored, and nothing more."""
        return not isinstance(self.codes, Sparse) and self.codes.dtype == np.int8

    def rows(self, representatives: Matrix) -> Rows:
        """The sampled rows, in a form that the kernels take."""
        if self.coded:
            return Coded(self.codes, self.steps, self.owners, representatives)
        return self.codes

    def only(self, positions: Array, weights: Array) -> Sample:
        """The rows at these positions, with new weights."""
        return Sample(
            codes=self.codes.take(positions, axis=0),
            steps=self.steps[positions],
            owners=self.owners[positions],
            weights=weights,
            tiers=self.tiers[positions],
            whole=False,
        )

    def handed_over(self, old: Matrix, new: Matrix, heirs: Array) -> Sample:
        """The same rows, once each representative `old[i]` has gone into `new[heirs[i]]`."""
        owners = heirs[self.owners].astype(np.int32)
        if not self.coded:
            return self._replace(owners=owners)
        positions = np.arange(self.size)
        codes, steps = encoded(self.rows(old), positions, positions, new, owners)
        return self._replace(codes=codes, steps=steps, owners=owners)


def _stay_exact(points: Points, exact_sample: bool) -> bool:
    """Sparse rows are never coded, since an offset has all the terms of its representative."""
    return exact_sample or isinstance(points.rows, Sparse)


def choose_rows(
    weights: Array, tiers: Array, labels: Array, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The positions of about `count` rows, in order, and new weights that add up to the old ones.

    A row's chance follows its weight and its tier's boost. A stratum is the rows that share a label
    and a tier, and each is sampled on its own.
    """
    if len(weights) <= count:
        return np.arange(len(weights)), weights.copy()
    rates = _BOOSTS / _sure_weight(weights, tiers, count)
    while True:
        spots = rng.random((labels.max() + 1, N_TIERS))
        next_spots = rng.random(count)
        capacity = count + spots.size + 1  # each stratum may get one row beyond its due
        chosen = np.empty(capacity, np.int64)
        new_weights = np.zeros(capacity)
        to_go = spots.copy()
        n_chosen = _choose_by_stratum(
            frozen(weights), tiers, labels, rates, next_spots, spots, to_go, chosen, new_weights
        )
        if n_chosen:  # strata that are all due less than a row may by chance get none
            break
    correction = weights.sum() / new_weights.sum()
    return chosen[:n_chosen], new_weights[:n_chosen] * correction


def _sure_weight(weights: Array, tiers: Array, count: int) -> float:
    """The boosted weight at which a row is sure to be kept, if `count` rows are, or a few less."""
    total, largest = _boosted_total_and_largest(frozen(weights), tiers)
    sure_weight = total / count
    if largest <= sure_weight:
        return float(sure_weight)

    # A heavier row still takes only one place, so the other rows share the places that are left.
    boosted = weights * _BOOSTS.take(tiers)
    for _ in range(_MOST_ROUNDS):
        capped_total = np.minimum(boosted, sure_weight).sum()
        if capped_total > _FULL_ENOUGH * count * sure_weight:
            break
        n_sure = np.count_nonzero(boosted >= sure_weight)
        sure_weight = boosted[boosted < sure_weight].sum() / (count - n_sure)
    return float(sure_weight)


@plain_kernel
def _boosted_total_and_largest(
    weights: Array,  # (n,), read
    tiers: Array,  # (n,), read
) -> tuple[float, float]:
    total = 0.0
    largest = 0.0
    for row in range(len(weights)):
        boosted = weights[row] * _BOOSTS[tiers[row]]
        total += boosted
        largest = max(largest, boosted)
    return total, largest


@plain_kernel
def _choose_by_stratum(
    weights: Array,  # (n,), read
    tiers: Array,  # (n,), read
    labels: Array,  # (n,), read
    rates: Array,  # (N_TIERS,), read: a row's chance for each unit of its weight
    next_spots: Array,  # (count,), read: random numbers from 0 to 1, to be used in turn
    spots: Array,  # (n_labels, N_TIERS), read and written: where the next spot lies in its unit
    to_go: Array,  # (n_labels, N_TIERS), read and written: how far ahead that spot is
    chosen: Array,  # (capacity,), written from the start
    new_weights: Array,  # (capacity,), zeros that are added to
) -> int:
    """Within a stratum, lay the rows' chances end to end, and pick one spot in each unit of length.

    A row is chosen if a spot falls on it. The spots are random so that a stream with a period
    cannot fall in step with them. Return how many rows were chosen.
    """
    n_chosen = 0
    n_spots_used = 0
    for row in range(len(weights)):
        stratum = (np.uint64(labels[row]), tiers[row])
        chance = weights[row] * rates[tiers[row]]
        if chance >= 1:
            chosen[n_chosen] = row
            new_weights[n_chosen] = weights[row]
            n_chosen += 1
            continue
        to_go[stratum] -= chance
        if to_go[stratum] < 0:
            # A row that straddles two units may get the spots of both, and then counts twice.
            while to_go[stratum] < 0:
                new_weights[n_chosen] += 1 / rates[tiers[row]]
                spot = next_spots[n_spots_used % len(next_spots)]
                n_spots_used += 1
                to_go[stratum] += 1 - spots[stratum] + spot
                spots[stratum] = spot
            chosen[n_chosen] = row
            n_chosen += 1
    return n_chosen
