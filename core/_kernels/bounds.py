"""Lower bounds on squared distances, from a block of rows to all the centres, in low precision.

That is two to four times as fast as double precision, and a lower bound is all that a search needs
to rule a centre out. The bound is ‖x‖² - 2x·c + ‖c‖², with both norms shrunk by more than rounding
can add. Overflow and underflow only weaken it, so rows of any scale are safe.

A bound's depth is how many leading features it covers. A partial bound leaves the others out.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from . import lanes
from .jit import Array, inner, kernel
from .lanes import DOUBLES
from .products import TILE, add_tile, round_center, round_rows, rounding_error

LARGEST_SAFE_NORM = 1e37  # single precision holds the sum of a few such norms

# A partial bound covers one set of lanes for each so many features, which is about an eighth of
# them. A deeper one takes longer, and a shallower one leaves more centres to be measured.
_FEATURES_PER_PARTIAL_SET = 64
_MIN_WIDTH_FOR_PARTIAL = 24  # on narrower rows, leaving features out saves too little
# Shallower bounds stay in single precision. Integers would save them little, and are coarser.
MIN_DEPTH_FOR_INTEGERS = 24

# The margins that keep a bound below the true distance. With smaller ones the search may miss the
# nearest centre. With larger ones it only measures more centres.
_SINGLE_EPSILON = 2.0**-23
_EXTRA_ROUNDINGS = 16  # beside one for each feature: the conversions, and the last additions
_UNDERFLOW_MARGIN = 1e-30  # near the smallest single, errors are no longer relative
_LEAST_ROUNDED_NORM = 1e-50  # a shorter centre counts as 0, which the margins cover

# The two lines of `PreparedCenters.terms`.
_NORM = 0
_STEP = 1


class PreparedCenters(NamedTuple):
    """Centres to some depth, measured from the first so that data far from 0 keep their digits.

    After the k centres comes a filler for the last tile. Its norm is infinite, so it never wins.
    """

    offsets: Array  # (k + 1, depth): their offsets from the first centre, times -2
    pairs: Array  # (k + 1, depth / 2): the same in steps, or no columns if they stay singles
    terms: Array  # (2, k + 1): the shrunk squared lengths of the offsets, and their steps
    shrinkage: float  # a factor that takes off a norm the most that rounding adds to a bound

    @classmethod
    def of(cls, centers: Array, depth: int) -> PreparedCenters:
        """For centres in whole lanes."""
        shrinkage = 1 - (depth + _EXTRA_ROUNDINGS) * _SINGLE_EPSILON
        n_rounded = 0
        if lanes.MULTIPLIES_PAIRS and depth >= MIN_DEPTH_FOR_INTEGERS:
            depth += depth % 2
            n_rounded = depth
            shrinkage -= rounding_error(depth)
        n_lines = len(centers) + 1
        offsets = np.zeros((n_lines, depth), np.float32)
        rounded = np.zeros((n_lines, n_rounded), np.int16)
        terms = np.zeros((2, n_lines), np.float32)
        _prepare(centers, shrinkage, offsets, rounded, terms)
        return cls(offsets, rounded.view(np.int32), terms, shrinkage)


def partial_depth(width: int) -> int:
    """How many features a first, partial bound covers. Where clusters are clear, that is enough."""
    if width < _MIN_WIDTH_FOR_PARTIAL:
        return width
    n_sets = max(1, width // _FEATURES_PER_PARTIAL_SET)
    return n_sets * DOUBLES


@kernel
def _prepare(
    centers: Array,  # (k, padded), read
    shrinkage: float,
    offsets: Array,  # (k + 1, depth), zeros that are written
    rounded: Array,  # (k + 1, depth or 0), zeros that are written
    terms: Array,  # (2, k + 1), zeros that are written
) -> None:
    """A norm too large for single precision becomes NaN, whose bounds rule nothing out."""
    depth = offsets.shape[1]
    terms[_NORM, len(centers)] = np.inf
    for center in range(len(centers)):
        for feature in range(depth):
            offsets[center, feature] = -2 * (centers[center, feature] - centers[0, feature])
        squares = lanes.repeat(0.0)
        for feature in range(0, depth, DOUBLES):
            origin = lanes.load(centers, 0, feature)
            offset = lanes.subtract(lanes.load(centers, center, feature), origin)
            squares = lanes.add_product(squares, offset, offset)
        norm = lanes.lane_sum(squares)
        shrunk = norm * shrinkage - _UNDERFLOW_MARGIN
        terms[_NORM, center] = shrunk if norm < LARGEST_SAFE_NORM else np.nan
        if _LEAST_ROUNDED_NORM < norm < LARGEST_SAFE_NORM:
            terms[_STEP, center] = round_center(offsets, center, 4 * norm, rounded)


@inner
def bound_block(
    prepared: PreparedCenters,  # k centres, read
    tried: Array,  # (n_tried,), read: numbers of centres, in whole tiles
    transposed: Array,  # (padded, BLOCK), read: the rows' offsets from the first centre
    row_pairs: Array,  # (as many as the centres have, BLOCK), overwritten
    bounds: Array,  # (n_tried, BLOCK), written
) -> Any:
    """Bound each row's distance to each tried centre. Every lane works on one row.

    Return lanes that hold, for each row, the place in `tried` of its lowest bound.
    """
    zeros = lanes.repeat(np.float32(0))
    row_norms = zeros
    for feature in range(prepared.offsets.shape[1]):
        values = lanes.load(transposed, feature, 0)
        row_norms = lanes.add_product(row_norms, values, values)
    shrunk_norms = lanes.add_product(zeros, row_norms, np.float32(prepared.shrinkage))

    lowest = (lanes.repeat(np.float32(np.inf)), lanes.repeat(np.int32(0)))
    if len(row_pairs) == 0:
        for tile in range(len(tried) // TILE):
            place = tile * TILE
            for total in add_tile(shrunk_norms, transposed, prepared.offsets, tried, place):
                lowest = _add_bound(total, prepared.terms, tried, place, bounds, lowest)
                place += 1
        return lowest[1]

    row_steps = round_rows(transposed, row_norms, row_pairs)
    for tile in range(len(tried) // TILE):
        place = tile * TILE
        for n_steps in add_tile(lanes.repeat(np.int32(0)), row_pairs, prepared.pairs, tried, place):
            products = lanes.times_integers(row_steps, n_steps)
            total = lanes.add_product(shrunk_norms, products, prepared.terms[_STEP, tried[place]])
            lowest = _add_bound(total, prepared.terms, tried, place, bounds, lowest)
            place += 1
    return lowest[1]


@inner
def _add_bound(
    total: Any,  # lanes: the bounds for one centre, without its norm
    terms: Array,  # (2, k + 1), read
    tried: Array,  # (n_tried,), read
    place: int,
    bounds: Array,  # (n_tried, BLOCK), written at the place
    lowest: tuple[Any, Any],
) -> tuple[Any, Any]:
    """Return `lowest` with this centre too: lanes of the lowest bounds, and of their places."""
    lowest_bounds, lowest_places = lowest
    bound = lanes.add(total, lanes.repeat(terms[_NORM, tried[np.uint64(place)]]))
    lanes.store(bounds, place, 0, bound)
    places = lanes.where_less(bound, lowest_bounds, lanes.repeat(np.int32(place)), lowest_places)
    return lanes.where_less(bound, lowest_bounds, bound, lowest_bounds), places
