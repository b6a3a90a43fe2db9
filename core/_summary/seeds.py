"""The seeds that a chunk gathers around: oversampled penalty seeding, on small samples.

Seeds are drawn from a pilot, and judged on a probe. Both are a few points that stand for all, and
they are drawn apart, since seeds flatter the points that they came from. Distances are squared.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._kernels.distances import nearest, pairwise
from .._kernels.forms import Matrix, widen
from .._kernels.jit import Array
from .._kernels.sums import dot, means
from .._kernels.trimming import cutoff
from .._solver.points import Points, draw
from .._solver.seeding import penalty_seeding
from .._solver.ward import merged

Take = Callable[[Array], Points]  # gives the points at some positions

# The typical distance is the one that this share of the weight exceeds. As a lower quartile, it
# holds even when outliers, or clusters that have no seed yet, are most of the points.
_BEYOND_TYPICAL = 0.75
_LEAST_TYPICAL = 1e-300  # it is divided by, even if all the rows are equal

# Both are multiples of the typical distance. The first ring ends at the floor, and is meant to hold
# the core of a cluster. Two doublings later, the far points start. A lower ceiling would send more
# points through the slower second round, and a higher one would blur small clusters into big ones.
FLOOR = 2.0
CEILING = 4 * FLOOR

# A pilot is a small share of the points, so that seeding costs little beside the pass over all.
# But each seed needs a few points to take the mean of, and gains little from many.
_POINTS_FOR_A_SAMPLED_ONE = 32
_LEAST_PILOT_FOR_A_SEED = 8
_MOST_PILOT_FOR_A_SEED = 16
# A probe of this size gives a mean distance to within a few hundredths. The probe that tests shared
# seeds is drawn for every piece, so it is smaller for a short one.
_PROBE_SIZE = 512
_LEAST_PROBE = 64

# Seeding draws this many times the seeds that it keeps, so that it seldom misses a cluster.
_OVERSAMPLING = 1.5
# This share of the seeds is drawn under a low penalty, so that a burst of outliers cannot take the
# first of them. The rest are drawn under the ceiling, which favours clusters that have none yet.
_CAUTIOUS_SHARE = 0.2

# Clusters are clear if most seeds have no other within half the ceiling, and over this share of the
# points lie that near to a seed. The remainder leaves room for outliers.
_CLEAR_SHARE = 0.85
# Only so many seeds are checked for neighbours, since all pairs would cost k squared.
_SEEDS_CHECKED = 64

# Shared seeds may cost this many times what they did on their own rows. A lower bound would seed
# afresh more often, and a higher one would keep seeds that the stream has drifted from.
_MISFIT = 1.15

# Far seeds only have to land among the far points, so their pilot is thin, and drawn from quickly.
_FAR_PILOT_FOR_A_SEED = 4
_FAR_BATCHES = 2
# The later far seeds go for the farthest points. Within this share of the weight all count as
# equally far, so that a few wild values cannot take every seed.
_FARTHEST_SHARE = 1 / 16


class Seeds(NamedTuple):
    """The seeds of the first round, and how they fitted the rows that they were drawn for."""

    rows: Matrix
    ceiling: float = np.inf  # the distance at which the far points started
    cost: float = np.inf  # the mean distance, capped at the ceiling
    clear: bool = False  # whether most stand far apart, so that representatives tell nearly all


def near_seeds(take: Take, weights: Array, count: int, rng: np.random.Generator) -> Seeds:
    """At most `count` seeds for the bulk of the points, of which `take` reads only a few."""
    pilot_size = max(len(weights) // _POINTS_FOR_A_SAMPLED_ONE, _LEAST_PILOT_FOR_A_SEED * count)
    pilot_size = min(pilot_size, _MOST_PILOT_FOR_A_SEED * count)
    pilot = _few_of(take, weights, pilot_size, rng)
    probe = _few_of(take, weights, _PROBE_SIZE, rng)

    candidates = _oversampled(pilot, count, rng)
    seeds = _refined(candidates, pilot, count)

    _, distances = nearest(probe.rows, seeds)
    distances = distances + probe.spreads
    ceiling = CEILING * typical_distance(distances, probe.weights)
    cost = _capped_mean(distances, probe, ceiling)
    return Seeds(seeds, ceiling, cost, _are_clear(seeds, distances, ceiling, count))


def shared_or_new_seeds(
    points: Points, shared: Seeds | None, count: int, rng: np.random.Generator
) -> Seeds:
    """The shared seeds if they still fit these points, which saves seeding. Or else new ones."""
    if shared is not None:
        shared = shared._replace(rows=widen(shared.rows, points.rows.shape[1]))
        probe_size = min(points.size // _POINTS_FOR_A_SAMPLED_ONE + _LEAST_PROBE, _PROBE_SIZE)
        probe = _few_of(points.take, points.weights, probe_size, rng)
        if _still_fit(shared, probe):
            return shared
    return near_seeds(points.take, points.weights, count, rng)


def far_seeds(
    far: Points, first_seeds: Matrix, count: int, ceiling: float, rng: np.random.Generator
) -> Matrix:
    """Seeds for the points beyond the ceiling: half for dense groups, and half for the farthest."""
    pilot = _few_of(far.take, far.weights, _FAR_PILOT_FOR_A_SEED * count, rng)

    def penalty(distances: Array, progress: float) -> float:
        if progress < 0.5:
            return 2 * ceiling  # nearly all are capped alike, so weight decides
        return cutoff(distances, pilot.weights, _FARTHEST_SHARE * pilot.weight)

    _, distances = nearest(pilot.rows, first_seeds)
    return penalty_seeding(
        pilot,
        count,
        penalty,
        rng,
        distances=distances,
        n_batches=_FAR_BATCHES,
        narrow=pilot.laid_out(),
    )


def typical_distance(distances: Array, weights: Array) -> float:
    """The lower quartile of the positive distances: a scale that outliers leave alone."""
    weight_off_seeds = float(weights.sum(where=distances > 0))
    quartile = cutoff(distances, weights, _BEYOND_TYPICAL * weight_off_seeds)
    return max(quartile, _LEAST_TYPICAL)


def _oversampled(pilot: Points, count: int, rng: np.random.Generator) -> Matrix:
    """More than `count` of the pilot's points, by penalty seeding."""

    def penalty(distances: Array, progress: float) -> float:
        typical = typical_distance(distances, pilot.weights)
        return CEILING * typical if progress > _CAUTIOUS_SHARE else typical

    return penalty_seeding(pilot, int(_OVERSAMPLING * count), penalty, rng, narrow=pilot.laid_out())


