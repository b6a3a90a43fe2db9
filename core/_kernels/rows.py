"""The forms that rows come in, and the routines through which kernels read them all."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from . import lanes
from .jit import Array, aligned, frozen, inner, kernel
from .lanes import DOUBLES
from .sparse import Sparse
from .threads import split

# What one value costs in each job, in the multiply-adds of a search. These jobs wait on memory
# more than on arithmetic. Higher figures bring in threads for smaller jobs.
_WORK_TO_ENCODE = 48
_WORK_TO_COPY = 32
_WORK_TO_CHECK = 16

# A page. From much nearer, memory would arrive too late. From much farther, it might be evicted.
_BYTES_AHEAD = 4096
# A frame holds its values by column. numpy copies those a row at a time, which up to this width
# takes longer than a copy of each column.
_WIDEST_BY_COLUMN = 4

_LARGEST_CODE = 127  # of a signed byte
_CODE_SHIFT = 128  # makes every code positive, so that truncating it rounds it down
_TINY_OFFSET = 1e-300  # gives a row that equals its anchor a step that can be divided by
_LARGEST_SINGLE = 3.4e38


@dataclass(frozen=True)
class Coded:
    """Rows in one byte a value: row i is `anchors[owners[i]] + steps[i] * codes[i]`.

    A value is off by at most a 254th of the row's largest offset from its anchor.
    """

    codes: Array  # (n, d)
    steps: Array  # (n,)
    owners: Array  # (n,)
    anchors: Array  # (n_anchors, d)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.codes.shape

    def __len__(self) -> int:
        return len(self.codes)

    def take(self, picks: Array, axis: int = 0) -> Coded:
        codes = self.codes.take(picks, axis)
        return Coded(codes, self.steps[picks], self.owners[picks], self.anchors)


Rows = Any  # an array, `Coded` or `Sparse`


class Source(NamedTuple):
    """Dense or coded rows as one type, so that each kernel is compiled once.

    The rows are in `doubles`, in `singles`, or in the four fields of `Coded`. The rest are empty.
    """

    doubles: Array = frozen(np.empty((0, 0), np.float64))
    singles: Array = frozen(np.empty((0, 0), np.float32))
    codes: Array = frozen(np.empty((0, 0), np.int8))
    steps: Array = frozen(np.empty(0, np.float64))
    owners: Array = frozen(np.empty(0, np.int32))
    anchors: Array = frozen(np.empty((0, 0), np.float64))


def source_of(rows: Rows) -> Source:
    if isinstance(rows, Coded):
        return Source(
            codes=frozen(rows.codes),
            steps=frozen(rows.steps),
            owners=frozen(rows.owners),
            anchors=frozen(rows.anchors),
        )
    if rows.dtype == np.float32:
        return Source(singles=frozen(rows))
    return Source(doubles=frozen(rows))


def doubles(rows: Rows) -> Any:
    """The rows in double precision."""
    if isinstance(rows, Sparse):
        return rows
    if isinstance(rows, Coded):
        return frozen(rows.anchors[rows.owners] + rows.steps[:, None] * rows.codes)
    return frozen(rows.astype(np.float64, copy=False))


def encoded(
    rows: Rows, picks: Array, places: Array, anchors: Array, owners: Array
) -> tuple[Array, Array]:
    """The codes and steps of `rows[picks]`, each by its offset from `anchors[owner]`.

    Each result goes to its place. Writing out of order is quicker than reading so.
    """
    width = rows.shape[1]
    source = source_of(rows)
    anchors = frozen(anchors)
    codes = np.empty((len(picks), width), np.int8)
    steps = np.empty(len(picks))

    def encode(part: slice) -> None:
        scratch = aligned(1, padded(width), np.float64)
        _encode(source, picks[part], places[part], anchors, owners[part], scratch, codes, steps)

    split(encode, len(picks), _WORK_TO_ENCODE * codes.size)
    return codes, steps


def copy_into(out: Array, rows: Array) -> Array:
    """Copy `rows` into `out`, converting them to its type, and return `out`."""
    is_narrow = rows.ndim == 2 and rows.shape[1] <= _WIDEST_BY_COLUMN
    by_column = is_narrow and not rows.flags.c_contiguous

    def copy(part: slice) -> None:
        if not by_column:
            np.copyto(out[part], rows[part], "unsafe")
            return
        for column in range(rows.shape[1]):
            np.copyto(out[part, column], rows[part, column], "unsafe")

    split(copy, len(rows), _WORK_TO_COPY * rows.size)
    return out


def padded(width: int) -> int:
    """The width of a matrix that takes whole lanes."""
    return width + (-width % DOUBLES)


def in_lanes(rows: Array) -> Array:
    """A copy in doubles, with zeros up to whole lanes."""
    n_rows, width = rows.shape
    out = aligned(n_rows, padded(width), np.float64)
    out[:, :width] = rows
    return out


def has_extremes(rows: Array, limit: float) -> bool:
    """Whether any value is NaN, or beyond ±`limit`."""
    values = frozen(rows.reshape(-1))
    typed_limit: Any = limit
    if values.itemsize == 4:
        # Singles are compared as singles. The limit must stay finite, or infinity would pass.
        typed_limit = np.float32(min(limit, _LARGEST_SINGLE))
    verdicts = []

    def check(part: slice) -> None:
        verdicts.append(_has_extremes(values[part], typed_limit))

    split(check, rows.size, _WORK_TO_CHECK * rows.size)
    return any(verdicts)


@inner
def squared_distance_with_gaps(rows: Array, row: int, others: Array, other: int) -> float:
    """The same over the features that both have, of the first `others.shape[1]`. NaN is a gap."""
    total = 0.0
    for feature in range(others.shape[1]):
        offset = rows[row, feature] - others[other, feature]
        if not np.isnan(offset):
            total += offset * offset
    return total


@inner
def values_at(
    source: Source,  # n rows, read
    row: int,
    feature: int,
) -> Any:
    """Lanes of a row's values from this feature on, as doubles, with zeros past its end."""
    if len(source.doubles):
        lanes.prefetch(source.doubles, row, feature, _BYTES_AHEAD)
        return lanes.load_doubles(source.doubles, row, feature)
    if len(source.singles):
        lanes.prefetch(source.singles, row, feature, _BYTES_AHEAD)
        return lanes.load_doubles(source.singles, row, feature)
    anchor = lanes.load_doubles(source.anchors, source.owners[row], feature)
    codes = lanes.load_doubles(source.codes, row, feature)
    return lanes.add_product(anchor, codes, source.steps[row])


