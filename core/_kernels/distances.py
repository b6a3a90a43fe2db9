"""Nearest centres and distance matrices. All distances here are squared and Euclidean.

The search is exact: single-precision bounds shortlist the centres, and double precision decides.
"""

from __future__ import annotations

import numpy as np

from . import lanes
from .bounds import SAFE, Table, bound_block, partial_depth
from .jit import Array, aligned, inner, kernel
from .lanes import BLOCK, DOUBLES
from .rows import Rows, Source, doubles, fetch, padded, source_of
from .threads import split


def nearest(rows: Rows, centers: Array, limit: float = np.inf) -> tuple[Array, Array]:
    """Each row's nearest centre, the first of any that tie, and its distance to it.

    A row with no centre within `limit` gets any centre, which is quicker.
    """
    source, table, width = source_of(rows), Table.of(centers), padded(rows.shape[1])
    labels, distances = np.empty(len(rows), np.int64), np.empty(len(rows))

    def search(part: slice) -> None:
        square = np.zeros((DOUBLES, DOUBLES))
        room = aligned(2 + width + table.norms.shape[1], BLOCK, np.float32)
        scratch = square, room[:2], room[2 : 2 + width], room[2 + width :]
        depth = partial_depth(rows.shape[1])
        _nearest(
            source, part.start, table, depth, float(limit), *scratch, labels[part], distances[part]
        )

    split(search, len(rows), search_work(rows, len(centers)))
    return labels, distances


def search_work(rows: Rows, n_centers: int) -> int:
    """About how many multiply-adds would take as long as a search, with all its overheads."""
    return len(rows) * (rows.shape[1] + 6) * (n_centers + 24)


def pairwise(rows: Array, centers: Array) -> Array:
    """The distance from each row to each centre."""
    rows, centers, out = doubles(rows), doubles(centers), np.empty((len(rows), len(centers)))
    work = 4 * search_work(rows, len(centers))
    split(lambda part: _pairwise(rows[part], centers, out[part]), len(rows), work)
    return out


@inner
def squared_distance(rows: Array, row: int, others: Array, other: int) -> float:
    total = lanes.repeat(0.0)
    for feature in range(0, rows.shape[1], DOUBLES):
        own = lanes.load_doubles(rows, row, feature)
        gap = lanes.subtract(own, lanes.load_doubles(others, other, feature))
        total = lanes.add_product(total, gap, gap)
    return lanes.lane_sum(total)


@inner
def _measure(source: Source, row: int, centers: Array, center: int) -> float:
    """`squared_distance`, to the last bit, for rows of any form."""
    total = lanes.repeat(0.0)
    for feature in range(0, centers.shape[1], DOUBLES):
        gap = lanes.subtract(fetch(source, row, feature), lanes.load(centers, center, feature))
        total = lanes.add_product(total, gap, gap)
    return lanes.lane_sum(total)


@kernel
def _pairwise(rows: Array, centers: Array, out: Array) -> None:
    for row in range(len(rows)):
        for center in range(len(centers)):
            out[row, center] = squared_distance(rows, row, centers, center)


@kernel
def _nearest(
    source: Source,
    start: int,
    table: Table,
    depth: int,
    limit: float,
    square: Array,
    notes: Array,
    across: Array,
    bounds: Array,
    labels: Array,
    distances: Array,
) -> None:
    """Guess by the lowest bound, and then measure each rival that its bound does not rule out."""
    centers, width, first = table.centers, table.offsets.shape[1], 0
    while first < len(labels):
        count = min(BLOCK, len(labels) - first)
        for member in range(0, count, DOUBLES):
            for feature in range(0, depth, DOUBLES):
                origin = lanes.load(centers, 0, feature)
                for line in range(min(DOUBLES, count - member)):
                    values = fetch(source, start + first + member + line, feature)
                    lanes.store(square, line, 0, lanes.subtract(values, origin))
                lanes.store_transposed(across, feature, member, square)
        lanes.store(notes, 0, 0, bound_block(table, depth, across, bounds))
        for member in range(count):
            label, row = np.uint64(np.int32(notes[0, member])), np.uint64(first + member)
            distance = _measure(source, start + first + member, centers, int(np.int64(label)))
            labels[row], distances[row] = label, distance
            notes[1, member] = min(distance, limit) if min(distance, limit) < SAFE else np.inf
            bounds[label, member] = np.inf
        # Past this many rivals, bounding by all the features would have been quicker.
        patience = (
            1 + (width - depth) * (len(centers) + 12) // (width // 4 + 20)
            if depth < width
            else 2**62
        )
        reaches = lanes.load(notes, 1, 0)
        for center in range(len(centers)):
            rivalled = lanes.not_above(lanes.load(bounds, center, 0), reaches) & (1 << count) - 1
            while rivalled and patience:
                member, rivalled = lanes.first_bit(rivalled), rivalled & rivalled - 1
                distance = _measure(source, start + first + member, centers, center)
                row, patience = np.uint64(first + member), patience - 1
                if distance < distances[row] or (
                    distance == distances[row] and center < labels[row]
                ):
                    labels[row], distances[row] = center, distance
        if patience:
            first += BLOCK
        else:  # partial bounds do not suit these rows
            depth = width
