"""Nearest centres and distance matrices. All distances here are squared and Euclidean.

This file decides which centres each row tries. `nearest.py` searches among them for dense and
coded rows, and `sparse.py` for sparse ones.
"""

from __future__ import annotations

from functools import lru_cache, partial

import numpy as np

from .jit import Array, kernel
from .nearest import Plan, nearest_by_plan
from .products import TILE
from .rows import Rows, in_lanes, squared_distance
from .sparse import Sparse
from .threads import in_order, split

# A solve asks for the same few counts of centres again and again. A plan takes 4 bytes a centre.
_CACHED_PLANS = 256

# A centre's neighbours fill a fixed number of tiles, and one more for each so many centres. More
# neighbours miss the nearest centre less often, and save less time.
_FIXED_NEIGHBOUR_TILES = 3
_CENTERS_PER_NEIGHBOUR_TILE = 64

# Neighbours are found for a part of the centres at a time. A part's distances take 2 MB, so that
# they can stay in the cache. But each part copies all the centres, so it must not be too small.
_DISTANCES_PER_PART = 2**18
_MIN_CENTERS_PER_PART = 128
_CENTER_BITS = 0xFFFF  # the low bits of a distance that make way for a centre's number

# A search also has fixed costs, which are counted as if there were more features and centres.
# Higher figures bring in threads for smaller jobs.
_OVERHEAD_IN_FEATURES = 6  # storing and comparing each bound
_OVERHEAD_IN_CENTERS = 24  # fetching and transposing each row, and measuring its guess
_PAIRWISE_SLOWDOWN = 4  # against a search: each pair is measured alone, in double precision


def nearest(rows: Rows, centers: Rows, limit: float = np.inf) -> tuple[Array, Array]:
    """Each row's nearest centre, the first of any that tie, and its distance to it.

    A row with no centre within `limit` gets any centre, which is quicker.
    """
    if isinstance(rows, Sparse):
        return rows.measure(centers)
    return _search(rows, centers, limit, _plan_for_all(len(centers)))


def nearby(rows: Rows, centers: Array, hints: Array, limit: float) -> tuple[Array, Array]:
    """Like `nearest`, but a row tries only the centre of its hint, and that one's neighbours."""
    part_size = max(_DISTANCES_PER_PART // len(centers), _MIN_CENTERS_PER_PART)
    parts = [centers[start : start + part_size] for start in range(0, len(centers), part_size)]
    neighbours = in_order(partial(_neighbours, centers), parts)
    tried = np.vstack(list(neighbours))
    order = hints.astype(np.uint16).argsort(kind="stable")  # numpy sorts 16 bits by radix
    return _search(rows, centers, limit, Plan(tried, order, hints))


def pairwise(rows: Rows, centers: Rows) -> Array:
    """The distance from each row to each centre."""
    distances = np.empty((len(rows), len(centers)))
    if isinstance(rows, Sparse):
        rows.measure(centers, distances)
        return distances
    rows = in_lanes(rows)
    centers = in_lanes(centers)
    work = _PAIRWISE_SLOWDOWN * search_work(rows, len(centers))
    split(lambda part: _pairwise(rows[part], centers, distances[part]), len(rows), work)
    return distances


def n_neighbours(n_centers: int) -> int:
    """How many centres a row tries in `nearby`. The centre of its hint is one of them."""
    n_tiles = _FIXED_NEIGHBOUR_TILES + n_centers // _CENTERS_PER_NEIGHBOUR_TILE
    return TILE * n_tiles


def search_work(rows: Rows, n_centers: int) -> int:
    """About how many multiply-adds would take as long as a search, with all its overheads."""
    if isinstance(rows, Sparse):
        return rows.work(n_centers)
    n_rows, width = rows.shape
    return n_rows * (width + _OVERHEAD_IN_FEATURES) * (n_centers + _OVERHEAD_IN_CENTERS)


def _search(rows: Rows, centers: Array, limit: float, plan: Plan) -> tuple[Array, Array]:
    n_tried = plan.tried.shape[1]
    return nearest_by_plan(rows, centers, limit, plan, search_work(rows, n_tried))


@lru_cache(maxsize=_CACHED_PLANS)
def _plan_for_all(n_centers: int) -> Plan:
    """Every row tries every centre. The filler, numbered `n_centers`, completes the last tile."""
    n_fillers = -n_centers % TILE
    tried = np.full((1, n_centers + n_fillers), n_centers, np.uint32)
    tried[0, :n_centers] = np.arange(n_centers)
    return Plan(tried)


def _neighbours(centers: Array, part: Array) -> Array:
    """For each centre in `part`, the numbers of the `centers` nearest to it, in rising order."""
    count = n_neighbours(len(centers))
    # Non-negative doubles sort as their bits do. With a centre's number in the low bits of each
    # distance, a plain partition finds the numbers, which is quicker than an indirect one.
    keys = pairwise(part, centers).view(np.int64)
    keys &= ~_CENTER_BITS
    keys |= np.arange(len(centers))
    keys.partition(count)
    numbers = keys[:, :count].astype(np.uint16)
    return np.sort(numbers).astype(np.uint32)


@kernel
def _pairwise(
    rows: Array,  # (n, padded), read
    centers: Array,  # (k, padded), read
    distances: Array,  # (n, k), written
) -> None:
    for row in range(len(rows)):
        for center in range(len(centers)):
            distances[row, center] = squared_distance(rows, row, centers, center)