@inner
def fetch(
    source: Source,  # n rows, read
    row: int,
    out: Array,  # (n_lines, padded), written in one line
    line: int | np.int64,
) -> None:
    """Put a row in a line of `out`, as doubles, with zeros up to whole lanes."""
    for feature in range(0, out.shape[1], DOUBLES):
        lanes.store(out, line, feature, values_at(source, row, feature))


@inner
def squared_distance(
    rows: Array,  # (n, padded), read
    row: int | np.integer[Any],
    others: Array,  # (n_others, padded), read
    other: int | np.integer[Any],
) -> float:
    """From `rows[row]` to `others[other]`. Every kernel gets the same bits for the same pair."""
    squares = lanes.repeat(0.0)
    for feature in range(0, rows.shape[1], DOUBLES):
        offset = lanes.subtract(lanes.load(rows, row, feature), lanes.load(others, other, feature))
        squares = lanes.add_product(squares, offset, offset)
    return lanes.lane_sum(squares)


@kernel
def _encode(
    source: Source,  # n rows, read
    picks: Array,  # (m,), read
    places: Array,  # (m,), read
    anchors: Array,  # (n_anchors, d), read
    owners: Array,  # (m,), read
    scratch: Array,  # (1, padded), overwritten
    codes: Array,  # (n_picks, d), written at the places
    steps: Array,  # (n_picks,), written at the places
) -> None:
    """Choose each row's step so that its largest offset gets the largest code."""
    for pick in range(len(picks)):
        owner = owners[pick]
        place = np.uint64(places[pick])
        fetch(source, picks[pick], scratch, np.int64(0))
        largest = lanes.repeat(_TINY_OFFSET)
        for feature in range(0, scratch.shape[1], DOUBLES):
            anchor = lanes.load_doubles(anchors, owner, feature)
            offset = lanes.subtract(lanes.load(scratch, 0, feature), anchor)
            lanes.store(scratch, 0, feature, offset)
            largest = lanes.larger_magnitude(largest, offset)

        step = lanes.lane_max(largest) / _LARGEST_CODE
        steps[place] = step
        codes_per_unit = 1 / step
        for feature in range(codes.shape[1]):
            # With the added half, rounding down gives the nearest code.
            shifted = scratch[0, feature] * codes_per_unit + (_CODE_SHIFT + 0.5)
            codes[place, feature] = np.int32(shifted) - _CODE_SHIFT


@kernel
def _has_extremes(
    values: Array,  # (n,), read
    limit: float,
) -> bool:
    """The loop has no early exit, so that it can be vectorised."""
    all_within = True
    for position in range(len(values)):
        all_within &= abs(values[position]) <= limit  # false for NaN
    return not all_within
