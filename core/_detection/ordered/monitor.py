"""All that an ordered detector scores by, and the one kernel that scores and learns its rows."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..._kernels.jit import Array, inner, kernel
from ..._summary.settings import Settings
from . import alarm, context, fading, habits
from .context import COLUMN, N_TRAITS, VALUES_FOR_A_SAY
from .habits import N_HABITS

# A kernel call costs more with each array that it takes, so the small records are held in one.
TOTALS = np.dtype(
    [("clock", fading.CLOCK), ("habits", habits.HABITS), ("alarm", alarm.ALARM)], align=True
)

# Each row is followed by its marks, and then by room for what is found about it.
_N_EXTRAS = 5
_WEIGHT, _TIME, _DISTANCE, _SCORE, _BLAMED = range(-_N_EXTRAS, 0)
_NO_COLUMN = -1.0


class Rules(NamedTuple):
    """What the kernel needs of a detector's settings."""

    share: float
    half_life: float  # or infinity
    timed: bool
    absent_value: float

    @classmethod
    def of(cls, settings: Settings) -> Rules:
        absent_value = math.nan if settings.missing == "absent" else 0.0
        half_life = float(fading.half_life_of(settings))
        return cls(float(settings.outlier_fraction), half_life, settings.timed, absent_value)


class Findings(NamedTuple):
    """About each of some rows, as it arrived."""

    scores: Array
    blamed: Array  # the column that adds most to the score, or -1 if it was not asked for


class Monitor:
    """It changes in place, and has no lock of its own.

    It holds one spare column after the known ones, which is absent from every row. A new feature
    starts as a copy of that one, and so it is just as if it had been known all along.
    """

    def __init__(self, rules: Rules, columns: Array, centers: Array, totals: Array) -> None:
        self.rules = rules
        self.columns = columns
        self.centers = centers
        self.totals = totals
        self.width = len(columns) - 1
        # Single rows are written into this one, which is quicker than making an array of each.
        self._line = np.full((1, len(columns) + _N_EXTRAS), rules.absent_value)
        self._numbers: Any = self._line[0].data
        self._row_bytes = self._numbers.cast("B")[: self._line.itemsize * self.width]
        self._contributions = np.zeros(len(columns))
        # A row is mostly scored and then learned, and need not be measured twice for that.
        self._measured_row: bytes | None = None

    @classmethod
    def empty(cls, rules: Rules) -> Monitor:
        centers = np.zeros((1, N_TRAITS, N_HABITS))
        return cls(rules, np.zeros(1, COLUMN), centers, np.zeros(1, TOTALS))

    @property
    def n_rows(self) -> int:
        return int(self.totals[0]["clock"]["n_rows"])

    def copy(self, width: int) -> Monitor:
        """One that goes on by itself, with at least as many features."""
        sources = np.minimum(np.arange(width + 1), self.width)
        return Monitor(self.rules, self.columns[sources], self.centers[sources], self.totals.copy())

    def pass_one(
        self, packed: bytes, weight: float, seconds: float, blame_above: float = math.inf
    ) -> float:
        """Score one row, and learn it unless its weight is 0."""
        numbers = self._numbers
        is_measured = packed == self._measured_row
        self._measured_row = None
        self._row_bytes[:] = packed
        numbers[_WEIGHT] = weight
        numbers[_TIME] = seconds
        self._pass(self._line, blame_above, is_measured)
        if not weight:
            self._measured_row = packed
        score: float = numbers[_SCORE]
        return score

    def contributions(self, packed: bytes) -> Array:
        """What each column adds to the square of the row's distance. Empty if it scores 0."""
        if not self.pass_one(packed, 0.0, math.nan, blame_above=0.0):
            return np.empty(0)
        return self._contributions[: self.width].copy()

    def pass_many(
        self, rows: Array, weights: Array, seconds: Array | None, blame_above: float
    ) -> Findings:
        """The same as `pass_one` on each row in turn."""
        lines = np.full((len(rows), len(self.columns) + _N_EXTRAS), self.rules.absent_value)
        self._measured_row = None
        lines[:, : self.width] = rows
        lines[:, _WEIGHT] = weights
        lines[:, _TIME] = math.nan if seconds is None else seconds
        self._pass(lines, float(blame_above), is_measured=False)
        return Findings(lines[:, _SCORE], lines[:, _BLAMED].astype(np.intp))

    def _pass(self, lines: Array, blame_above: float, is_measured: bool) -> None:
        share, half_life, timed, _ = self.rules
        _pass_rows(
            lines,
            self.columns,
            self.centers,
            self.totals,
            self._contributions,
            share,
            half_life,
            timed,
            blame_above,
            is_measured,
        )


