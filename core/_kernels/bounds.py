"""Lower bounds on squared distances, from rows to many centres at once, in single precision.

Single precision is twice as fast as double, and a lower bound is all that a search needs to rule
a centre out. The bound is ‖x‖² - 2x·c + ‖c‖², with both norms shrunk by more than rounding can
add. Overflow and underflow only weaken it, so rows of any scale are safe.
"""

from typing import Any, NamedTuple

import numpy as np

from . import lanes
from .jit import Array, Index, aligned, inner, kernel
from .lanes import DOUBLES, SINGLES

BLOCK = 2 * SINGLES  # rows that are bounded together, one in each lane
TILE = 4  # centres that are bounded together
SAFE = 1e37  # single precision holds the sum of a few such norms


class Table(NamedTuple):
    """Centres, laid out for `bound_block`."""

    centers: Array
    offsets: Array  # from the first centre, times -2, and padded to whole tiles
    partial_norms: Array  # the offsets' shrunk norms, by the features that a partial bound covers
    norms: Array  # and by all the features


class Scratch(NamedTuple):
    """Working space for one block of rows."""

    members: Array  # which rows are in the block
    offsets: Array  # [feature, member]: those rows, less the first centre
    bounds: Array  # [centre, member]
    guesses: Array  # [0, member]
    reaches: Array  # [0, member]
    norms: Array  # [0, member]
    full_blocks: Array  # [0]: how many blocks to bound in full, since a partial bound last failed


@kernel
def make_table(centers: Array) -> Table:
    """Measure from the first centre, so that data far from the origin keep their digits."""
    count, width = centers.shape
    offsets = np.empty((count + -count % TILE, width), np.float32)
    norms = np.empty((2, len(offsets)), np.float32)
    for slot in range(len(offsets)):
        center = min(slot, count - 1)
        for feature in range(width):
            offsets[slot, feature] = 2 * (centers[0, feature] - centers[center, feature])
        for line, depth in enumerate((partial_depth(width), width)):
            norm = _squared_gap(centers, center, centers, 0, depth) * (1 - rounding(depth))
            norms[line, slot] = norm - 1e-35 if norm < SAFE else np.nan
    return Table(centers, offsets, norms[0], norms[1])


@kernel
def make_scratch(table: Table) -> Scratch:
    count, width = table.offsets.shape
    return Scratch(
        np.empty(BLOCK, np.uint64),
        aligned(width + DOUBLES, BLOCK, np.float32),
        aligned(count, BLOCK, np.float32),
        np.empty((1, BLOCK), np.int32),
        np.empty((1, BLOCK), np.float32),
        np.empty((1, BLOCK), np.float32),
        np.zeros(1, np.int64),
    )


