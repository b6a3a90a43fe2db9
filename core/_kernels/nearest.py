"""The exact search for the nearest centres of dense or coded rows, one block of rows at a time.

Lower bounds give each row a guess, which is measured in double precision. Another
centre can beat the guess only if its bound is not above that distance. Such a centre is a rival,
and only the rivals are measured as well.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from . import lanes
from .bounds import LARGEST_SAFE_NORM, PreparedCenters, bound_block, partial_depth
from .jit import Array, aligned, inner, kernel
from .lanes import BLOCK, DOUBLES
from .rows import Rows, Source, fetch, in_lanes, source_of, squared_distance
from .threads import split

# These three estimate how many rivals take as long to measure as a block takes to bound by its
# remaining features. They affect the time, and which centre a row beyond the limit gets. With too
# little patience, good partial bounds are given up. With too much, poor ones are kept.
_BOUNDING_OVERHEAD = 12  # in centres: a feature must also be transposed, and added to the norms
_FEATURES_PER_STEP = 4  # of a rival, measured in the time that bounds one feature of one centre
_RIVAL_OVERHEAD = 20  # in such steps: finding the rival, summing the lanes, and comparing
_ENDLESS_PATIENCE = 2**62
# With less work, partial bounds save less where they suit the rows than they waste where they fail.
_WORTH_A_PARTIAL_TRY = 3e6


class Plan(NamedTuple):
    """Which centres each row tries. With no `order`, all rows try the first line of `tried`."""

    tried: Array  # (n_hints, n_tried): the centres for each hint, filled up to whole tiles
    order: Array = np.empty(0, np.int64)  # (n,) or empty: the rows, sorted by their hints
    hints: Array = np.empty(0, np.int64)  # (n,) or empty: each row's line of `tried`


class _Scratch(NamedTuple):
    """One thread's working memory, for one block. The rows of a block are called its members."""

    block: Array  # (BLOCK, padded): the members, in double precision
    transposed: Array  # (padded, BLOCK): their offsets from the first centre, in single precision
    pairs: Array  # (depth / 2 or 0, BLOCK): the same, if they are rounded to 16 bits
    bounds: Array  # (n_tried, BLOCK): a lower bound for each tried centre and each member
    guesses: Array  # (1, BLOCK): the place of each member's lowest bound among the tried centres
    guess_distances: Array  # (1, BLOCK): in single precision


def _new_scratch(padded_width: int, n_pairs: int, n_tried: int) -> _Scratch:
    # The singles share one allocation, since allocating is much of the time of a small search.
    singles = aligned(padded_width + n_pairs + n_tried + 2, BLOCK, np.float32)
    first_bound = padded_width + n_pairs
    return _Scratch(
        block=aligned(BLOCK, padded_width, np.float64),
        transposed=singles[:padded_width],
        pairs=singles[padded_width:first_bound].view(np.int32),
        bounds=singles[first_bound:-2],
        guesses=singles[-2:-1].view(np.int32),
        guess_distances=singles[-1:],
    )


def _patience(width: int, depth: int, n_tried: int) -> int:
    """After this many rivals in a block, bounding by all the features would have been quicker."""
    if depth == width:
        return _ENDLESS_PATIENCE
    steps_to_bound_the_rest = (width - depth) * (n_tried + _BOUNDING_OVERHEAD)
    steps_for_a_rival = width // _FEATURES_PER_STEP + _RIVAL_OVERHEAD
    return 1 + steps_to_bound_the_rest // steps_for_a_rival


def nearest_by_plan(
    rows: Rows, centers: Array, limit: float, plan: Plan, work: int
) -> tuple[Array, Array]:
    """Each row's nearest among the centres that it tries, and its distance to it.

    `work` is the size of the job in multiply-adds, which decides how many threads share it.
    """
    n_rows, width = rows.shape
    n_tried = plan.tried.shape[1]
    source = source_of(rows)
    centers = in_lanes(centers)
    labels = np.empty(n_rows, np.int64)
    distances = np.empty(n_rows)

    first_depth = partial_depth(width) if work > _WORTH_A_PARTIAL_TRY else width

    def search_to_depth(start: int, stop: int, depth: int) -> int:
        prepared = PreparedCenters.of(centers, depth)
        scratch = _new_scratch(centers.shape[1], prepared.pairs.shape[1], n_tried)
        span = (start, stop, _patience(width, depth, n_tried), float(limit))
        return _nearest(source, centers, prepared, plan, *span, scratch, labels, distances)

    def search(part: slice) -> None:
        reached = search_to_depth(part.start, part.stop, first_depth)
        if reached < part.stop:  # partial bounds do not suit these rows
            search_to_depth(reached, part.stop, width)

    split(search, n_rows, work)
    return labels, distances


