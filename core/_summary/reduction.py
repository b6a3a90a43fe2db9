"""The paper's refined summary: points grouped by nearest seed, and by ring of distance around it.

Ring 0 reaches to a floor, and each further ring doubles the squared distance, so a centroid never
mixes an inlier with an outlier. Points that stay far from the first seeds get seeds of their own,
which is how small clusters survive. No weight is dropped.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._kernels.distances import nearest
from .._kernels.forms import join_rows, paired_distances
from .._kernels.jit import Array, frozen, kernel
from .._kernels.rows import doubles
from .._kernels.sparse import Sparse
from .._kernels.sums import add_to_totals, means, totals
from .._rows.units import Units
from .._solver.points import Points
from .limits import Quota
from .seeds import CEILING, FLOOR, PROBE_SIZE, far_seeds, near_seeds, typical

_FAINT = 0.01  # of a cell's deviation: a sparse mean's smaller values only name rare words
_NEAR_RINGS = 3  # up to the ceiling
_TAILS = np.array([1 / 8, 1 / 32, 1 / 128])  # the share of the points beyond each tier


class Reduction(NamedTuple):
    """One representative for each cell: each pair of a seed and a ring that holds any point."""

    points: Points
    reaches: Array  # for each representative: no point of its cell is farther from it
    owners: Array  # for each point that went in: its representative,
    tiers: Array  # and how far it is from the first seeds, among the `_TAILS`


def reduced(points: Points, seeds: Array, quota: Quota, rng: np.random.Generator) -> Reduction:
    """Summarise `points`, around the seeds of the first round."""
    probe = points.take(rng.integers(points.size, size=min(2 * PROBE_SIZE, points.size // 16 + 64)))
    distances = nearest(probe.rows, seeds)[1] + probe.spreads
    scale = typical(distances, probe.weights)
    edges = np.sort(distances)[((1 - _TAILS) * probe.size).astype(int)].clip(None, CEILING * scale)
    cells, distances = nearest(points.rows, seeds, CEILING * scale)
    tiers, n_near = np.empty(points.size, np.uint8), _NEAR_RINGS * len(seeds)
    sums, far = np.zeros((n_near, 3)), np.empty(points.size, np.int64)
    measured = frozen(points.weights), points.spreads, distances
    far = far[: _ring(*measured, FLOOR * scale, edges, cells, tiers, sums, far)]
    room = quota._replace(n_cells=quota.n_cells - n_near)
    more, own, distances = _far_cells(points.take(far), seeds, scale, room, rng)
    cells[far] = own + n_near
    weights, costs, farthest = np.hstack(
        [sums.T, totals(own, points.weights[far], distances, len(more))]
    )
    used = weights > 0
    owners = (used.cumsum() - 1).take(cells, mode="clip")
    anchors = join_rows([seeds[np.flatnonzero(used[:n_near]) // _NEAR_RINGS], more[used[n_near:]]])
    rows = means(points.rows, points.weights, owners, anchors)
    lengths = paired_distances(rows, anchors)
    spreads = np.maximum(costs[used] / weights[used] - lengths, 0.0)
    reaches = np.sqrt(farthest[used]) + np.sqrt(lengths)
    if isinstance(rows, Sparse):  # a mean has every word of its rows, so the rarer ones go
        lost = paired_distances(rows, rows := rows.pruned(quota.n_terms, _FAINT * np.sqrt(spreads)))
        spreads, reaches = spreads + lost, reaches + np.sqrt(lost)
    return Reduction(Points(rows, weights[used], spreads), reaches, owners, tiers)


def reduced_in_units(
    points: Points, units: Units, quota: Quota, rng: np.random.Generator
) -> Reduction:
    """Group the points by their distances in `units`, and average them as they are."""
    scaled = points._replace(rows=units.applied(points.rows))
    seeds = near_seeds(scaled.take, scaled.weights, quota.n_near_seeds, rng)
    found = reduced(scaled, seeds.rows, quota, rng)
    members = np.empty(found.points.size, np.intp)
    members[found.owners] = np.arange(points.size)
    rows = means(points.rows, points.weights, found.owners, points.rows_at(members))
    return found._replace(points=found.points._replace(rows=rows))


def _far_cells(
    far: Points, first: Array, scale: float, quota: Quota, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """The seed of each cell, each point's cell, and its distance from that seed."""
    count = min(quota.n_far_seeds, 24 + far.size // 8)
    if far.size <= min(4 * count, quota.n_cells):  # with their rings, seeds would save little
        return doubles(far.rows), np.arange(far.size), far.spreads
    seeds = join_rows([first, far_seeds(far, first, count, CEILING * scale, rng)])
    labels, distances = nearest(far.rows, seeds)
    distances += far.spreads
    octaves = np.log2(np.maximum(distances, scale)) - math.log2(FLOOR * scale)
    rings = np.ceil(octaves).clip(0).astype(int)
    while True:
        keys = rings * len(seeds) + labels
        used = np.bincount(keys) > 0
        if np.count_nonzero(used) <= quota.n_cells or rings.max() <= 1:
            return seeds[np.flatnonzero(used) % len(seeds)], (used.cumsum() - 1)[keys], distances
        rings = (rings + 1) // 2  # widen the rings until they fit


@kernel
def _ring(
    weights: Array,
    spreads: Array,
    distances: Array,
    floor: float,
    edges: Array,
    cells: Array,
    tiers: Array,
    sums: Array,
    far: Array,
) -> int:
    """Turn the labels in `cells` into cells, and add up their totals. List the far points."""
    n_far, first, second, third = 0, edges[0], edges[1], edges[2]
    for point in range(len(cells)):
        distance = distances[point] + spreads[point]
        tiers[point] = (distance > first) + (distance > second) + (distance > third)
        if distance > 4 * floor:
            far[n_far] = point
            n_far += 1
        else:
            cells[point] = _NEAR_RINGS * cells[point] + (distance > floor) + (distance > 2 * floor)
            add_to_totals(sums, cells[point], weights[point], distance)
    return n_far