@inner
def partial_depth(width: int) -> int:
    """How many features a first, partial bound covers."""
    return min(width, max(8, width // 8))


@inner
def rounding(depth: int) -> float:
    """The most that rounding adds to a bound by `depth` features, as a share of the two norms."""
    return (3 * depth + 16) * 2.0**-24


@inner
def squared_distance(rows: Array, row: Index, others: Array, other: Index) -> float:
    """The squared distance between two rows, in double precision."""
    return _squared_gap(rows, row, others, other, rows.shape[1])


@inner
def _squared_gap(rows: Array, row: Index, others: Array, other: Index, depth: int) -> float:
    total = lanes.repeat(0.0)
    rest = depth % DOUBLES
    whole = depth - rest
    ahead = (np.int64(row) + BLOCK) * rows.strides[0]
    for feature in range(0, whole, DOUBLES):
        lanes.prefetch(rows, ahead + feature * rows.itemsize)  # for the next block
        gap = difference(rows, row, others, other, feature, DOUBLES)
        total = lanes.add_product(total, gap, gap)
    if rest:
        gap = difference(rows, row, others, other, whole, rest)
        total = lanes.add_product(total, gap, gap)
    return lanes.lane_sum(total)


@inner
def difference(
    rows: Array, row: Index, others: Array, other: Index, feature: int, count: int
) -> Any:
    """Up to eight features of one row, less the same features of another."""
    left = lanes.load_doubles(rows, row, feature, count)
    return lanes.subtract(left, lanes.load_doubles(others, other, feature, count))


@inner
def enlist(scratch: Scratch, first: int, count: int) -> None:
    """Make `count` consecutive rows the members. Spare lanes repeat the last one."""
    for member in range(BLOCK):
        scratch.members[member] = first + min(member, count - 1)


@inner
def bound_block(rows: Array, table: Table, scratch: Scratch, depth: int) -> None:
    """Bound each member's distance to each centre, by the first `depth` features."""
    own, shrink = _gather(rows, table.centers, scratch, depth), np.float32(1 - rounding(depth))
    norms = table.norms if depth == rows.shape[1] else table.partial_norms
    for center in range(0, len(norms), TILE):
        a = _add_scaled(repeat_block(norms[center]), own, shrink)
        b = _add_scaled(repeat_block(norms[center + 1]), own, shrink)
        c = _add_scaled(repeat_block(norms[center + 2]), own, shrink)
        d = _add_scaled(repeat_block(norms[center + 3]), own, shrink)
        for feature in range(depth):  # eight running sums, which stay in registers
            values = load_block(scratch.offsets, feature)
            a = _add_scaled(a, values, table.offsets[center, feature])
            b = _add_scaled(b, values, table.offsets[center + 1, feature])
            c = _add_scaled(c, values, table.offsets[center + 2, feature])
            d = _add_scaled(d, values, table.offsets[center + 3, feature])
        store_block(scratch.bounds, center, a)
        store_block(scratch.bounds, center + 1, b)
        store_block(scratch.bounds, center + 2, c)
        store_block(scratch.bounds, center + 3, d)


@inner
def _gather(rows: Array, centers: Array, scratch: Scratch, depth: int) -> Any:
    """Put one member in each lane of the scratch offsets, and return their norms."""
    for member in range(0, BLOCK, DOUBLES):
        for feature in range(0, depth, DOUBLES):
            _transpose(rows, centers, scratch, member, feature)
    low, high = repeat_block(np.float32(0))
    for feature in range(depth):
        values = load_block(scratch.offsets, feature)
        low = lanes.add_product(low, values[0], values[0])
        high = lanes.add_product(high, values[1], values[1])
    store_block(scratch.norms, 0, (low, high))
    return low, high


@inner
def load_block(matrix: Array, row: int) -> Any:
    return lanes.load(matrix, row, 0), lanes.load(matrix, row, SINGLES)


@inner
def store_block(matrix: Array, row: int, block: Any) -> None:
    lanes.store(matrix, row, 0, block[0])
    lanes.store(matrix, row, SINGLES, block[1])


@inner
def _transpose(rows: Array, centers: Array, scratch: Scratch, member: int, feature: int) -> None:
    members, count = scratch.members, rows.shape[1] - feature
    square = (
        difference(rows, members[member], centers, 0, feature, count),
        difference(rows, members[member + 1], centers, 0, feature, count),
        difference(rows, members[member + 2], centers, 0, feature, count),
        difference(rows, members[member + 3], centers, 0, feature, count),
        difference(rows, members[member + 4], centers, 0, feature, count),
        difference(rows, members[member + 5], centers, 0, feature, count),
        difference(rows, members[member + 6], centers, 0, feature, count),
        difference(rows, members[member + 7], centers, 0, feature, count),
    )
    lanes.store_transposed(scratch.offsets, feature, member, square)


@inner
def repeat_block(value: Any) -> Any:
    return lanes.repeat(value), lanes.repeat(value)


@inner
def _add_scaled(totals: Any, values: Any, factor: Any) -> Any:
    low = lanes.add_product(totals[0], values[0], lanes.repeat(factor))
    return low, lanes.add_product(totals[1], values[1], lanes.repeat(factor))
