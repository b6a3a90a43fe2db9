"""Many points become few representatives, by oversampled penalty seeding. No weight is dropped.

The first seeds come from a small pilot sample, and serve the bulk of the points. The points that
stay far get seeds of their own, which is how small clusters survive.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ._checks import tamed
from ._distances import nearest
from ._jit import Array
from ._lloyd import means
from ._points import Points, draw
from ._rings import Cells, coarsen, group
from ._seeding import penalty_seeding
from ._trimming import cutoff

# Both are multiples of the typical squared distance from a point to its seed.
_FLOOR = 2.0  # where the first ring ends
_CEILING = 8.0  # where the far points start


class Quota(NamedTuple):
    """How many seeds each round draws, and how many representatives may come of them."""

    near: int
    far: int
    cells: int


class Reduction(NamedTuple):
    points: Points
    reach: float  # no point moved farther than this
    labels: Array  # for each point that went in: its seed of the first round
    distances: Array  # and its squared distance from that seed


def reduce(
    points: Points, quota: Quota, rng: np.random.Generator, seeds: Array | None = None
) -> Reduction:
    """Summarise `points`, around `seeds` if those are given.

    A value that is not finite can only be in a sample or among the far points. Checking those
    spares a whole pass over the rows.
    """
    if seeds is None:
        seeds = _bulk_seeds(points, quota.near, rng)
    seeds = seeds[: quota.cells // 4]  # each needs room for two rings, in half of the cells
    probe = _pilot(points, 256, rng)
    typical = _typical(nearest(probe.rows, seeds)[1] + probe.spreads, probe.weights)
    floor, ceiling = _FLOOR * typical, _CEILING * typical
    near, labels, distances = group(points, seeds, floor, ceiling)
    parts, reach = [coarsen(near, quota.cells // 2)], ceiling
    far = _checked(points.take(np.flatnonzero(~(distances <= ceiling))))
    room = quota.cells - parts[0].size
    if far.size > min(2 * quota.far, room):
        cells, reach = _regroup(far, seeds, quota.far, ceiling, rng)
        far = coarsen(cells, room)
    summary = Points.join([*parts, far], seeds.shape[1])
    return Reduction(summary, 2 * math.sqrt(max(reach, ceiling)), labels, distances)


def _bulk_seeds(points: Points, n_seeds: int, rng: np.random.Generator) -> Array:
    pilot = _pilot(points, min(max(points.size // 16, 6 * n_seeds), 16 * n_seeds), rng)

    def penalty(distances: Array, progress: float) -> float:
        """Starting low keeps a burst of outliers from taking the first seeds."""
        return _typical(distances, pilot.weights) * (_CEILING if progress > 0.2 else 1.0)

    seeds = penalty_seeding(pilot, n_seeds, penalty, rng)
    # In many dimensions a row is twice as far from another row as from their mean.
    labels, distances = nearest(pilot.rows, seeds)
    distances += pilot.spreads
    close = pilot.weights * (distances <= _FLOOR * _typical(distances, pilot.weights))
    # A seed with no company may be an outlier. Without it, its points go to the second round.
    company = np.bincount(labels, close, len(seeds))
    sociable = (company > pilot.weight / pilot.size) | (company == company.max())
    return means(pilot.rows, close, labels, seeds)[sociable]


def _regroup(
    far: Points, seeds: Array, n_seeds: int, ceiling: float, rng: np.random.Generator
) -> tuple[Cells, float]:
    """Give the far points more seeds: half for the densest groups, and half for the farthest."""
    pilot = _pilot(far, 4 * n_seeds, rng)

    def penalty(distances: Array, progress: float) -> float:
        if progress < 0.5:
            return 2 * ceiling
        return cutoff(distances, pilot.weights, pilot.weight / 16)

    distances = nearest(pilot.rows, seeds)[1]
    seeds = np.vstack([seeds, penalty_seeding(pilot, n_seeds, penalty, rng, distances=distances)])
    extent = max(np.abs(far.rows).max(), np.abs(seeds).max())
    farthest = 8 * seeds.shape[1] * extent**2 + 2 * far.spreads.max()
    cells, _, distances = group(far, seeds, ceiling / _CEILING * _FLOOR, farthest)
    return cells, distances.max()


def _pilot(points: Points, count: int, rng: np.random.Generator) -> Points:
    """About `count` checked points that stand for all of them."""
    if points.size <= 2 * count:
        return _checked(points._replace(rows=points.rows.astype(np.float64, copy=False)))
    drawn = rng.integers(points.size, size=count)
    if points.weights.min() < points.weights.max():
        drawn = draw(points.weights, count, rng)
    return _checked(points.take(drawn)._replace(weights=np.ones(count)))


def _checked(points: Points) -> Points:
    return Points.raw(tamed(points.rows), points.weights)._replace(spreads=points.spreads)


def _typical(distances: Array, weights: Array) -> float:
    """The lower quartile of the positive distances: a scale that outliers leave alone."""
    positive = float(weights @ (distances > 0))
    return max(cutoff(distances, weights, 0.75 * positive), 1e-300)
