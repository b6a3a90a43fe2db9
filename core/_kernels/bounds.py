"""Lower bounds on squared distances, from a block of rows to all the centres, in single precision.

Single precision is twice as fast as double, and a lower bound is all that a search needs to rule
a centre out. The bound is ‖x‖² - 2x·c + ‖c‖², with both norms shrunk by more than rounding can
add. Overflow and underflow only weaken it, so rows of any scale are safe.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from . import lanes
from .jit import Array, inner, kernel
from .lanes import DOUBLES
from .rows import in_lanes

TILE = 6  # centres that are bounded together: twelve sums, which leaves AVX2 four registers
SAFE = 1e37  # single precision holds the sum of a few such norms


class Table(NamedTuple):
    """Centres, measured from the first so that data far from the origin keep their digits."""

    centers: Array  # as they were, padded to whole lanes
    offsets: Array  # times -2. A last one, whose norm is infinite, fills up the tiles.
    norms: Array  # [0, centre] by the features of a partial bound, and [1, centre] by all

    @classmethod
    def of(cls, centers: Array) -> Table:
        count, width = centers.shape
        offsets = np.zeros((count + 1, width), np.float32)
        norms = np.full((2, count + 1), np.inf, np.float32)
        table = cls(in_lanes(centers), offsets, norms)
        _fill(table, partial_depth(width))
        return table


def partial_depth(width: int) -> int:
    """How many features a first, partial bound covers. Where clusters are clear, that is enough."""
    return width if width < 24 else max(1, width // 64) * DOUBLES


@inner
def _shrinkage(depth: int) -> float:
    """Takes off a norm the most that rounding adds to a bound by `depth` features."""
    return 1 - (depth + 16) * 2.0**-23


@kernel
def _fill(table: Table, depth: int) -> None:
    centers, offsets, norms = table
    width = offsets.shape[1]
    for center in range(len(centers)):
        for feature in range(width):
            offsets[center, feature] = -2 * (centers[center, feature] - centers[0, feature])
        total = lanes.repeat(0.0)
        for feature in range(0, width, DOUBLES):
            gap = lanes.subtract(
                lanes.load(centers, center, feature), lanes.load(centers, 0, feature)
            )
            total = lanes.add_product(total, gap, gap)
            if feature < depth <= feature + DOUBLES:
                norm = lanes.lane_sum(total)
                norms[0, center] = norm * _shrinkage(depth) - 1e-35 if norm < SAFE else np.nan
        norm = lanes.lane_sum(total)
        norms[1, center] = norm * _shrinkage(width) - 1e-35 if norm < SAFE else np.nan


@inner
def bound_block(table: Table, tried: Array, depth: int, across: Array, bounds: Array) -> Any:
    """Fill `bounds[place, row]` for the centres `tried`. Return each row's lowest place.

    `across[feature, row]` holds the block's offsets from the first centre, up to `depth`.
    """
    own = guess = lanes.repeat(np.float32(0))
    for feature in range(depth):
        values = lanes.load(across, feature, 0)
        own = lanes.add_product(own, values, values)
    own = lanes.add_product(guess, own, np.float32(_shrinkage(depth)))
    offsets, line = table.offsets, np.int64(depth == table.offsets.shape[1])
    lowest = lanes.repeat(np.float32(np.inf))
    for tile in range(len(tried) // TILE):
        a = b = c = d = e = f = own
        at = tile * TILE
        p, q, r = tried[at], tried[at + 1], tried[at + 2]
        s, t, u = tried[at + 3], tried[at + 4], tried[at + 5]
        for feature in range(depth):
            values = lanes.load(across, feature, 0)
            a = lanes.add_product(a, values, offsets[p, feature])
            b = lanes.add_product(b, values, offsets[q, feature])
            c = lanes.add_product(c, values, offsets[r, feature])
            d = lanes.add_product(d, values, offsets[s, feature])
            e = lanes.add_product(e, values, offsets[t, feature])
            f = lanes.add_product(f, values, offsets[u, feature])
        place = np.uint64(at)
        for total in (a, b, c, d, e, f):
            bound = lanes.subtract(total, lanes.repeat(-table.norms[line, tried[place]]))
            lanes.store(bounds, place, 0, bound)
            guess = lanes.where_less(bound, lowest, lanes.repeat(np.float32(place)), guess)
            lowest = lanes.where_less(bound, lowest, bound, lowest)
            place += np.uint64(1)
    return guess
