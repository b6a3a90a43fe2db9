"""A weighted sample of the rows, each coded by its offset from its representative.

Representatives blur the borders between clusters and hide the tail of the distances. So the sample
refines the centres, and gives the radius. Rows fall into tiers by their distance from a seed.
Farther tiers are sampled at higher rates, and weights undo the difference.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._kernels.forms import Matrix
from .._kernels.jit import Array, frozen, kernel
from .._kernels.rows import Coded, Rows, encoded
from .._kernels.sparse import Sparse
from .._solver.points import Points
from .reduction import Reduction

_BOOSTS = np.array([1.0, 3.0, 6.0, 12.0])
N_TIERS = len(_BOOSTS)


class Sample(NamedTuple):
    """Sparse rows stand in `codes` as they are, and so do a detector's. Then they are exact."""

    codes: Matrix
    steps: Array
    owners: Array  # the representative of each row
    weights: Array
    tiers: Array
    whole: bool  # whether it has every row

    @classmethod
    def of_raw(cls, points: Points, exact: bool) -> Sample:
        """For rows that are their own representatives."""
        codes, size = points.rows if exact else np.zeros(points.rows.shape, np.int8), points.size
        owners, tiers = np.arange(size, dtype=np.int32), np.ones(size, np.uint8)
        return cls(codes, np.zeros(size), owners, points.weights, tiers, True)

    @classmethod
    def drawn(
        cls, points: Points, reduction: Reduction, count: int, exact: bool, rng: np.random.Generator
    ) -> Sample:
        """About `count` of these raw rows. Each tier of each cell gets its due, within one."""
        chosen, weights = choose_rows(points.weights, reduction.tiers, reduction.owners, count, rng)
        # In the order of their cells, the rows of each stay in proportion when thinned.
        order = reduction.owners[chosen].astype(np.uint16).argsort(kind="stable")
        chosen, weights, whole = chosen[order], weights[order], len(chosen) == points.size
        owners = reduction.owners[chosen].astype(np.int32)
        if exact:
            codes, steps = points.rows_at(chosen), np.zeros(len(chosen))
        else:
            codes, steps = encoded(points.rows, chosen, reduction.points.rows, owners)
        return cls(codes, steps, owners, weights, reduction.tiers[chosen], whole)

    @property
    def size(self) -> int:
        return len(self.weights)

    @property
    def exact(self) -> bool:
        return isinstance(self.codes, Sparse) or self.codes.dtype != np.int8

    def rows(self, anchors: Matrix) -> Rows:
        return self.codes if self.exact else Coded(self.codes, self.steps, self.owners, anchors)

    def only(self, rows: Array, weights: Array) -> Sample:
        parts = self.codes.take(rows, axis=0), self.steps[rows], self.owners[rows]
        return Sample(*parts, weights, self.tiers[rows], False)

    def handed_over(self, old: Matrix, new: Matrix, heirs: Array) -> Sample:
        """The same rows, once each of the `old` representatives has gone into a `new` one."""
        sample = self._replace(owners=heirs[self.owners].astype(np.int32))
        if self.exact:
            return sample
        codes, steps = encoded(self.rows(old), np.arange(self.size), new, sample.owners)
        return sample._replace(codes=codes, steps=steps)


def choose_rows(
    weights: Array, tiers: Array, labels: Array, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Which rows to keep, about `count`, and their new weights, which add up to the old ones."""
    if len(weights) <= count:
        return np.arange(len(weights)), weights.copy()
    rates, size = _BOOSTS / _step(weights, tiers, count), 0
    while not size:
        spots = rng.random((labels.max() + 1, N_TIERS))
        chosen = np.empty(count + spots.size + 1, np.int64)
        raised = np.zeros(count + spots.size + 1)
        chance = spots, spots.copy(), rng.random(count)
        size = _stratified(frozen(weights), tiers, labels, rates, *chance, chosen, raised)
    return chosen[:size], raised[:size] * (weights.sum() / raised.sum())


def _step(weights: Array, tiers: Array, count: int) -> float:
    """The boosted weight at which a row is sure to be kept, if `count` rows are, or a few less."""
    total, largest = _boosted(frozen(weights), tiers)
    step = total / count
    for _ in range(16 * (largest > step)):
        boosted = weights * _BOOSTS.take(tiers)
        capped, n_sure = np.minimum(boosted, step).sum(), np.count_nonzero(boosted >= step)
        if capped > 0.97 * count * step:
            break
        step = boosted[boosted < step].sum() / (count - n_sure)
    return float(step)


@kernel
def _boosted(weights: Array, tiers: Array) -> tuple[float, float]:
    total = largest = 0.0
    for row in range(len(weights)):
        boosted = weights[row] * _BOOSTS[tiers[row]]
        total, largest = total + boosted, max(largest, boosted)
    return total, largest


@kernel
def _stratified(
    weights: Array,
    tiers: Array,
    labels: Array,
    rates: Array,
    spots: Array,
    gaps: Array,
    jitter: Array,
    chosen: Array,
    raised: Array,
) -> int:
    """Within a stratum, lay the rows' chances end to end, and pick one spot in each unit of length.

    The spots are random so that a stream with a period cannot fall in step with them.
    """
    size = used = 0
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
    return size
