"""The forms that rows come in, and the one routine through which kernels read them all."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from . import lanes
from .jit import Array, aligned, frozen, inner, kernel
from .lanes import DOUBLES
from .sparse import Sparse
from .threads import split


@dataclass(frozen=True)
class Coded:
    """Rows in one byte a value: row i is `anchors[owners[i]] + steps[i] * codes[i]`.

    A value is off by at most a 254th of the row's largest offset from its anchor.
    """

    codes: Array
    steps: Array
    owners: Array
    anchors: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return self.codes.shape

    def __len__(self) -> int:
        return len(self.codes)

    def take(self, picks: Array, axis: int = 0) -> Coded:
        return Coded(
            self.codes.take(picks, axis), self.steps[picks], self.owners[picks], self.anchors
        )


Rows = Any  # an array, `Coded` or `Sparse`


class Source(NamedTuple):
    """Rows of any form as one type, so that each kernel is compiled once. Two forms are empty."""

    doubles: Array
    singles: Array
    codes: Array
    steps: Array
    owners: Array
    anchors: Array


_NOTHING = Source._make(
    [
        *(frozen(np.empty((0, 0), kind)) for kind in (np.float64, np.float32, np.int8)),
        *(frozen(np.empty(0, kind)) for kind in (np.float64, np.int32)),
        frozen(np.empty((0, 0))),
    ]
)


def source_of(rows: Rows) -> Source:
    if isinstance(rows, Coded):
        return Source._make([*_NOTHING[:2], *map(frozen, vars(rows).values())])
    if rows.dtype == np.float32:
        return Source(_NOTHING.doubles, frozen(rows), *_NOTHING[2:])
    return Source(frozen(rows), *_NOTHING[1:])


def doubles(rows: Rows) -> Any:
    """The rows in double precision."""
    if isinstance(rows, Sparse):
        return rows
    if isinstance(rows, Coded):
        return frozen(rows.anchors[rows.owners] + rows.steps[:, None] * rows.codes)
    return frozen(rows.astype(np.float64, copy=False))


def encoded(rows: Rows, picks: Array, anchors: Array, owners: Array) -> tuple[Array, Array]:
    """The codes and steps of `rows[picks]`, each by its offset from `anchors[owner]`."""
    codes, steps = np.empty((len(picks), rows.shape[1]), np.int8), np.empty(len(picks))
    source, anchors = source_of(rows), frozen(anchors)

    def encode(part: slice) -> None:
        line = aligned(1, padded(rows.shape[1]), np.float64)
        _encode(source, picks[part], anchors, owners[part], line, codes[part], steps[part])

    split(encode, len(picks), 48 * codes.size)
    return codes, steps


def copy_into(out: Array, rows: Array) -> Array:
    split(lambda part: np.copyto(out[part], rows[part], "unsafe"), len(rows), 32 * rows.size)
    return out


def padded(width: int) -> int:
    """The width of a matrix that takes whole lanes."""
    return width + -width % DOUBLES


def in_lanes(rows: Array) -> Array:
    """A copy in doubles, with zeros up to whole lanes."""
    out = aligned(len(rows), padded(rows.shape[1]), np.float64)
    out[:, : rows.shape[1]] = rows
    return out


def has_extremes(rows: Array, limit: float) -> bool:
    """Whether any value is NaN, or beyond ±`limit`."""
    values, found = frozen(rows.reshape(-1)), []
    bound: Any = np.float32(min(limit, 3.4e38)) if values.itemsize == 4 else limit
    split(lambda part: found.append(_has_extremes(values[part], bound)), rows.size, 16 * rows.size)
    return any(found)


@inner
def fetch(source: Source, row: int, out: Array, line: int) -> None:
    """Put a row in a line of `out`, as doubles, with zeros up to whole lanes."""
    if len(source.doubles):
        for feature in range(0, out.shape[1], DOUBLES):
            lanes.prefetch(source.doubles, row, feature)
            lanes.store(out, line, feature, lanes.load_doubles(source.doubles, row, feature))
    elif len(source.singles):
        for feature in range(0, out.shape[1], DOUBLES):
            lanes.prefetch(source.singles, row, feature)
            lanes.store(out, line, feature, lanes.load_doubles(source.singles, row, feature))
    else:
        owner, step = source.owners[row], source.steps[row]
        for feature in range(0, out.shape[1], DOUBLES):
            anchor = lanes.load_doubles(source.anchors, owner, feature)
            codes = lanes.load_doubles(source.codes, row, feature)
            lanes.store(out, line, feature, lanes.add_product(anchor, codes, step))


@kernel
def _encode(
    source: Source,
    picks: Array,
    anchors: Array,
    owners: Array,
    line: Array,
    codes: Array,
    steps: Array,
) -> None:
    for place in range(len(picks)):
        owner, largest = owners[place], lanes.repeat(1e-300)
        fetch(source, picks[place], line, 0)
        for feature in range(0, line.shape[1], DOUBLES):
            anchor = lanes.load_doubles(anchors, owner, feature)
            offset = lanes.subtract(lanes.load(line, 0, feature), anchor)
            lanes.store(line, 0, feature, offset)
            largest = lanes.larger_magnitude(largest, offset)
        steps[place] = step = lanes.lane_max(largest) / 127
        for feature in range(codes.shape[1]):
            codes[place, feature] = np.int32(line[0, feature] * (1 / step) + 128.5) - 128


@kernel
def _has_extremes(values: Array, limit: float) -> bool:
    found = 0
    for position in range(len(values)):
        found |= not abs(values[position]) <= limit
    return found > 0
