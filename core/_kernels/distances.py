"""Nearest centres and distance matrices. All distances here are squared and Euclidean.

The search is exact: single-precision bounds shortlist the centres, and double precision decides.
"""

from __future__ import annotations

from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from . import lanes
from .bounds import SAFE, TILE, Table, bound_block, partial_depth
from .jit import Array, aligned, inner, kernel
from .lanes import BLOCK, DOUBLES
from .rows import Rows, Source, fetch, in_lanes, padded, source_of
from .sparse import Sparse
from .threads import in_order, split


class _Plan(NamedTuple):
    """Which centres each row tries. With no `order`, all rows try the first line."""

    tried: Array  # a line of centres for each hint, filled up to whole tiles
    order: Array = np.empty(0, np.int64)  # the rows, sorted by their hints
    hints: Array = np.empty(0, np.int64)


def nearest(rows: Rows, centers: Rows, limit: float = np.inf) -> tuple[Array, Array]:
    """Each row's nearest centre, the first of any that tie, and its distance to it.

    A row with no centre within `limit` gets any centre, which is quicker.
    """
    if isinstance(rows, Sparse):
        return rows.measure(centers)
    return _search(rows, centers, limit, _plan_for_all(len(centers)))


@lru_cache(maxsize=256)
def _plan_for_all(count: int) -> _Plan:
    return _Plan(np.arange(count + -count % TILE, dtype=np.uint32).clip(None, count)[None])


def nearby(rows: Rows, centers: Array, hints: Array, limit: float) -> tuple[Array, Array]:
    """Like `nearest`, but a row tries only the centre of its hint, and that one's neighbours."""
    step = max(2**18 // len(centers), 128)
    parts = [centers[at : at + step] for at in range(0, len(centers), step)]
    tried = np.vstack(list(in_order(partial(_neighbours, centers), parts)))
    order = hints.astype(np.uint16).argsort(kind="stable")
    return _search(rows, centers, limit, _Plan(tried, order, hints))


def _neighbours(centers: Array, some: Array) -> Array:
    """Each distance takes its centre's number in its last bits, which is quicker than argsort."""
    keys, count = pairwise(some, centers).view(np.int64), n_neighbours(len(centers))
    keys &= ~0xFFFF
    keys |= np.arange(len(centers))
    keys.partition(count)
    return np.sort(keys[:, :count].astype(np.uint16)).astype(np.uint32)


def n_neighbours(n_centers: int) -> int:
    return TILE * (4 + n_centers // 36)


def _search(rows: Rows, centers: Array, limit: float, plan: _Plan) -> tuple[Array, Array]:
    source, table, width = source_of(rows), Table.of(centers), padded(rows.shape[1])
    found, n_tried = (np.empty(len(rows), np.int64), np.empty(len(rows))), plan.tried.shape[1]

    def search(part: slice) -> None:
        room = aligned(2 + width + n_tried, BLOCK, np.float32)
        scratch = (
            aligned(BLOCK, width, np.float64),
            room[:2],
            room[2 : 2 + width],
            room[2 + width :],
        )
        span = part.start, part.stop, partial_depth(rows.shape[1])
        _nearest(source, table, plan, span, float(limit), scratch, *found)

    split(search, len(rows), search_work(rows, n_tried))
    return found


def search_work(rows: Rows, n_centers: int) -> int:
    """About how many multiply-adds would take as long as a search, with all its overheads."""
    if isinstance(rows, Sparse):
        return rows.work(n_centers)
    return len(rows) * (rows.shape[1] + 6) * (n_centers + 24)


def pairwise(rows: Rows, centers: Rows) -> Array:
    """The distance from each row to each centre."""
    out = np.empty((len(rows), len(centers)))
    if isinstance(rows, Sparse):
        rows.measure(centers, out)
        return out
    rows, centers = in_lanes(rows), in_lanes(centers)
    work = 4 * search_work(rows, len(centers))
    split(lambda part: _pairwise(rows[part], centers, out[part]), len(rows), work)
    return out


@inner
def squared_distance(rows: Array, row: int, others: Array, other: int) -> float:
    """Both matrices are padded to whole lanes."""
    total = lanes.repeat(0.0)
    for feature in range(0, rows.shape[1], DOUBLES):
        gap = lanes.subtract(lanes.load(rows, row, feature), lanes.load(others, other, feature))
        total = lanes.add_product(total, gap, gap)
    return lanes.lane_sum(total)


@kernel
def _pairwise(rows: Array, centers: Array, out: Array) -> None:
    for row in range(len(rows)):
        for center in range(len(centers)):
            out[row, center] = squared_distance(rows, row, centers, center)


@inner
def _row_at(plan: _Plan, place: int) -> int:
    return plan.order[np.uint64(place)] if len(plan.order) else place


@kernel
def _nearest(
    source: Source,
    table: Table,
    plan: _Plan,
    span: tuple[int, int, int],
    limit: float,
    scratch: tuple[Array, Array, Array, Array],
    labels: Array,
    distances: Array,
) -> None:
    """Guess by the lowest bound, and then measure each rival that its bound does not rule out."""
    (first, stop, depth), (block, notes, across, bounds) = span, scratch
    centers, width = table.centers, table.offsets.shape[1]
    while first < stop:
        count, hint = min(BLOCK, stop - first), 0
        if len(plan.order):
            hint = plan.hints[plan.order[first]]
            while plan.hints[plan.order[first + count - 1]] != hint:
                count -= 1
        tried = plan.tried[hint]
        for member in range(count):
            fetch(source, _row_at(plan, first + member), block, member)
        for member in range(0, count, DOUBLES):
            for feature in range(0, depth, DOUBLES):
                lanes.store_transposed(
                    across, feature, member, block, lanes.load(centers, 0, feature)
                )
        lanes.store(notes, 0, 0, bound_block(table, tried, depth, across, bounds))
        for member in range(count):
            guess, row = np.uint64(np.int32(notes[0, member])), _row_at(plan, first + member)
            distance = squared_distance(block, member, centers, tried[guess])
            labels[np.uint64(row)], distances[np.uint64(row)] = tried[guess], distance
            notes[1, member] = min(distance, limit) if min(distance, limit) < SAFE else np.inf
            bounds[guess, member] = np.inf
        # Past this many rivals, bounding by all the features would have been quicker.
        patience = 1 + (width - depth) * (len(tried) + 12) // (width // 4 + 20)
        patience, reaches = patience if depth < width else 2**62, lanes.load(notes, 1, 0)
        for place in range(min(len(tried), len(centers))):
            rivalled = lanes.not_above(lanes.load(bounds, place, 0), reaches) & (1 << count) - 1
            while rivalled and patience:
                member, center = lanes.first_bit(rivalled), tried[place]
                row = _row_at(plan, first + member)
                distance = squared_distance(block, member, centers, center)
                if distance < distances[row] or (
                    distance == distances[row] and center < labels[row]
                ):
                    labels[row], distances[row] = center, distance
                rivalled, patience = rivalled & rivalled - 1, patience - 1
        if patience:
            first += count
        else:  # partial bounds do not suit these rows
            depth = width
