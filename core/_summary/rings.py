"""The paper's refined summary: points grouped by nearest seed, and by ring of distance around it.

Ring 0 reaches to a floor, and each further ring doubles the squared distance. A centroid
therefore never mixes an inlier with an outlier.
"""

import math
from typing import NamedTuple

import numpy as np

from .._kernels.bounds import BLOCK, Table, make_scratch
from .._kernels.distances import nearest, search, table_of, work
from .._kernels.jit import Array, aligned, frozen, kernel
from .._kernels.sums import add_offset, means, padded
from .._kernels.threads import n_shares
from .._solver.points import Points

_SPAN = 16 * BLOCK  # rows that are searched and then summed, while they are in the cache


class Cells(NamedTuple):
    """One representative for each pair of a seed and a ring that holds any point."""

    points: Points
    seeds: Array
    rings: Array


class _Totals(NamedTuple):
    slots: Array  # [ring, seed]: the cell's line in the arrays below; 0 until it has one
    offsets: Array  # from the seed, weighted and summed
    moments: Array  # the weight, and the cost at the seed


def group(points: Points, seeds: Array, floor: float, ceiling: float) -> tuple[Cells, Array, Array]:
    """Group the points within `ceiling`. Also give their seeds, and their distances from those."""
    table, n_rings = table_of(seeds), max(0, _octave(ceiling) - _octave(floor)) + 2
    capacity = min(points.size, n_rings * len(seeds)) + 1
    totals = _Totals(
        np.zeros((n_rings, len(seeds)), np.int32),
        aligned(capacity, padded(seeds.shape[1]), np.float64),
        np.zeros((capacity, 2)),
    )
    # One thread searches and sums span by span. Several search first.
    searched = n_shares(work(points.rows, table)) > 1
    if searched:
        labels, distances = nearest(points.rows, seeds, ceiling)
    else:
        labels, distances = np.empty(points.size, np.int64), np.empty(points.size)
    _group(points, table, floor, ceiling, searched, labels, distances, totals)
    return _cells(totals, seeds), labels, distances


def coarsen(cells: Cells, limit: int) -> Points:
    """Widen the rings until at most `limit` cells remain, or two for each seed."""
    rings = cells.rings
    if cells.points.size <= limit:
        return cells.points
    while True:
        rings = (rings + 1) // 2
        keys = rings * (cells.seeds.max() + 1) + cells.seeds
        _, firsts, labels = np.unique(keys, return_index=True, return_inverse=True)
        if len(firsts) <= limit or rings.max() <= 1:
            return _fuse(cells.points, labels, cells.points.rows[firsts])


def _fuse(points: Points, labels: Array, anchors: Array) -> Points:
    centroids = means(points.rows, points.weights, labels, anchors)
    spreads = points.spreads + np.square(points.rows - centroids[labels]).sum(axis=1)
    weights = np.bincount(labels, points.weights)
    return Points(
        frozen(centroids), weights, np.bincount(labels, points.weights * spreads) / weights
    )


def _cells(totals: _Totals, seeds: Array) -> Cells:
    rings, owners = totals.slots.nonzero()
    slots = totals.slots[rings, owners]
    weights, costs = totals.moments[slots].T.copy()
    offsets = totals.offsets[slots, : seeds.shape[1]] / weights[:, None]
    spreads = np.maximum(costs / weights - np.einsum("ij,ij->i", offsets, offsets), 0.0)
    return Cells(Points(frozen(seeds[owners] + offsets), weights, spreads), owners, rings)


def _octave(value: float) -> int:
    return math.frexp(value)[1]


@kernel
def _group(
    points: Points,
    table: Table,
    floor: float,
    ceiling: float,
    searched: bool,
    labels: Array,
    distances: Array,
    totals: _Totals,
) -> None:
    rows, weights, spreads = points
    slots, offsets, moments = totals
    scratch, seeds, n_cells = make_scratch(table), table.centers, 0
    # Doubling a positive double adds one to the exponent, which starts at bit 52.
    bits, floor_bits = distances.view(np.int64), np.float64(floor).view(np.int64)
    for start in range(0, len(rows), _SPAN):
        stop = min(start + _SPAN, len(rows))
        if not searched:
            distances[start:stop] = ceiling
            search(rows, start, stop, table, scratch, labels, distances)
        for row in range(np.uint64(start), np.uint64(stop)):
            distances[row] += spreads[row]
            if not distances[row] <= ceiling:
                continue
            ring = np.uint64(min(max((bits[row] - floor_bits >> 52) + 1, 0), len(slots) - 1))
            seed = np.uint64(labels[row])
            if not slots[ring, seed]:
                n_cells += 1
                slots[ring, seed] = n_cells
                for feature in range(offsets.shape[1]):
                    offsets[n_cells, feature] = 0.0
            cell = np.uint64(slots[ring, seed])
            moments[cell, 0] += weights[row]
            moments[cell, 1] += weights[row] * distances[row]
            add_offset(offsets, cell, weights[row], rows, row, seeds, seed)
