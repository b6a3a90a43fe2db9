"""A bounded log of weighted rows. Kernels add to it, fade it and thin it in place."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._kernels.jit import Array, atomic_kernel, inner, plain_kernel
from .._rows.features import Features
from .._storage.arrays import MAX_TIME, amounts, plain_rows
from .._storage.container import require

# Rows are thinned within their stratum, whose weight stays exact. Otherwise a small cluster could
# vanish by chance, or the wild rows could outweigh the budget. Each cluster has two strata, which
# part at half the cutoff. The outliers have so many, each with twice the distances of the last.
_N_FAR_STRATA = 6
# However light a stratum is, it has this many parts. Fewer would blur small clusters and the
# radius, and more would slow every quick solve.
_PARTS_OF_A_STRATUM = 10
# The last stratum of the outliers has more. It hides any small cluster that has no centre yet. And
# a wild row that stood for many would look like a cluster, and take a true one's centre.
_WILDEST = _N_FAR_STRATA - 1
_PARTS_OF_THE_WILDEST = 64
_LEAST_WEIGHT = 1e-200  # a row that has faded further goes, before a product can underflow
_SAFE_MARGIN = 1e-6  # keeps a chance off 0 and 1, where rounding could lose or add a draw

# A kernel call costs more with each argument, so the log is one array. Its first line has the
# position of the next free line, and how many more rows it takes.
_HEAD = 0
_END, _N_FREE = range(2)
_FIRST_LINE = 1
# Every other line has a row, and then its marks. The weight is that at the time.
_WEIGHT, _TIME, _STRATUM = range(-3, 0)
_N_MARKS = 3
# What thinning notes for each stratum.
_FAINT, _FAINT_WEIGHT, _DRAW_WEIGHT, _DRAWS_DUE = range(4)
_N_FIGURES = 4


class Ageing(NamedTuple):
    """By default, nothing is forgotten."""

    now: float = 0.0
    half_life: float = math.inf
    forgotten_until: float = -math.inf


class Log:
    """It starts with some `lines`, and takes `n_free` more rows through `log_row`."""

    def __init__(self, lines: Array, n_free: int, n_clusters: int) -> None:
        end = _FIRST_LINE + len(lines)
        self.array = np.empty((end + n_free, lines.shape[1]))
        self.array[_HEAD, _END] = end
        self.array[_HEAD, _N_FREE] = n_free
        self.array[_FIRST_LINE:end] = lines
        self._strata = np.empty((_N_FIGURES, _n_strata(n_clusters)))

    @classmethod
    def closed(cls) -> Log:
        """One that takes no rows."""
        return cls(np.empty((0, _N_MARKS)), n_free=0, n_clusters=0)

    @classmethod
    def restored(cls, lines: Array, n_free: int, n_clusters: int, features: Features) -> Log:
        has_its_shape = lines.ndim == 2 and lines.shape[1] == features.width + _N_MARKS
        require(has_its_shape, "the recent rows are malformed")
        require(
            np.isin(lines[:, _STRATUM], range(_n_strata(n_clusters))).all(),
            "a stratum is out of range",
        )
        plain_rows(np.ascontiguousarray(lines[:, :_WEIGHT]), features)
        amounts(lines[:, _WEIGHT], len(lines))
        amounts(MAX_TIME - np.abs(lines[:, _TIME]), len(lines))
        return cls(lines, n_free, n_clusters)

    @property
    def width(self) -> int:
        return int(self.array.shape[1] - _N_MARKS)

    @property
    def n_free(self) -> int:
        return int(self.array.item(_HEAD, _N_FREE))

    @property
    def lines(self) -> Array:
        return self.array[_FIRST_LINE : int(self.array[_HEAD, _END])]

    def thin(
        self, ageing: Ageing, n_parts: int, chance: float, rows: Array, weights: Array
    ) -> tuple[int, float, bool]:
        """Keep each row that weighs at least one of `n_parts`, and draw from the lighter ones.

        The rows that stay are also written in `rows` and `weights`. Returns their count, their
        weight, and whether any has a weight other than 1. `chance` is a uniform number.
        """
        return _thin(self.array, *ageing, n_parts, chance, self._strata, rows, weights)


def marks_of(weights: Array, times: Array, labels: Array, distances: Array, cutoff: float) -> Array:
    """Those that `log_row` would give to these rows."""
    strata = np.empty(len(weights))
    _find_strata(labels, distances, cutoff, strata)
    return np.column_stack([weights, times, strata])


def _n_strata(n_clusters: int) -> int:
    return _N_FAR_STRATA + 2 * n_clusters


@plain_kernel
def _find_strata(
    labels: Array,  # (n,), read
    distances: Array,  # (n,), read
    cutoff: float,
    strata: Array,  # (n,), written
) -> None:
    for row in range(len(labels)):
        strata[row] = stratum_of(labels[row], distances[row], cutoff)


@inner
def stratum_of(label: int, distance: float, cutoff: float) -> int:
    if distance <= cutoff:
        return _N_FAR_STRATA + 2 * label + (1 if 2 * distance > cutoff else 0)
    stratum = 0
    while stratum < _N_FAR_STRATA - 1 and distance > cutoff * (2 << stratum):
        stratum += 1
    return stratum


@inner
def close_log(log: Array) -> None:
    log[_HEAD, _N_FREE] = 0


@inner
def log_row(
    log: Array,  # (1 + m, d + 3), read and written
    row: Array,  # (at least d,), read
    center: Array,  # (at least d,), read: it fills the row's gaps
    weight: float,
    time: float,
    stratum: int,
) -> bool:
    """Add a row, if the log still takes any. Returns whether it takes more."""
    if log[_HEAD, _N_FREE] > 0:
        line = np.int64(log[_HEAD, _END])
        for feature in range(log.shape[1] - _N_MARKS):
            log[line, feature] = center[feature] if np.isnan(row[feature]) else row[feature]
        log[line, _WEIGHT] = weight
        log[line, _TIME] = time
        log[line, _STRATUM] = stratum
        log[_HEAD, _END] += 1
        log[_HEAD, _N_FREE] -= 1
    return log[_HEAD, _N_FREE] > 0


@atomic_kernel
def _thin(
    log: Array,  # (1 + m, d + 3), read and written
    now: float,
    half_life: float,
    forgotten_until: float,
    n_parts: int,
    chance: float,
    strata: Array,  # (_N_FIGURES, n_strata), overwritten
    rows: Array,  # (at least m, d in whole lanes), written in d columns
    weights: Array,  # (at least m,), written
) -> tuple[int, float, bool]:
    end = np.int64(log[_HEAD, _END])
    _fade(log, end, now, half_life, forgotten_until)
    total = _plan_draws(log, end, n_parts, chance, strata)
    n_rows = 0
    is_weighted = half_life < np.inf
    for line in range(_FIRST_LINE, end):
        weight = log[line, _WEIGHT]
        stratum = np.uint64(log[line, _STRATUM])
        if 0 < weight < strata[_FAINT, stratum]:
            # The draws fall at equal steps along the running weight of the stratum's faint rows.
            draws_due = strata[_DRAWS_DUE, stratum] + weight / strata[_DRAW_WEIGHT, stratum]
            n_draws = np.int64(draws_due)
            strata[_DRAWS_DUE, stratum] = draws_due - n_draws
            weight = n_draws * strata[_DRAW_WEIGHT, stratum]
        if weight > 0:
            log[line, _WEIGHT] = weights[n_rows] = weight
            for column in range(log.shape[1]):
                log[_FIRST_LINE + n_rows, column] = log[line, column]
            for feature in range(log.shape[1] - _N_MARKS):
                rows[n_rows, feature] = log[line, feature]
            is_weighted |= weight != 1
            n_rows += 1
    log[_HEAD, _END] = _FIRST_LINE + n_rows
    return n_rows, total, is_weighted


@inner
def _fade(log: Array, end: np.int64, now: float, half_life: float, forgotten_until: float) -> None:
    """Give each row the weight that it has `now`."""
    fading_time = now
    fading = 1.0
    for line in range(_FIRST_LINE, end):
        time = log[line, _TIME]
        if half_life < np.inf:
            if time != fading_time:  # most lines have the time of the last thinning
                fading_time = time
                fading = 2.0 ** ((time - now) / half_life)
            log[line, _WEIGHT] *= fading
            log[line, _TIME] = now
        if time <= forgotten_until or log[line, _WEIGHT] < _LEAST_WEIGHT:
            log[line, _WEIGHT] = 0.0


@inner
def _plan_draws(log: Array, end: np.int64, n_parts: int, chance: float, strata: Array) -> float:
    """Note in `strata` which rows are faint, and what a draw weighs. Returns the rows' weight."""
    for stratum in range(strata.shape[1]):
        strata[_FAINT, stratum] = np.inf
    _weigh_faint_rows(log, end, strata)  # which are all the rows, so far
    total = 0.0
    for stratum in range(strata.shape[1]):
        total += strata[_FAINT_WEIGHT, stratum]
    part = total / n_parts if end - _FIRST_LINE > n_parts else 0.0
    for stratum in range(strata.shape[1]):
        least_parts = _PARTS_OF_THE_WILDEST if stratum == _WILDEST else _PARTS_OF_A_STRATUM
        part_of_stratum = strata[_FAINT_WEIGHT, stratum] / least_parts
        strata[_FAINT, stratum] = part if part < part_of_stratum else part_of_stratum

    _weigh_faint_rows(log, end, strata)
    for stratum in range(strata.shape[1]):
        # With no faint row, the weight of a draw is NaN, and is never used.
        faint_total = strata[_FAINT_WEIGHT, stratum]
        strata[_DRAW_WEIGHT, stratum] = faint_total / np.ceil(faint_total / strata[_FAINT, stratum])
        strata[_DRAWS_DUE, stratum] = _SAFE_MARGIN + (1 - 2 * _SAFE_MARGIN) * chance
    return total


@inner
def _weigh_faint_rows(log: Array, end: np.int64, strata: Array) -> None:
    for stratum in range(strata.shape[1]):
        strata[_FAINT_WEIGHT, stratum] = 0.0
    for line in range(_FIRST_LINE, end):
        own_stratum = np.uint64(log[line, _STRATUM])
        if log[line, _WEIGHT] < strata[_FAINT, own_stratum]:
            strata[_FAINT_WEIGHT, own_stratum] += log[line, _WEIGHT]
