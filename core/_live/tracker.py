"""Between solves, each inlier pulls its centre, by its share of that cluster's weight.

This is MacQueen's rule, with fading weights. It follows drift, but it cannot make a cluster or
change the radius. So the tracker also gathers the evidence that a solve is due: outliers beyond
their share, and inliers that cost more than they used to.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._clustering.labeller import Labeller
from .._clustering.result import Clustering, clustering_of, labeller_of
from .._kernels.jit import Array, Direct, atomic_kernel, inner
from .._kernels.one_row import (
    DIVISORS,
    FIRST_CENTER,
    RADIUS,
    ROW,
    TERMS,
    WIDTH,
    has_unjudged_value,
    locate,
)
from .._rows.packing import DOUBLE_BYTES
from .._storage.arrays import MAX_TIME, amounts
from .._storage.container import Document, require
from .._summary.settings import Settings
from .log import Log, close_log, log_row, stratum_of

# A solve is due once the outliers beyond their share weigh this share of all the weight. With less
# it reacts sooner to a new cluster, and solves more often by chance.
_OUTLIER_EVIDENCE = 0.05
# A quick solve is cheap, so however long the memory, a burst of this many rows is enough for one.
_BURST_ROWS = 24
# One is also due once the inliers have cost this share of the whole cost more than was expected.
# That notices a new mode which an earlier solve had to take inside the radius.
_COST_EVIDENCE = 0.5
# If no read comes for this many rows after a solve is due, following them is wasted work.
_MOST_ROWS_OVERDUE = 256
_LEAST_WEIGHT = 1e-200  # a cluster fades no further, since one without weight counts as empty
_MOST_EVIDENCE = 1e280  # a file can hold this much

# A kernel call costs more with each argument, so one array holds the fields of `Progress`, three
# settings, and then the clusters' weights.
_NOW, _TOTAL, _MEAN, _EXCESS, _EXCESS_COST, _SHARE, _HALF_LIFE, _SPAN, _CLUSTERS = range(9)


class Progress(NamedTuple):
    now: float  # in seconds, or in rows
    total_weight: float
    mean_distance: float  # of the inliers, at the last solve
    excess: float = 0.0  # the weight of the recent outliers, less their share of all the rows
    excess_cost: float = 0.0  # that of the recent inliers, less what they would cost at the mean


class Tracker:
    """It moves the centres on its judge's board. Whoever changes it must hold the model's lock."""

    def __init__(
        self, judge: Labeller, weights: Array, settings: Settings, progress: Progress, log: Log
    ) -> None:
        """`judge` becomes its own, and serves only for single rows."""
        self.judge = judge
        self.features = judge.features
        self.last_shown: Clustering | None = None  # unless a row has come since
        self.n_overdue = 0
        self.row_bytes = DOUBLE_BYTES * judge.features.width  # a packed row with no new feature
        self._log = log.array
        self._board = judge.board
        terms = (settings.outlier_fraction, settings.half_life or math.inf, settings.span)
        self._tally = np.array([*progress, *terms, *weights.tolist()])

    @classmethod
    def of(
        cls, clustering: Clustering, settings: Settings, progress: Progress, log: Log
    ) -> Tracker:
        """One that starts from these centres. It writes the rows in `log`, while that has room."""
        judge = labeller_of(clustering).with_own_board()
        tracker = cls(judge, clustering.weights, settings, progress, log)
        tracker.last_shown = clustering
        return tracker

    def pull(self, row: bytes, weight: float, seconds: float | None) -> bool:
        """Follow a packed row, which may have more features. Returns whether a solve is due."""
        self.last_shown = None
        time = math.nan if seconds is None else seconds
        return _PULL.call(row, weight, time, self._board, self._tally, self._log)

    def gives_up(self, settings: Settings) -> bool:
        """Count a row that came while a solve was due, and say whether those are too many."""
        self.n_overdue += 1
        total_weight = self.progress.total_weight
        return self.n_overdue > settings.memory(_MOST_ROWS_OVERDUE, total_weight) + 1

    @property
    def now(self) -> float:
        return self._tally.item(_NOW)

    @property
    def progress(self) -> Progress:
        return Progress._make(self._tally[:_SHARE].tolist())

    @property
    def centers(self) -> Array:
        """In the scales of the features, and in whole lanes. They move with the next row."""
        return self._board[FIRST_CENTER:]

    @property
    def clustering(self) -> Clustering:
        if self.last_shown is None:
            weights = self._tally[_CLUSTERS:]
            centers = self.features.unscaled(self.centers[:, : self.features.width].copy())
            cost = self.progress.mean_distance * float(weights.sum())
            radius = self.judge.radius
            n_threads = self.judge.n_threads
            self.last_shown = clustering_of(
                self.features, centers, weights, radius, cost, n_threads
            )
        return self.last_shown

    def document(self) -> Document:
        """What it holds beside its clustering."""
        return {**self.progress._asdict(), "n_overdue": self.n_overdue}


def progress_from(saved: Document) -> Progress:
    require(abs(saved["now"]) < MAX_TIME, "a time is out of range")
    _, *names = Progress._fields
    sums = amounts(np.array([saved[name] for name in names], float), len(names))
    return Progress(float(saved["now"]), *sums.tolist())


@atomic_kernel
def _pull(
    packed: bytes,  # at least d doubles
    weight: float,
    time: float,  # NaN if time is counted in rows
    board: Array,  # (3 + k, d in whole lanes), read and written
    tally: Array,  # (_CLUSTERS + k,), read and written
    log: Array,  # (1 + m, d + 3), as in `Log`; read and written
) -> bool:
    """Log the row, and follow it. Returns whether there is evidence for a solve."""
    if np.isnan(time):
        time = tally[_NOW] + 1
    label, distance, _ = locate(packed, board)
    radius = board[TERMS, RADIUS]
    # Only the summary can tell a row this late from a wrong time before it. And only a full solve
    # can give a feature a say.
    is_too_late = time < tally[_NOW] - tally[_SPAN]
    if is_too_late or has_unjudged_value(packed, board):
        close_log(log)
    stratum = stratum_of(label, distance, radius * radius)
    can_solve_quickly = log_row(log, board[ROW], board[FIRST_CENTER + label], weight, time, stratum)

    weight = _fade(tally, time, weight)
    if not weight > 0:
        return False
    tally[_TOTAL] += weight
    excess = tally[_EXCESS] - weight * tally[_SHARE]
    excess_cost = tally[_EXCESS_COST]
    if math.sqrt(distance) > radius:
        excess += weight
    else:
        excess_cost += weight * (distance - tally[_MEAN])
        tally[_CLUSTERS + label] += weight
        _move_center(board, label, weight / tally[_CLUSTERS + label])
    tally[_EXCESS] = _as_evidence(excess)
    tally[_EXCESS_COST] = _as_evidence(excess_cost)

    has_many_outliers = excess > _OUTLIER_EVIDENCE * tally[_TOTAL]
    has_a_burst = can_solve_quickly and excess > _BURST_ROWS * weight
    costs_more = excess_cost > _COST_EVIDENCE * tally[_MEAN] * tally[_TOTAL]
    return has_many_outliers or has_a_burst or costs_more


@inner
def _fade(tally: Array, time: float, weight: float) -> float:
    """The past fades until a row's time, or a late row fades instead. Returns the row's weight."""
    fading = 2.0 ** (-abs(time - tally[_NOW]) / tally[_HALF_LIFE])
    if time < tally[_NOW]:
        return weight * fading
    tally[_NOW] = time
    tally[_TOTAL] *= fading
    tally[_EXCESS] *= fading
    tally[_EXCESS_COST] *= fading
    for cluster in range(_CLUSTERS, len(tally)):
        if tally[cluster] > _LEAST_WEIGHT:
            faded = tally[cluster] * fading
            tally[cluster] = faded if faded > _LEAST_WEIGHT else _LEAST_WEIGHT
    return weight


@inner
def _move_center(board: Array, label: int, share: float) -> None:
    """Move it this share of the way to the row on the board, in the features that the row has."""
    center = FIRST_CENTER + label
    for feature in range(np.int64(board[TERMS, WIDTH])):
        offset = board[ROW, feature] - board[center, feature]
        if not np.isnan(offset):
            # It passes through the user's units, so that `centers` shows it to the bit.
            scale = board[DIVISORS, feature]
            board[center, feature] = (board[center, feature] + share * offset) * scale / scale


@inner
def _as_evidence(excess: float) -> float:
    """A calm stretch does not offset a later change, so evidence is never below 0."""
    if excess > _MOST_EVIDENCE:
        return _MOST_EVIDENCE
    return excess if excess > 0 else 0.0


_PULL = Direct(_pull, b"", 0.0, 0.0, np.empty((1, 1)), np.empty(1), np.empty((1, 1)))