@kernel
def _nearest(
    source: Source,  # n rows, read
    centers: Array,  # (k, padded), read
    prepared: PreparedCenters,  # the same centres, read
    plan: Plan,  # read
    start: int,  # a position in the plan's order of rows
    stop: int,
    patience: int,
    limit: float,
    scratch: _Scratch,  # overwritten
    labels: Array,  # (n,), written for the rows from `start` on
    distances: Array,  # (n,), written for the same rows
) -> int:
    """For each block, guess by the lowest bounds, and then measure the rivals of the guesses.

    Return the position that was reached. A block that has `patience` rivals ends the search.
    """
    depth = prepared.offsets.shape[1]
    while start < stop:
        hint, n_members = _next_block(plan, start, stop)
        tried = plan.tried[hint]
        for member in range(n_members):
            fetch(source, _row_at(plan.order, start + member), scratch.block, member)
        _transpose(scratch.block, n_members, centers, depth, scratch.transposed)

        guesses = bound_block(prepared, tried, scratch.transposed, scratch.pairs, scratch.bounds)
        lanes.store(scratch.guesses, 0, 0, guesses)
        _measure_guesses(centers, tried, plan.order, start, n_members, scratch, labels, distances)

        reaches = _reaches(scratch.guess_distances, limit)
        finished = _measure_rivals(
            centers,
            tried,
            plan.order,
            start,
            n_members,
            reaches,
            patience,
            scratch,
            labels,
            distances,
        )
        if not finished:
            break
        start += n_members
    return start


@inner
def _row_at(
    order: Array,  # (n,) or empty, read
    position: int,
) -> int:
    if len(order):
        return order[np.uint64(position)]
    return position


@inner
def _next_block(
    plan: Plan,  # read
    start: int,
    stop: int,
) -> tuple[int, int]:
    """The hint of the block that begins at `start`, and its size. All members share the hint."""
    n_members = stop - start
    if n_members > BLOCK:
        n_members = BLOCK
    if len(plan.order) == 0:
        return 0, n_members
    hint = plan.hints[plan.order[start]]
    while plan.hints[plan.order[start + n_members - 1]] != hint:
        n_members -= 1
    return hint, n_members


@inner
def _transpose(
    block: Array,  # (BLOCK, padded), read
    n_members: int,
    centers: Array,  # (k, padded), read
    depth: int,
    transposed: Array,  # (padded, BLOCK), written up to `depth`
) -> None:
    """Lay the members' offsets from the first centre out by feature, with a lane for a member."""
    for member in range(0, n_members, DOUBLES):
        for feature in range(0, depth, DOUBLES):
            origin = lanes.load(centers, 0, feature)
            lanes.store_transposed(transposed, feature, member, block, origin)


@inner
def _measure_guesses(
    centers: Array,  # (k, padded), read
    tried: Array,  # (n_tried,), read
    order: Array,  # (n,) or empty, read
    start: int,
    n_members: int,
    scratch: _Scratch,  # `block` and `guesses` are read, `guess_distances` and `bounds` written
    labels: Array,  # (n,), written for the members
    distances: Array,  # (n,), written for the members
) -> None:
    """Give each member its guess."""
    for member in range(n_members):
        row = np.uint64(_row_at(order, start + member))
        place = np.uint32(scratch.guesses[0, member])
        center = tried[place]
        distance = squared_distance(scratch.block, member, centers, center)
        labels[row] = center
        distances[row] = distance
        scratch.guess_distances[0, member] = distance
        scratch.bounds[place, member] = np.inf  # so that the guess is not its own rival


@inner
def _reaches(
    guess_distances: Array,  # (1, BLOCK), read
    limit: float,
) -> Any:
    """Lanes: a centre whose bound is above its reach cannot be a member's nearest."""
    distances = lanes.load(guess_distances, 0, 0)
    limits = lanes.repeat(np.float32(limit))
    reaches = lanes.where_less(distances, limits, distances, limits)
    # Bounds may overflow at a larger reach, so there they must rule nothing out.
    largest = lanes.repeat(np.float32(LARGEST_SAFE_NORM))
    return lanes.where_less(reaches, largest, reaches, lanes.repeat(np.float32(np.inf)))


@inner
def _measure_rivals(
    centers: Array,  # (k, padded), read
    tried: Array,  # (n_tried,), read
    order: Array,  # (n,) or empty, read
    start: int,
    n_members: int,
    reaches: Any,  # lanes
    patience: int,
    scratch: _Scratch,  # `block` and `bounds` are read
    labels: Array,  # (n,), updated for the members
    distances: Array,  # (n,), updated for the members
) -> bool:
    """Let each rival replace a guess that it beats. Return False after `patience` rivals."""
    all_members = (1 << n_members) - 1  # a bit for each lane that holds a row
    for place in range(len(tried)):
        center = tried[place]
        if center == len(centers):  # only fillers are left
            break
        bounds = lanes.load(scratch.bounds, place, 0)
        rivalled = lanes.not_above(bounds, reaches) & all_members
        while rivalled:
            member = lanes.first_bit(rivalled)
            rivalled &= rivalled - 1  # clears that bit
            row = _row_at(order, start + member)
            distance = squared_distance(scratch.block, member, centers, center)
            best = distances[row]
            if distance < best or (distance == best and center < labels[row]):
                labels[row] = center
                distances[row] = distance
            patience -= 1
            if patience == 0:
                return False
    return True
