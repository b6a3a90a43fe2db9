"""A small stand-in for the summary, on which a live model solves between its full solves.

A full solve goes over the whole summary, and takes milliseconds. A drifting stream with a short
memory needs a solve every few dozen rows. So a full solve leaves a part of its sample in a log, and
the tracker adds each row that follows. A quick solve takes its rows from this log alone.
"""

from __future__ import annotations

import math

import numpy as np

from .._clustering.from_summary import Solved
from .._kernels.jit import Array
from .._kernels.rows import doubles
from .._kernels.trimming import budget_of
from .._rows.features import Features
from .._solver.quick import GOLDEN_RATIO, Moved, QuickSolver
from .._storage.container import Document, require
from .._summary.coordinator import with_margin
from .._summary.settings import Settings
from .._summary.state import State
from .log import Ageing, Log, marks_of

# A row stays while it weighs at least one part in so many of all. Lighter ones are thinned. More
# parts give less noisy centres, and slower solves.
_N_PARTS = 512
# With more clusters or more features than these, a quick solve would not be quick.
_MOST_CLUSTERS = 128
_MOST_FEATURES = 512
# The log takes this many new rows, and then a full solve is needed. So the full solves are well
# under one row in a thousand.
_MOST_NEW_ROWS = 4096
# Only a full solve finds new units. It comes sooner for them: at the latest when the stream has
# grown by so many times its length, or the model's memory has been renewed so many times. With
# half of these, a short stream or a short memory would take about half as long again.
_GROWTH_FOR_NEW_UNITS = 3
_MEMORIES_FOR_NEW_UNITS = 10
_N_TURNS = 2**24  # a larger multiple of the golden ratio would leave a chance too few digits


class Recent:
    """Its rows have no gaps, and are in the scales of the published clustering.

    Whoever changes it must hold the model's lock.
    """

    def __init__(self, log: Log, settings: Settings) -> None:
        self.log = log
        self._settings = settings
        self._solver = QuickSolver(len(log.array), log.width, settings.n_clusters)

    @staticmethod
    def suits(settings: Settings, width: int) -> bool:
        if settings.outlier_fraction == 0:  # then the radius must cover rows that a log would drop
            return False
        return settings.n_clusters <= _MOST_CLUSTERS and 0 < width <= _MOST_FEATURES

    @classmethod
    def of(cls, solved: Solved, features: Features, state: State) -> Recent:
        """A part of the sample that was solved. `features` are those of the clustering."""
        assert solved.snapshot is not None
        settings = state.settings
        positions, marks = _drawn_from_sample(solved, state)
        rows = doubles(solved.snapshot.raw.sampled.rows.take(positions, axis=0))
        n_free = _MOST_NEW_ROWS
        if settings.auto_units:
            rows = features.scaled(rows)
            n_renewing = math.ceil(_MEMORIES_FOR_NEW_UNITS * state.memory)
            n_free = min(n_free, _GROWTH_FOR_NEW_UNITS * state.clock, n_renewing)
        return cls(Log(np.hstack([rows, marks]), n_free, settings.n_clusters), settings)

    @property
    def is_whole(self) -> bool:
        """Whether it has taken every row since the full solve."""
        return self.log.n_free > 0

    def varies_in(self, columns: list[int]) -> bool:
        values = self.log.lines[:, columns]
        return bool((values != values[:1]).any())

    def solve(
        self, last: Array, now: float, n_learned: int, seed: int
    ) -> tuple[Moved, float] | None:
        """Better centres than the `last`, and the weight of all the rows, unless none is left.

        The rows that hardly count `now` are dropped first. `n_learned` counts all the model's rows.
        """
        settings = self._settings
        solver = self._solver
        chance = (seed + n_learned) % _N_TURNS * GOLDEN_RATIO % 1
        n_rows, weight, is_weighted = self.log.thin(
            _ageing(settings, now), _N_PARTS, chance, solver.rows, solver.weights
        )
        if not n_rows:
            return None
        budget = budget_of(settings.outlier_fraction, weight, is_weighted)
        # Each mean of a sample gains about one row's cost by luck, unless no row was left out.
        left_out_share = max(1 - n_rows / settings.memory(n_learned, weight), 0.0)
        noise = left_out_share * with_margin(len(last) / n_rows, len(last))
        return solver.move(n_rows, budget, last, noise, chance), weight

    def document(self) -> Document | None:
        if not self.is_whole:
            return None
        return {"lines": self.log.lines.copy(), "n_free": self.log.n_free}

    @classmethod
    def restored(cls, saved: Document, features: Features, settings: Settings) -> Recent:
        n_free = saved["n_free"]
        has_room = type(n_free) is int and 0 < n_free <= _MOST_NEW_ROWS
        require(has_room and cls.suits(settings, features.width), "the log is malformed")
        return cls(Log.restored(saved["lines"], n_free, settings.n_clusters, features), settings)


def _ageing(settings: Settings, now: float) -> Ageing:
    if settings.window is not None and (pane := settings.pane) is not None:
        return Ageing(now, forgotten_until=(now - settings.window) // pane * pane)
    return Ageing(now, settings.half_life or math.inf)


def _drawn_from_sample(solved: Solved, state: State) -> tuple[Array, Array]:
    """The positions of the sampled rows that start a log, and their marks."""
    _, snapshot, solution, label_of = solved
    assert snapshot is not None and solution is not None and label_of is not None
    settings = state.settings
    weights = snapshot.raw.sampled.weights
    # By chance, a sample may hold more outliers than the budget covers. The log must not.
    is_outlier = solution.distances > solution.cutoff
    outlier_weight = weights[is_outlier].sum()
    odds = settings.outlier_fraction / (1 - settings.outlier_fraction)
    budget = odds * weights[~is_outlier].sum()
    if outlier_weight > budget:
        weights = np.where(is_outlier, weights * (budget / outlier_weight), weights)
    if settings.pane is None:
        times = np.full(len(weights), state.now)
    else:  # any time in a row's pane will do
        times = snapshot.pane_ends() - settings.pane / 2

    # The sample can be large, so it is thinned with each row's position in place of the row.
    positions = np.arange(len(weights), dtype=float)[:, None]
    marks = marks_of(weights, times, label_of[solution.labels], solution.distances, solution.cutoff)
    log = Log(np.hstack([positions, marks]), 0, settings.n_clusters)
    unused_copies = np.empty_like(positions), np.empty(len(weights))
    log.thin(Ageing(), _N_PARTS, state.rng().random(), *unused_copies)
    return log.lines[:, 0].astype(np.intp), log.lines[:, 1:]
