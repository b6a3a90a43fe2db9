"""What `--plot` remembers of a stream, in memory that does not grow with its length."""

import heapq
import math
from collections import defaultdict
from collections.abc import Hashable, Sequence

import numpy as np

from trimstream.core._seam import Array, dense

from .incidents import Incident
from .step import Flag, Step

# Between half this many bins and all of them are in use, which is about one for each pixel.
_N_BINS = 1024
# Only the strongest incidents are kept. More would shade the whole picture of a long stream.
_MAX_INCIDENTS = 30

SCORE, LINE, TIME = range(3)  # the columns of `Timeline.measures`


class Envelope:
    """Each column's lowest and highest value, in bins of consecutive rows.

    When the bins are full, they join in pairs. So a spike stays in sight however long the stream.
    """

    def __init__(self) -> None:
        self.n_rows = 0
        self.rows_in_a_bin = 1
        self._lows = np.full((_N_BINS, 0), np.nan)
        self._highs = np.full((_N_BINS, 0), np.nan)

    def add(self, rows: Array, columns: Sequence[int]) -> None:
        """`columns` says which of ours each column of these rows is."""
        self._widen(max(columns) + 1)
        positions = self.n_rows + np.arange(len(rows))
        self.n_rows += len(rows)
        while self.n_rows > _N_BINS * self.rows_in_a_bin:
            self._lows = _joined_in_pairs(self._lows, np.fmin)
            self._highs = _joined_in_pairs(self._highs, np.fmax)
            self.rows_in_a_bin *= 2
        bins, starts = np.unique(positions // self.rows_in_a_bin, return_index=True)
        cells = np.ix_(bins, np.asarray(columns))
        self._lows[cells] = np.fmin(self._lows[cells], np.fmin.reduceat(rows, starts))
        self._highs[cells] = np.fmax(self._highs[cells], np.fmax.reduceat(rows, starts))

    def lows(self, column: int) -> Array:
        return self._lows[: self._n_bins_in_use(), column]

    def highs(self, column: int) -> Array:
        return self._highs[: self._n_bins_in_use(), column]

    def _n_bins_in_use(self) -> int:
        return math.ceil(self.n_rows / self.rows_in_a_bin)

    def _widen(self, width: int) -> None:
        n_new = width - self._lows.shape[1]
        if n_new > 0:
            blank = np.full((_N_BINS, n_new), np.nan)
            self._lows = np.hstack([self._lows, blank])
            self._highs = np.hstack([self._highs, blank])


def _joined_in_pairs(bins: Array, join: np.ufunc) -> Array:
    joined = join(bins[0::2], bins[1::2])
    return np.vstack([joined, np.full_like(joined, np.nan)])


class Timeline:
    """The good rows of this run. `n_before` is the number of the last row before them."""

    def __init__(self, n_before: int) -> None:
        self.n_before = n_before
        self.measures = Envelope()
        self.features = Envelope()
        self.column_of: dict[str, int] = {}  # where each feature is in `features`
        self.n_closed = 0
        self.strongest_closed: list[Incident] = []
        self._blame: defaultdict[str, float] = defaultdict(float)

    def add(self, step: Step, flags: list[Flag], closed: list[Incident]) -> None:
        batch, _, times = step.rows.good()
        if not batch.size:
            return
        lines = step.rows.block.lines[step.rows.valid]
        if times is None:
            times = np.full(batch.size, np.nan)
        self.measures.add(np.column_stack([step.scores, lines, times]), [SCORE, LINE, TIME])
        self.features.add(dense(batch.matrix), [self._column(name) for name in batch.names])

        for flag in flags:
            # By its logarithm, one wild score does not outweigh a lasting fault.
            self._blame[flag.blame] += math.log(flag.score)
        closed = [incident for incident in closed if incident.last.number > self.n_before]
        self.n_closed += len(closed)
        candidates = self.strongest_closed + closed
        self.strongest_closed = heapq.nlargest(_MAX_INCIDENTS, candidates, key=_strength)

    def most_to_blame(self, count: int) -> list[str]:
        """Features that were never blamed come last, in the order of the input."""
        return heapq.nlargest(count, self.column_of, key=lambda name: self._blame[name])

    def _column(self, name: Hashable) -> int:
        return self.column_of.setdefault(str(name), len(self.column_of))


def _strength(incident: Incident) -> float:
    return incident.n_flags * math.log(incident.peak.score)
