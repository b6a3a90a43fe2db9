"""The products of a block of rows with a tile of centres, which are most of a search's time.

Narrow rows are multiplied as singles. Wide ones are first rounded to 16-bit integers, if the
processor multiplies twice as many of those at a time, as AVX2 does. Each row and each centre has a
step of its own, so the error of a product is a fixed share of their lengths, whatever the scale.
"""

import math
from typing import Any

import numpy as np

from . import lanes
from .jit import Array, inner

# This many centres are multiplied together. Their sums take twelve registers, which leaves AVX2
# four. The functions below spell the six sums out, so they must change with this number.
TILE = 6
# Every row is rounded to a length of this many steps. So each value fits in 16 bits, and the
# product of two rows fits in 32.
_LENGTH_IN_STEPS = 32000.0


def rounding_error(depth: int) -> float:
    """Twice the product of two rounded rows is off by at most this share of their summed norms."""
    length_error = math.sqrt(depth) / _LENGTH_IN_STEPS  # each value is off by half a step at most
    return length_error * (1 + length_error)


@inner
def round_center(
    offsets: Array,  # (k + 1, depth), read
    center: int,
    norm: float,
    rounded: Array,  # (k + 1, depth), written in one line
) -> float:
    """Return its step. `norm` is the line's squared length."""
    step = math.sqrt(norm) / _LENGTH_IN_STEPS
    steps_per_unit = 1 / step
    for feature in range(rounded.shape[1]):
        n_steps = offsets[center, feature] * steps_per_unit
        rounded[center, feature] = np.int32(n_steps + math.copysign(0.5, n_steps))
    return step


@inner
def round_rows(
    transposed: Array,  # (at least depth, BLOCK), read
    norms: Any,  # lanes: the rows' squared lengths
    pairs: Array,  # (depth / 2, BLOCK), written: two features to each 32 bits
) -> Any:
    """Return lanes of the rows' steps."""
    steps = lanes.divide(lanes.root(norms), lanes.repeat(np.float32(_LENGTH_IN_STEPS)))
    steps_per_unit = lanes.divide(lanes.repeat(np.float32(1)), steps)
    for pair in range(len(pairs)):
        even = lanes.load(transposed, 2 * pair, 0)
        odd = lanes.load(transposed, 2 * pair + 1, 0)
        lanes.store(pairs, pair, 0, lanes.rounded_pairs(even, odd, steps_per_unit))
    return steps


@inner
def add_tile(
    start: Any,  # lanes that each sum begins with
    rows: Array,  # (at least n_lines, BLOCK), read: singles, or pairs
    centers: Array,  # (k, n_lines), read: of the same kind
    tried: Array,  # (n_tried,), read
    first_place: int,
) -> tuple[Any, ...]:
    """For each of the `TILE` centres from this place in `tried`, its products with the rows."""
    center0 = tried[first_place]
    center1 = tried[first_place + 1]
    center2 = tried[first_place + 2]
    center3 = tried[first_place + 3]
    center4 = tried[first_place + 4]
    center5 = tried[first_place + 5]
    # Each sum is a variable of its own, so that all six stay in registers.
    sum0 = sum1 = sum2 = sum3 = sum4 = sum5 = start
    for line in range(centers.shape[1]):
        values = lanes.load(rows, line, 0)
        sum0 = lanes.add_product(sum0, values, centers[center0, line])
        sum1 = lanes.add_product(sum1, values, centers[center1, line])
        sum2 = lanes.add_product(sum2, values, centers[center2, line])
        sum3 = lanes.add_product(sum3, values, centers[center3, line])
        sum4 = lanes.add_product(sum4, values, centers[center4, line])
        sum5 = lanes.add_product(sum5, values, centers[center5, line])
    return sum0, sum1, sum2, sum3, sum4, sum5
