"""Lower bounds on squared distances, from a block of rows to all the centres, in single precision.

Single precision is twice as fast as double, and a lower bound is all that a search needs to rule
a centre out. The bound is ‖x‖² - 2x·c + ‖c‖², with both norms shrunk by more than rounding can
add. Overflow and underflow only weaken it, so rows of any scale are safe.

A bound's depth is how many leading features it covers. A partial bound leaves the others out.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from . import lanes
from .jit import Array, inner, kernel
from .lanes import DOUBLES
from .rows import in_lanes

# This many centres are bounded together. Their sums take twelve registers, which leaves AVX2 four.
# `bound_block` spells the six sums out, so it must change with this number.
TILE = 6
LARGEST_SAFE_NORM = 1e37  # single precision holds the sum of a few such norms

# A partial bound covers one set of lanes for each so many features, which is about an eighth of
# them. A deeper one takes longer, and a shallower one leaves more centres to be measured.
_FEATURES_PER_PARTIAL_SET = 64
_MIN_WIDTH_FOR_PARTIAL = 24  # on narrower rows, leaving features out saves too little

# The margins that keep a bound below the true distance. With smaller ones the search may miss the
# nearest centre. With larger ones it only measures more centres.
_SINGLE_EPSILON = 2.0**-23
_EXTRA_ROUNDINGS = 16  # beside one for each feature: the conversions, and the last additions
_UNDERFLOW_MARGIN = 1e-35  # near the smallest single, errors are no longer relative

# The two lines of `PreparedCenters.norms`.
_PARTIAL = 0
_FULL = 1


class PreparedCenters(NamedTuple):
    """Centres, measured from the first so that data far from the origin keep their digits.

    After the k centres comes a filler for the last tile. Its norm is infinite, so it never wins.
    """

    centers: Array  # (k, padded): the centres as they were, in double precision
    offsets: Array  # (k + 1, d): their offsets from the first centre, times -2
    norms: Array  # (2, k + 1): the shrunk squared lengths of the offsets, partial and full

    @classmethod
    def of(cls, centers: Array, depth: int) -> PreparedCenters:
        """Prepare for partial bounds of this depth, and for full ones."""
        n_centers, width = centers.shape
        offsets = np.zeros((n_centers + 1, width), np.float32)
        norms = np.empty((2, n_centers + 1), np.float32)
        norms.fill(np.inf)
        centers = in_lanes(centers)
        _prepare(centers, depth, offsets, norms)
        return cls(centers, offsets, norms)


def partial_depth(width: int) -> int:
    """How many features a first, partial bound covers. Where clusters are clear, that is enough."""
    if width < _MIN_WIDTH_FOR_PARTIAL:
        return width
    n_sets = max(1, width // _FEATURES_PER_PARTIAL_SET)
    return n_sets * DOUBLES


@inner
def _shrinkage(depth: int) -> float:
    """A factor that takes off a norm the most that rounding adds to a bound of this depth."""
    return 1 - (depth + _EXTRA_ROUNDINGS) * _SINGLE_EPSILON


@kernel
def _prepare(
    centers: Array,  # (k, padded), read
    depth: int,
    offsets: Array,  # (k + 1, d), written except for the filler
    norms: Array,  # (2, k + 1), written except for the filler
) -> None:
    """A norm too large for single precision becomes NaN, whose bounds rule nothing out."""
    width = offsets.shape[1]
    for center in range(len(centers)):
        for feature in range(width):
            offsets[center, feature] = -2 * (centers[center, feature] - centers[0, feature])
        squares = lanes.repeat(0.0)
        for feature in range(0, width, DOUBLES):
            origin = lanes.load(centers, 0, feature)
            offset = lanes.subtract(lanes.load(centers, center, feature), origin)
            squares = lanes.add_product(squares, offset, offset)
            if feature < depth <= feature + DOUBLES:  # the last set of a partial bound
                norm = lanes.lane_sum(squares)
                shrunk = norm * _shrinkage(depth) - _UNDERFLOW_MARGIN
                norms[_PARTIAL, center] = shrunk if norm < LARGEST_SAFE_NORM else np.nan
        norm = lanes.lane_sum(squares)
        shrunk = norm * _shrinkage(width) - _UNDERFLOW_MARGIN
        norms[_FULL, center] = shrunk if norm < LARGEST_SAFE_NORM else np.nan


@inner
def bound_block(
    prepared: PreparedCenters,  # k centres, read
    tried: Array,  # (n_tried,), read: numbers of centres, in whole tiles
    depth: int,
    transposed: Array,  # (padded, BLOCK), read: the rows' offsets from the first centre
    bounds: Array,  # (n_tried, BLOCK), written
) -> Any:
    """Bound each row's distance to each tried centre. Every lane works on one row.

    Return lanes that hold, for each row, the place in `tried` of its lowest bound.
    """
    offsets = prepared.offsets
    norm_line = _FULL if depth == offsets.shape[1] else _PARTIAL
    zeros = lanes.repeat(np.float32(0))

    row_norms = zeros
    for feature in range(depth):
        values = lanes.load(transposed, feature, 0)
        row_norms = lanes.add_product(row_norms, values, values)
    row_norms = lanes.add_product(zeros, row_norms, np.float32(_shrinkage(depth)))

    lowest_bounds = lanes.repeat(np.float32(np.inf))
    lowest_places = zeros
    for tile in range(len(tried) // TILE):
        # Each sum is a variable of its own, so that all six stay in registers.
        first_place = tile * TILE
        center0 = tried[first_place]
        center1 = tried[first_place + 1]
        center2 = tried[first_place + 2]
        center3 = tried[first_place + 3]
        center4 = tried[first_place + 4]
        center5 = tried[first_place + 5]
        sum0 = sum1 = sum2 = sum3 = sum4 = sum5 = row_norms
        for feature in range(depth):
            values = lanes.load(transposed, feature, 0)
            sum0 = lanes.add_product(sum0, values, offsets[center0, feature])
            sum1 = lanes.add_product(sum1, values, offsets[center1, feature])
            sum2 = lanes.add_product(sum2, values, offsets[center2, feature])
            sum3 = lanes.add_product(sum3, values, offsets[center3, feature])
            sum4 = lanes.add_product(sum4, values, offsets[center4, feature])
            sum5 = lanes.add_product(sum5, values, offsets[center5, feature])

        place = np.uint64(first_place)
        for total in (sum0, sum1, sum2, sum3, sum4, sum5):
            center_norm = prepared.norms[norm_line, tried[place]]
            bound = lanes.add(total, lanes.repeat(center_norm))
            lanes.store(bounds, place, 0, bound)
            places = lanes.repeat(np.float32(place))
            lowest_places = lanes.where_less(bound, lowest_bounds, places, lowest_places)
            lowest_bounds = lanes.where_less(bound, lowest_bounds, bound, lowest_bounds)
            place += np.uint64(1)
    return lowest_places
