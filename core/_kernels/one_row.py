"""The nearest centre of a single row, which may have gaps and need scaling.

Calling a kernel takes longer than measuring one row, and each array adds to that. So the row comes
as the bytes of its doubles, and all else stands in the lines of one array, the board.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .jit import Array, Direct, atomic_kernel, inner, kernel
from .rows import padded, squared_distance, squared_distance_with_gaps
from .verdicts import OUTLIER, verdict

# The lines of a board. The divisors are the scales, with NaN for a feature that has no say.
TERMS, DIVISORS, ROW, FIRST_CENTER = range(4)
# The terms. A row loses the discount's share of the squared radius for each gap of its own.
RADIUS, GAP_DISCOUNT, N_UNJUDGED, WIDTH, LARGEST_VALUE = range(5)
_N_TERMS = 5
_DOUBLE_BYTES = 8


def new_board(centers: Array, divisors: Array, terms: tuple[float, ...]) -> Array:
    n_centers, width = centers.shape
    board = np.zeros((FIRST_CENTER + n_centers, padded(max(width, _N_TERMS))))
    board[TERMS, :_N_TERMS] = terms
    board[DIVISORS, :width] = divisors
    board[FIRST_CENTER:, :width] = centers
    return board


@atomic_kernel
def _judge_one(
    packed: bytes,  # at least d doubles; NaN is a gap
    board: Array,  # (3 + k, d in whole lanes), read; its line for the row is overwritten
    unknown_distance: float,
    nearest: bool,
) -> tuple[int, float]:
    """The label and the score. With `nearest`, the radius has no say in the label."""
    if len(board) == FIRST_CENTER:
        return OUTLIER, 0.0
    closest, distance, n_gaps = locate(packed, board)
    if 0 < n_gaps == board[TERMS, WIDTH] and not unknown_distance:  # nothing is left to judge by
        return (0 if nearest else OUTLIER), 0.0
    radius = board[TERMS, RADIUS]
    return verdict(closest, distance + unknown_distance, np.inf if nearest else radius, radius)


JUDGE_ONE = Direct(_judge_one, b"", np.empty((1, 1)), 0.0, False)


@kernel
def measure_with_gaps(
    rows: Array,  # (n, d in whole lanes), read
    shares_left: Array,  # (n,), read: of the squared radius
    positions: Array,  # (n,), read: where each row's results go
    centers: Array,  # (k, d in whole lanes), read
    labels: Array,  # (any,), written at the positions
    distances: Array,  # (any,), written at the positions
) -> None:
    for row in range(len(rows)):
        closest, distance = _nearest(rows, row, centers, 0, True, shares_left[row])
        labels[positions[row]] = closest
        distances[positions[row]] = distance


@inner
def locate(packed: bytes, board: Array) -> tuple[int, float, int]:
    """Put the scaled row on the board. Return its label, its distance, and its count of gaps."""
    largest = board[TERMS, LARGEST_VALUE]
    n_gaps = 0
    for feature in range(np.int64(board[TERMS, WIDTH])):
        scaled = _double_at(packed, feature) / board[DIVISORS, feature]
        board[ROW, feature] = math.copysign(largest, scaled) if abs(scaled) > largest else scaled
        if np.isnan(scaled):
            n_gaps += 1
    share_left = 1 - board[TERMS, GAP_DISCOUNT] * (n_gaps - board[TERMS, N_UNJUDGED])
    row = np.int64(ROW)
    closest, distance = _nearest(board, row, board, np.int64(FIRST_CENTER), n_gaps > 0, share_left)
    return closest, distance, n_gaps


@inner
def has_unjudged_value(packed: bytes, board: Array) -> bool:
    """Whether the row has a value for a feature that has no say, or that is not on the board."""
    width = np.int64(board[TERMS, WIDTH])
    n_values = len(packed) // _DOUBLE_BYTES
    if n_values == width and board[TERMS, N_UNJUDGED] == 0:
        return False
    for feature in range(n_values):
        has_no_say = feature >= width or np.isnan(board[DIVISORS, feature])
        if has_no_say and not np.isnan(_double_at(packed, feature)):
            return True
    return False


@inner
def _nearest(
    rows: Array, row: Any, centers: Array, first_center: Any, has_gaps: bool, share_left: float
) -> tuple[int, float]:
    """Gaps raise the distance as much as they shrink the radius, so one radius serves all rows."""
    closest = 0
    least = np.inf
    for center in range(first_center, len(centers)):
        if has_gaps:
            distance = squared_distance_with_gaps(rows, row, centers, center)
        else:
            distance = squared_distance(rows, row, centers, center)
        if distance < least:
            closest = center - first_center
            least = distance
    if has_gaps and least > 0:
        least /= share_left if share_left > 0 else 0.0
    return closest, least


@intrinsic
def _double_at(_: Any, packed: Any, position: Any) -> Any:
    """The double at this position among some bytes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        buffer, position = arguments
        start = context.make_array(packed)(context, builder, buffer).data
        doubles = builder.bitcast(start, ir.DoubleType().as_pointer())
        return builder.load(builder.gep(doubles, [position]), align=1)

    return types.float64(packed, types.int64), generate
