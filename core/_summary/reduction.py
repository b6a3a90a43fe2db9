"""The paper's refined summary: points grouped by nearest seed, and by ring of distance around it.

A cell is one ring of one seed, and its points become one representative. Ring 0 reaches to a floor,
and each further ring doubles the squared distance, so a centroid never mixes an inlier with an
outlier. No weight is dropped.

There are two rounds. The first places the points that lie near its seeds. The far points get more
seeds in the second, which is how small clusters survive.

Distances are squared throughout. A reach is not, so that reaches can be added.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._kernels.distances import nearest
from .._kernels.forms import Matrix, join_rows, paired_distances
from .._kernels.jit import Array, frozen, plain_kernel
from .._kernels.rows import doubles
from .._kernels.sparse import Sparse
from .._kernels.sums import Totals, add_to_totals, means, totals
from .._solver.points import Points
from .limits import Quota
from .seeds import CEILING, FLOOR, far_seeds, near_seeds, typical_distance
from .view import View, centroids

# The rings of the first round end at the floor, at twice the floor, and at the ceiling.
_NEAR_RINGS = 3

# The share of the points that lie beyond each edge between two tiers. The radius is read from this
# tail, so the sample takes more rows from each farther tier.
_TAILS = np.array([1 / 8, 1 / 32, 1 / 128])

# A probe gives the typical distance and the tiers' edges. It is a small share of the points, so
# that it costs little beside the pass over all, but never too few for a quartile. The largest has
# eight points beyond the last edge.
_POINTS_FOR_A_PROBED_ONE = 16
_LEAST_PROBE = 64
_LARGEST_PROBE = 1024

# Far points get a seed for every few of them, so that a seed has points to gather. The extra seeds
# let a few small clusters stay apart, even when the far points are few.
_FAR_POINTS_FOR_A_SEED = 8
_EXTRA_FAR_SEEDS = 24
# With its rings, a far seed takes about this many cells. With no more points, it saves nothing.
_CELLS_OF_A_FAR_SEED = 4

# A share of a cell's deviation. The smaller values of a sparse mean only name rare words.
_FAINT = 0.01


class Reduction(NamedTuple):
    """One representative for each cell that holds any weight."""

    points: Points  # the representatives
    reaches: Array  # for each representative: no point of its cell is farther from it
    owners: Array  # for each point that went in: its representative
    tiers: Array  # for each point that went in: how many of the tiers' edges it lies beyond
    units: Array | None = None  # as in `Layer`


class _NearRound(NamedTuple):
    """The cells of the first round. Ring r of seed s is cell `_NEAR_RINGS * s + r`."""

    cells: Array  # for each point; those of the far points are yet to be filled in
    tiers: Array  # for each point
    totals: Totals  # for each cell, by the distances from its seed
    far_positions: Array  # of the points beyond the ceiling


class _FarRound(NamedTuple):
    """The cells of the second round, numbered from 0."""

    anchors: Matrix  # for each cell: its seed
    cells: Array  # for each far point
    distances: Array  # for each far point: from its seed, with its own spread


def reduced(points: Points, seeds: Matrix, quota: Quota, rng: np.random.Generator) -> Reduction:
    """Summarise `points` in at most the quota's cells. `seeds` are those of the first round."""
    typical, tier_edges = _probed(points, seeds, rng)
    near = _near_round(points, seeds, typical, tier_edges)

    n_near_cells = _NEAR_RINGS * len(seeds)
    far_points = points.take(near.far_positions)
    # Where many points are far, fewer seeds keep the second round about as quick as the first.
    n_affordable = quota.n_near_seeds * points.size // max(far_points.size, 1)
    n_far_seeds = min(quota.n_far_seeds, n_affordable)
    far_quota = quota._replace(n_cells=quota.n_cells - n_near_cells, n_far_seeds=n_far_seeds)
    far = _far_round(far_points, seeds, typical, far_quota, rng)
    far_totals = totals(far.cells, far_points.weights, far.distances, len(far.anchors))

    # The far cells are numbered after the near ones, and then the empty cells are left out.
    cells = near.cells
    cells[near.far_positions] = far.cells + n_near_cells
    all_totals = np.hstack([near.totals, far_totals])
    occupied = Totals(*all_totals).weights > 0
    cell_totals = Totals(*all_totals.compress(occupied, axis=1))
    owners = (occupied.cumsum() - 1).take(cells, mode="clip")  # clipping is the quicker mode

    near_anchors = seeds[np.flatnonzero(occupied[:n_near_cells]) // _NEAR_RINGS]
    far_anchors = far.anchors[occupied[n_near_cells:]]
    anchors = join_rows([near_anchors, far_anchors])
    representatives, reaches = _representatives(points, owners, anchors, cell_totals)
    if isinstance(representatives.rows, Sparse):
        representatives, reaches = _pruned(representatives, reaches, quota.n_terms)
    return Reduction(representatives, reaches, owners, near.tiers)


def reduced_in_view(
    points: Points, view: View, quota: Quota, rng: np.random.Generator, seeds: Array | None = None
) -> Reduction:
    """Group dense points by their distances in `view`, and average them as they are.

    So the centroids stay valid in any later view. Their spreads and reaches are in this one.
    """
    seen = points._replace(rows=view.applied(points.rows))
    if seeds is None:
        seeds = near_seeds(seen.take, seen.weights, quota.n_near_seeds, rng).rows
    else:
        seeds = doubles(view.applied(seeds))
    reduction = reduced(seen, seeds, quota, rng)
    rows = centroids(points, reduction.owners, reduction.points.size)
    return reduction._replace(points=reduction.points._replace(rows=rows), units=view.lengths)


def _probed(points: Points, seeds: Matrix, rng: np.random.Generator) -> tuple[float, Array]:
    """The typical distance from a seed, and the edges between the tiers, by a few of the points."""
    probe_size = min(points.size // _POINTS_FOR_A_PROBED_ONE + _LEAST_PROBE, _LARGEST_PROBE)
    probe = points.take(rng.integers(points.size, size=probe_size))
    _, distances = nearest(probe.rows, seeds)
    distances = distances + probe.spreads
    typical = typical_distance(distances, probe.weights)
    ranks = ((1 - _TAILS) * probe.size).astype(int)
    # No edge lies beyond the ceiling, so that every far point is in the last tier.
    tier_edges = np.sort(distances)[ranks].clip(None, CEILING * typical)
    return typical, tier_edges


def _near_round(points: Points, seeds: Matrix, typical: float, tier_edges: Array) -> _NearRound:
    """Place each point in a ring of its nearest seed, unless it lies beyond the ceiling."""
    floor = FLOOR * typical
    ceiling = CEILING * typical
    cells, distances = nearest(points.rows, seeds, ceiling)
    tiers = np.empty(points.size, np.uint8)
    sums = np.zeros((_NEAR_RINGS * len(seeds), len(Totals._fields)))
    far_positions = np.empty(points.size, np.int64)
    n_far = _place_in_rings(
        frozen(points.weights),
        points.spreads,
        distances,
        floor,
        ceiling,
        tier_edges,
        cells,
        tiers,
        sums,
        far_positions,
    )
    return _NearRound(cells, tiers, Totals(*sums.T), far_positions[:n_far])


def _far_round(
    far: Points, first_seeds: Matrix, typical: float, quota: Quota, rng: np.random.Generator
) -> _FarRound:
    """Place the far points in rings, around the first seeds and around new ones."""
    n_seeds = min(quota.n_far_seeds, far.size // _FAR_POINTS_FOR_A_SEED + _EXTRA_FAR_SEEDS)
    if far.size <= min(_CELLS_OF_A_FAR_SEED * n_seeds, quota.n_cells):
        # They are so few that each can have a cell to itself.
        return _FarRound(doubles(far.rows), np.arange(far.size), far.spreads)

    new_seeds = far_seeds(far, first_seeds, n_seeds, CEILING * typical, rng)
    seeds = join_rows([first_seeds, new_seeds])
    labels, distances = nearest(far.rows, seeds)
    distances += far.spreads
    doublings = np.log2(np.maximum(distances, typical)) - math.log2(FLOOR * typical)
    rings = np.ceil(doublings).clip(0).astype(int)
    cells, seed_of_cell = _cells_that_fit(labels, rings, len(seeds), quota.n_cells)
    return _FarRound(seeds[seed_of_cell], cells, distances)


def _cells_that_fit(labels: Array, rings: Array, n_seeds: int, n_cells: int) -> tuple[Array, Array]:
    """Each point's cell, and each cell's seed. Rings are widened until `n_cells` are enough."""
    while True:
        keys = rings * n_seeds + labels
        occupied = np.bincount(keys) > 0
        if np.count_nonzero(occupied) <= n_cells or rings.max() <= 1:
            break
        rings = (rings + 1) // 2  # ring 0 stays, and the others join in pairs
    cells = (occupied.cumsum() - 1)[keys]
    seed_of_cell = np.flatnonzero(occupied) % n_seeds
    return cells, seed_of_cell


def _representatives(
    points: Points, owners: Array, anchors: Matrix, cell_totals: Totals
) -> tuple[Points, Array]:
    """Each cell as one point, and its reach. The totals were measured from the `anchors`."""
    rows = means(points.rows, points.weights, owners, anchors)
    shifts = paired_distances(rows, anchors)
    # The mean distance from an anchor is the spread, plus the centroid's distance from it.
    spreads = np.maximum(cell_totals.costs / cell_totals.weights - shifts, 0.0)
    reaches = np.sqrt(cell_totals.farthest) + np.sqrt(shifts)
    return Points(rows, cell_totals.weights, spreads), reaches


def _pruned(representatives: Points, reaches: Array, n_terms: int) -> tuple[Points, Array]:
    """Drop the rarer words of sparse means. Their spreads and reaches grow by what is lost."""
    faint = _FAINT * np.sqrt(representatives.spreads)
    rows = representatives.rows.pruned(n_terms, faint)
    lost = paired_distances(representatives.rows, rows)
    pruned = Points(rows, representatives.weights, representatives.spreads + lost)
    return pruned, reaches + np.sqrt(lost)


@plain_kernel
def _place_in_rings(
    weights: Array,  # (n,), read
    spreads: Array,  # (n,), read
    distances: Array,  # (n,), read: from each point to its seed
    floor: float,
    ceiling: float,
    tier_edges: Array,  # (3,), read
    cells: Array,  # (n,), read as each point's seed, and written as each near point's cell
    tiers: Array,  # (n,), written
    sums: Array,  # (n_cells, 3), added to: the fields of `Totals`
    far_positions: Array,  # (n,), written from the start
) -> int:
    """Give each point its tier, and each near point its cell. Return how many points are far."""
    first_edge = tier_edges[0]
    second_edge = tier_edges[1]
    third_edge = tier_edges[2]
    n_far = 0
    for point in range(len(cells)):
        distance = distances[point] + spreads[point]

        # Separate tests compile to arithmetic. An `elif` would be a branch that is hard to predict.
        tier = 0
        if distance > first_edge:
            tier += 1
        if distance > second_edge:
            tier += 1
        if distance > third_edge:
            tier += 1
        tiers[point] = tier

        if distance > ceiling:
            far_positions[n_far] = point
            n_far += 1
            continue

        cell = _NEAR_RINGS * cells[point]
        if distance > floor:
            cell += 1
        if distance > 2 * floor:
            cell += 1
        cells[point] = cell
        add_to_totals(sums, cell, weights[point], distance)
    return n_far