@kernel
def _pass_rows(
    lines: Array,  # (n, d + 5): a row, its weight and its time are read, and its findings written
    columns: Array,  # (d,) of `COLUMN`, updated
    centers: Array,  # (d, N_TRAITS, N_HABITS), updated
    all_totals: Array,  # (1,) of `TOTALS`, updated
    contributions: Array,  # (d,), written for each row that is blamed
    share: float,
    half_life: float,
    timed: bool,
    blame_above: float,
    is_measured: bool,  # for one row: whether its distance and all the scratch fields still hold
) -> None:
    """Score each row, blame a column if the score is above `blame_above`, and learn the row."""
    totals = all_totals[0]
    for row in range(len(lines)):
        line = lines[row]
        if not is_measured:
            line[_DISTANCE] = _distance(line, columns, centers, totals)
        line[_SCORE] = 0.0
        line[_BLAMED] = _NO_COLUMN
        if not math.isnan(line[_DISTANCE]):
            line[_SCORE] = alarm.score_of(totals.alarm, line[_DISTANCE])
        if line[_SCORE] > blame_above:
            line[_BLAMED] = _most_to_blame(columns, centers, totals, contributions)
        if line[_WEIGHT]:
            time = line[_TIME] if timed else totals.clock.n_rows
            kept = fading.advance(totals.clock, time, half_life)
            _learn(line, columns, centers, totals, kept, share)


@inner
def _distance(line: Array, columns: Array, centers: Array, totals: Any) -> float:
    """From the habits, in units. It is NaN if all the row's values are in columns with no say."""
    spare = len(columns) - 1
    can_be_judged = False
    for feature in range(len(columns)):
        has_a_say = context.describe(columns[feature], line[feature])
        can_be_judged |= has_a_say and feature != spare
    if not can_be_judged:
        return math.nan
    habits.measure(totals.habits, centers, columns)
    return math.sqrt(habits.remoteness_of(totals.habits))


@inner
def _most_to_blame(columns: Array, centers: Array, totals: Any, contributions: Array) -> int:
    blamed = 0
    for feature in range(len(columns) - 1):
        contributions[feature] = habits.contribution(totals.habits, centers, columns, feature)
        if contributions[feature] > contributions[blamed]:
            blamed = feature
    return blamed


@inner
def _learn(
    line: Array, columns: Array, centers: Array, totals: Any, kept: float, share: float
) -> None:
    """Learn the row that was just measured. The past keeps the share `kept` of its weight."""
    if kept < 1:
        habits.fade(totals.habits, kept)
    if not math.isnan(line[_DISTANCE]):
        alarm.adjust(totals.alarm, line[_DISTANCE], share)
        habits.absorb(totals.habits, centers, columns, line[_WEIGHT])
    for feature in range(len(columns)):
        column = columns[feature]
        column.weight *= kept
        if math.isnan(line[feature]):
            continue
        context.follow(column, line[_WEIGHT])
        if column.n_values == VALUES_FOR_A_SAY:  # the habits so far know nothing of it
            for trait in range(N_TRAITS):
                for habit in range(N_HABITS):
                    centers[feature, trait, habit] = column.origins[trait]
