"""Many points become few representatives, by oversampled penalty seeding. No weight is dropped.

The first seeds come from a small pilot sample, and serve most of the points. The points that
stay far get seeds of their own, which is how small clusters survive.
"""

import math
from typing import NamedTuple

import numpy as np

from .._kernels.distances import nearest
from .._kernels.jit import Array
from .._kernels.trimming import cutoff
from .._solver.points import Points
from .._solver.seeding import penalty_seeding
from .rings import Cells, coarsen, group
from .seeds import CEILING, FLOOR, Seeds, pilot_of


class Quota(NamedTuple):
    """How many seeds each round draws, and how many representatives may come of them."""

    near: int
    far: int
    cells: int
    least: int  # seeds of the first round, however clear the clusters


class Reduction(NamedTuple):
    points: Points
    reach: float  # no point moved farther than this
    labels: Array  # for each point that went in: its seed of the first round
    distances: Array  # and its squared distance from that seed


def reduce(points: Points, seeds: Seeds, quota: Quota, rng: np.random.Generator) -> Reduction:
    """Summarise `points`, around the seeds of the first round."""
    floor, ceiling = FLOOR * seeds.typical, CEILING * seeds.typical
    near, labels, distances = group(points, seeds.rows, floor, ceiling)
    parts, reach = [coarsen(near, quota.cells // 2)], ceiling
    beyond = np.flatnonzero(distances > ceiling)
    far = points.take(beyond)
    labels[beyond], to_seeds = nearest(far.rows, seeds.rows)
    distances[beyond] = to_seeds + far.spreads
    room = quota.cells - parts[0].size
    if far.size > min(2 * quota.far, room):
        cells, reach = _regroup(far, seeds, quota.far, rng)
        far = coarsen(cells, room)
    summary = Points.join([*parts, far], seeds.rows.shape[1])
    return Reduction(summary, 2 * math.sqrt(max(reach, ceiling)), labels, distances)


def _regroup(
    far: Points, first: Seeds, count: int, rng: np.random.Generator
) -> tuple[Cells, float]:
    """Give the far points more seeds: half for the densest groups, and half for the farthest."""
    pilot = pilot_of(far, 4 * count, rng)

    def penalty(distances: Array, progress: float) -> float:
        if progress < 0.5:
            return 2 * CEILING * first.typical
        return cutoff(distances, pilot.weights, pilot.weight / 16)

    distances = nearest(pilot.rows, first.rows)[1]
    seeds = np.vstack(
        [first.rows, penalty_seeding(pilot, count, penalty, rng, distances=distances)]
    )
    extent = max(np.abs(far.rows).max(), np.abs(seeds).max())
    farthest = 8 * seeds.shape[1] * extent**2 + 2 * far.spreads.max()
    cells, _, distances = group(far, seeds, FLOOR * first.typical, farthest)
    return cells, distances.max()
