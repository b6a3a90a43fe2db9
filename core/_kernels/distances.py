"""Nearest centres and distance matrices. All distances here are squared and Euclidean.

The search is exact: single-precision bounds shortlist the centres, and double precision decides.
Wide rows are first bounded by a few of their features, which is enough where clusters are clear.
"""

from typing import Any

import numpy as np

from . import lanes
from .bounds import (
    BLOCK,
    SAFE,
    Scratch,
    Table,
    bound_block,
    enlist,
    load_block,
    make_scratch,
    make_table,
    partial_depth,
    repeat_block,
    rounding,
    squared_distance,
    store_block,
)
from .jit import Array, frozen, inner, kernel
from .lanes import SINGLES
from .threads import split

_FULL_BLOCKS = 32


def nearest(rows: Array, centers: Array, limits: Array | float = np.inf) -> tuple[Array, Array]:
    """Each row's nearest centre, the first of any that tie, and its distance to it.

    A row with no centre within its limit gets any centre, which is quicker.
    """
    rows, table = frozen(rows), table_of(centers)
    labels, distances = np.empty(len(rows), np.int64), np.full(len(rows), limits)
    split(
        lambda part: _nearest(rows[part], table, labels[part], distances[part]),
        len(rows),
        work(rows, table),
    )
    return labels, distances


def pairwise(rows: Array, centers: Array) -> Array:
    """The distance from each row to each centre, within 1% and mostly far closer."""
    rows, table = frozen(rows), table_of(centers)
    distances = np.empty((len(rows), len(centers)))
    split(lambda part: _pairwise(rows[part], table, distances[part]), len(rows), work(rows, table))
    return distances


def table_of(centers: Array) -> Table:
    return make_table(frozen(centers.astype(np.float64, copy=False)))


def work(rows: Array, table: Table) -> int:
    """About how many multiply-adds a search takes, counting the overhead of each row."""
    return len(rows) * (table.offsets.size + 512)


@kernel
def nearest_to_one(row: Array, centers: Array) -> tuple[int, float]:
    """`nearest` for one row, given as a matrix, without the set-up."""
    label, least = 0, np.inf
    for center in range(len(centers)):
        distance = squared_distance(row, 0, centers, center)
        if distance < least:
            label, least = center, distance
    return label, least


@kernel
def _nearest(rows: Array, table: Table, labels: Array, distances: Array) -> None:
    search(rows, 0, len(rows), table, make_scratch(table), labels, distances)


@kernel
def search(
    rows: Array, start: int, stop: int, table: Table, scratch: Scratch, labels: Array, out: Array
) -> None:
    """Put the nearest centre of `rows[start:stop]` in `labels`, and the distance in `out`.

    At first, `out` holds the limits.
    """
    n_centers, width = table.centers.shape
    # Past this many rivals, measuring each is slower than bounding by all the features.
    patience = (n_centers + 16) * (width - partial_depth(width)) // (6 * width + 512)
    hard, n_hard, first = np.empty(stop - start, np.int64), 0, start
    while first < stop or n_hard:
        count, depth, limit = min(BLOCK, stop - first), width, n_centers
        if count > 0:
            enlist(scratch, first, count)
            scratch.full_blocks[0] -= 1
            if patience and scratch.full_blocks[0] < 0:
                depth, limit = partial_depth(width), patience
        else:  # the rows that a partial bound could not decide
            for member in range(BLOCK):
                scratch.members[member] = hard[max(n_hard - 1 - member, 0)]
            n_hard = max(n_hard - BLOCK, 0)
        crowded = _search_block(rows, table, scratch, depth, limit, labels, out)
        if depth < width and crowded:
            before = n_hard
            for member in range(count):
                hard[n_hard] = first + member
                n_hard += crowded >> member & 1
            scratch.full_blocks[0] = _FULL_BLOCKS * (n_hard - before > BLOCK // 3)
        first += BLOCK


@inner
def _search_block(
    rows: Array,
    table: Table,
    scratch: Scratch,
    depth: int,
    patience: int,
    labels: Array,
    out: Array,
) -> int:
    """Guess, then measure each rival of the guess. Return a bit for each member with too many."""
    bound_block(rows, table, scratch, depth)
    _guess(rows, table.centers, scratch, labels, out)
    reaches = load_block(scratch.reaches, 0)
    low = high = lanes.repeat(np.float32(0))
    for center in range(len(table.centers)):
        bounds = load_block(scratch.bounds, center)
        low = lanes.tally(low, lanes.not_above(bounds[0], reaches[0]))
        high = lanes.tally(high, lanes.not_above(bounds[1], reaches[1]))
    alone = _not_above((low, high), repeat_block(np.float32(0)))
    manageable = _not_above((low, high), repeat_block(np.float32(patience)))
    contested = manageable & ~alone
    if contested:
        for center in range(len(table.centers)):
            rivalled = contested & _not_above(load_block(scratch.bounds, center), reaches)
            _measure(rows, table.centers, center, scratch.members, rivalled, labels, out)
    return ~manageable


@inner
def _guess(rows: Array, centers: Array, scratch: Scratch, labels: Array, out: Array) -> None:
    """Measure each member against the centre with the lowest bound, and rule that centre out."""
    low, high = repeat_block(np.int32(2**31 - 1))
    for center in range(len(centers)):
        bounds = load_block(scratch.bounds, center)
        low = lanes.minimum(low, lanes.tagged(bounds[0], center))
        high = lanes.minimum(high, lanes.tagged(bounds[1], center))
    store_block(scratch.guesses, 0, (low, high))
    for member in range(BLOCK):
        row = scratch.members[member]
        label = np.uint64(min(scratch.guesses[0, member] & lanes.TAG, len(centers) - 1))
        distance = squared_distance(rows, row, centers, label)
        reach = min(distance, out[row])
        labels[row], out[row] = label, distance
        scratch.reaches[0, member] = reach if reach < SAFE else np.inf
        scratch.bounds[label, member] = np.inf


@inner
def _measure(
    rows: Array, centers: Array, center: int, members: Array, bits: int, labels: Array, out: Array
) -> None:
    while bits:
        row = members[lanes.first_bit(bits)]
        bits &= bits - 1
        distance = squared_distance(rows, row, centers, center)
        better = (distance < out[row]) | (distance == out[row]) & (center < labels[row])
        labels[row] += better * (center - labels[row])
        out[row] = min(out[row], distance)


@inner
def _not_above(left: Any, right: Any) -> int:
    return lanes.not_above(left[0], right[0]) | lanes.not_above(left[1], right[1]) << SINGLES


@kernel
def _pairwise(rows: Array, table: Table, distances: Array) -> None:
    scratch = make_scratch(table)
    for first in range(0, len(rows), BLOCK):
        count = min(BLOCK, len(rows) - first)
        enlist(scratch, first, count)
        bound_block(rows, table, scratch, rows.shape[1])
        doubt = 200 * rounding(rows.shape[1])
        for member in range(count):
            line = distances[first + member]
            for center in range(len(line)):
                line[center] = scratch.bounds[center, member]
                # Only a centre about as far out as the row can be close enough to it to matter.
                if not 2 * doubt * scratch.norms[0, member] + 1e-30 < line[center] < SAFE:
                    line[center] = squared_distance(rows, first + member, table.centers, center)