def _refined(candidates: Matrix, pilot: Points, count: int) -> Matrix:
    """Move the candidates to their means, drop the lonely ones, and merge the rest to `count`."""
    labels, distances = nearest(pilot.rows, candidates)
    distances += pilot.spreads
    floor = FLOOR * typical_distance(distances, pilot.weights)
    close_weights = np.where(distances <= floor, pilot.weights, 0.0)
    # In many dimensions a row is twice as far from another row as from their mean.
    centroids = means(pilot.rows, close_weights, labels, candidates)

    # A seed with no company may be an outlier. Without it, its points go to the second round.
    company = np.bincount(labels, close_weights, len(candidates))
    weight_of_one = pilot.weight / pilot.size
    kept = (company > weight_of_one) | (company == company.max())
    return merged(centroids[kept], company[kept], count)


def _are_clear(seeds: Matrix, distances: Array, ceiling: float, count: int) -> bool:
    """Whether over half of the `count` seeds stand alone, and nearly all points are near one."""
    nearby = ceiling / 2
    n_within = np.count_nonzero(pairwise(seeds[:_SEEDS_CHECKED], seeds) < nearby, axis=1)
    share_alone = np.mean(n_within == 1)  # each seed finds itself
    share_near = np.mean(distances < nearby)
    return bool(share_alone * len(seeds) > count / 2 and share_near > _CLEAR_SHARE)


def _still_fit(seeds: Seeds, probe: Points) -> bool:
    """Whether the seeds serve the probe about as well as the rows that they were drawn for."""
    _, distances = nearest(probe.rows, seeds.rows, seeds.ceiling)
    # As shares of the ceiling, the distances can be squared without overflow.
    deviation = float(np.minimum(distances / seeds.ceiling, 1).std()) * seeds.ceiling
    standard_error = deviation / probe.size**0.5
    return _capped_mean(distances, probe, seeds.ceiling) <= _MISFIT * seeds.cost + standard_error


def _capped_mean(distances: Array, points: Points, ceiling: float) -> float:
    return dot(points.weights, np.minimum(distances, ceiling)) / points.weight


def _few_of(take: Take, weights: Array, count: int, rng: np.random.Generator) -> Points:
    """`count` points that stand for all. If there are at most twice as many, all that weigh."""
    if len(weights) <= 2 * count:
        return take(np.flatnonzero(weights))
    if weights.min() == weights.max():
        positions = rng.integers(len(weights), size=count)
    else:
        positions = draw(weights, count, rng)
    # They were drawn in proportion to their weights, so each stands for as much as any other.
    return take(positions)._replace(weights=np.ones(count))
