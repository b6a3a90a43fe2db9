"""Rows that a search passes over many times, laid out once for quick passes.

The general kernels fetch, convert and transpose each row in every pass, and prove each label by
bounds. On narrow rows that is most of their time. Here the rows are transposed once, and a label
is chosen in single precision. So it can be wrong only where two centres all but tie. If the caller
asks, its distance is then measured in double precision, to the same bits as in every other kernel.
Wide rows with many centres go to the general search, which is quicker for them.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from . import lanes
from .bounds import MIN_DEPTH_FOR_INTEGERS
from .distances import nearest
from .jit import Array, aligned, kernel, plain_kernel
from .lanes import BLOCK, DOUBLES
from .rows import Rows, Source, fetch, in_lanes, padded, source_of, squared_distance
from .threads import split

# This many centres are measured together. `_label_rows` spells the sums out, so it must change with
# this number. With the row and an offset they take twelve registers, of AVX2's sixteen.
_TILE = 4
# If a distance in single precision is off by more than this share, that precision cannot resolve
# the row, and it tries every centre in double precision.
_TRUSTED_ERROR = 1e-3
# Rounding stays within that share for a distance above this share of the row's own squared offset
# from the origin. Such a distance needs no second look.
_UNRESOLVED_SHARE = 1e-7
# Between these two distances, no square underflows or overflows.
_SMALLEST_TRUSTED = 1e-30
_LARGEST_TRUSTED = 1e37
# Neighbouring rows tend to share a label, and then each addition waits for the one before. So the
# rows are added from this many stretches in turn.
_N_STRETCHES = 4
# From this many centres on, the integers of the general search repay its overhead on wide rows.
_MANY_CENTERS = 64
# A pass takes about as long as if there were this many more centres, for each row's own work.
_OVERHEAD_IN_CENTERS = 12
# Candidates are cheap to reject, and too few would cost another pass over the rows.
_CANDIDATES_FOR_A_SEED = 4


class NarrowRows(NamedTuple):
    rows: Array  # (n, d in whole lanes), in double precision
    origin: Array  # (1, d in whole lanes): one of the rows, so that data far from 0 keep digits
    columns: Array  # (d in whole lanes, n in whole blocks): the rows' offsets from it, as singles
    floors: Array  # (n,): above its floor, a row's distance in single precision can be trusted

    @classmethod
    def of(cls, rows: Rows, origin: Array) -> NarrowRows:
        n_rows, width = rows.shape
        n_blocks = -(-n_rows // BLOCK) | 1  # an odd count keeps the columns in different cache sets
        columns = aligned(padded(width), n_blocks * BLOCK, np.float32)
        in_doubles = aligned(padded(n_rows), padded(width), np.float64)
        floors = np.empty(n_rows, np.float32)
        origin = in_lanes(origin[None])
        _lay_out(source_of(rows), in_doubles, origin, columns, floors)
        return cls(in_doubles[:n_rows], origin, columns, floors)

    def nearest(self, centers: Array, exact: bool = True) -> tuple[Array, Array]:
        """Each row's label, and its distance. Unless `exact`, that may be off by about 0.1%."""
        n_rows = len(self.rows)
        width = centers.shape[1]
        if len(centers) >= _MANY_CENTERS and width >= MIN_DEPTH_FOR_INTEGERS:
            return nearest(self.rows, self._padded(centers))
        labels = np.empty(n_rows, np.int64)
        distances = np.empty(n_rows)
        centers = self._padded(centers)

        def label(part: slice) -> None:
            offsets = np.empty((len(centers) + _TILE, width), np.float32)
            best = np.empty((2, BLOCK), np.float32)
            blocks = (part.start, part.stop)
            _label_rows(*self, centers, *blocks, exact, offsets, best, labels, distances)

        work = n_rows * width * (len(centers) + _OVERHEAD_IN_CENTERS)
        split(label, -(-n_rows // BLOCK), work)
        return labels, distances

    def step(self, weights: Array, labels: Array, centers: Array) -> tuple[Array, float]:
        """The mean of each label's rows, and the cost that moving the centres there would save."""
        n_centers, width = centers.shape
        sums = np.zeros((n_centers, self.rows.shape[1] + DOUBLES))
        means = np.empty((n_centers, width))
        gain = _step(self.rows, weights, labels, self._padded(centers), sums, means)
        return means, gain

    def draw_seeds(
        self, mass: Array, savings: Array, n_wanted: int, rng: np.random.Generator
    ) -> Array:
        """The positions of up to `n_wanted` seeds, each drawn as if the earlier ones were known.

        `mass` is each row's weight times its `savings`. See `_draw_seeds`.
        """
        chances = rng.random((_CANDIDATES_FOR_A_SEED * n_wanted, 2))
        positions = np.empty(n_wanted, np.int64)
        n_drawn = _draw_seeds(self.rows, mass.cumsum(), savings, chances, positions)
        return positions[:n_drawn]

    def _padded(self, centers: Array) -> Array:
        """As `in_lanes`, but not aligned, which would take longer than a small pass."""
        wide = np.zeros((len(centers), self.rows.shape[1]))
        wide[:, : centers.shape[1]] = centers
        return wide


@kernel
def _lay_out(
    source: Source,  # n rows, read
    rows: Array,  # (n in whole lanes, d in whole lanes), zeros that are written
    origin: Array,  # (1, d in whole lanes), read
    columns: Array,  # (d in whole lanes, n in whole blocks), written
    floors: Array,  # (n,), written
) -> None:
    for first in range(0, len(floors), DOUBLES):
        for row in range(first, min(first + DOUBLES, len(floors))):
            fetch(source, row, rows, row)
            norm = squared_distance(rows, row, origin, np.int64(0))
            floors[row] = _UNRESOLVED_SHARE * norm + _SMALLEST_TRUSTED
        for feature in range(0, rows.shape[1], DOUBLES):
            lanes.store_transposed(columns, feature, first, rows, lanes.load(origin, 0, feature))


@kernel
def _label_rows(
    rows: Array,  # (n, d in whole lanes), read
    origin: Array,  # (1, d in whole lanes), read
    columns: Array,  # (at least d, n in whole blocks), read
    floors: Array,  # (n,), read
    centers: Array,  # (k, d in whole lanes), read
    first_block: int,
    stop_block: int,
    exact: bool,
    offsets: Array,  # (k + _TILE, d), overwritten: the centres as `columns` has the rows
    best: Array,  # (2, BLOCK), overwritten: a block's least distances, and their labels
    labels: Array,  # (n,), written for these blocks
    distances: Array,  # (n,), written for these blocks
) -> None:
    n_centers = len(centers)
    width = offsets.shape[1]
    for center in range(len(offsets)):
        source = center if center < n_centers else 0  # a filler ties with centre 0, and so loses
        for feature in range(width):
            offsets[center, feature] = centers[source, feature] - origin[0, feature]

    zeros = lanes.repeat(np.float32(0))
    for start in range(first_block * BLOCK, stop_block * BLOCK, BLOCK):
        # Every lane works on one row.
        least = lanes.repeat(np.float32(np.inf))
        closest = zeros
        for first in range(0, n_centers, _TILE):
            tile = np.uint64(first)
            sum0 = sum1 = sum2 = sum3 = zeros
            for feature in range(np.uint64(width)):
                values = lanes.load(columns, feature, start)
                sum0 = lanes.add_squared_offset(sum0, values, offsets[tile, feature])
                sum1 = lanes.add_squared_offset(sum1, values, offsets[tile + np.uint64(1), feature])
                sum2 = lanes.add_squared_offset(sum2, values, offsets[tile + np.uint64(2), feature])
                sum3 = lanes.add_squared_offset(sum3, values, offsets[tile + np.uint64(3), feature])
            number = np.float32(first)
            for total in (sum0, sum1, sum2, sum3):
                closest = lanes.where_less(total, least, lanes.repeat(number), closest)
                least = lanes.where_less(total, least, total, least)
                number += np.float32(1)
        lanes.store(best, 0, 0, least)
        lanes.store(best, 1, 0, closest)

        for member in range(np.uint64(min(BLOCK, len(rows) - start))):
            row = np.uint64(start) + member
            label = np.int64(best[1, member])
            distance: float = np.float64(best[0, member])
            is_resolved = True
            if exact or not floors[row] < distance < _LARGEST_TRUSTED:
                distance = squared_distance(rows, row, centers, label)
                is_resolved = abs(best[0, member] - distance) <= _TRUSTED_ERROR * distance
            if not is_resolved:
                for center in range(n_centers):
                    rival = squared_distance(rows, row, centers, center)
                    if rival < distance:
                        label = np.int64(center)
                        distance = rival
            labels[row] = label
            distances[row] = distance


@plain_kernel
def _step(
    rows: Array,  # (n, d in whole lanes), read
    weights: Array,  # (n,), read
    labels: Array,  # (n,), read
    centers: Array,  # (k, d in whole lanes), read
    sums: Array,  # (k, d in whole lanes, and then a place for the weight), zeros that are added to
    means: Array,  # (k, d), written
) -> float:
    width = means.shape[1]
    weight_place = np.uint64(sums.shape[1] - DOUBLES)
    stretch = -(-len(rows) // _N_STRETCHES)
    for turn in range(_N_STRETCHES * stretch):
        row = np.uint64(turn % _N_STRETCHES * stretch + turn // _N_STRETCHES)
        if row >= np.uint64(len(rows)):
            continue
        label = labels[row]
        sums[np.uint64(label), weight_place] += weights[row]
        for feature in range(0, width, DOUBLES):
            values = lanes.load(rows, row, feature)
            offset = lanes.subtract(values, lanes.load(centers, label, feature))
            total = lanes.add_product(lanes.load(sums, label, feature), offset, weights[row])
            lanes.store(sums, label, feature, total)

    gain = 0.0
    for center in range(len(centers)):
        weight = sums[center, weight_place]
        for feature in range(width):
            shift = sums[center, feature] / weight if weight > 0 else 0.0
            means[center, feature] = centers[center, feature] + shift
            gain += weight * shift * shift
    return gain


@plain_kernel
def _draw_seeds(
    rows: Array,  # (n, d in whole lanes), read
    cumulative: Array,  # (n,), read: the running total of the mass
    savings: Array,  # (n,), read: the capped distance that each row's mass was made from
    chances: Array,  # (m, 2), read: uniform numbers, to draw each candidate and to reject it
    positions: Array,  # (n_wanted,), written from the start
) -> int:
    """Reject a candidate if an earlier seed brings its saving below a random share of it."""
    n_drawn = 0
    for attempt in range(len(chances)):
        spot = (1 - chances[attempt, 0]) * cumulative[len(cumulative) - 1]
        candidate = 0
        last = len(cumulative) - 1
        while candidate < last:  # bisect for the first total that reaches the spot
            middle = (candidate + last) // 2
            if cumulative[middle] < spot:
                candidate = middle + 1
            else:
                last = middle

        threshold = chances[attempt, 1] * savings[candidate]
        for earlier in range(n_drawn):
            if squared_distance(rows, candidate, rows, positions[earlier]) <= threshold:
                break
        else:
            positions[n_drawn] = candidate
            n_drawn += 1
            if n_drawn == len(positions):
                break
    return n_drawn
