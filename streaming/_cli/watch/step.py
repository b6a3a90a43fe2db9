"""Some consecutive rows, scored and learned in turn."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from trimstream.core._seam import Array, LiveDetector

from ..._files import Labelled, Portion, Table

ADDED_COLUMNS = {"score": pa.float64(), "outlier": pa.bool_(), "blame": pa.string()}

Place = int | float | str  # a row's line, or its time as the input has it


class Flag(NamedTuple):
    """A row that scored above 1."""

    number: int
    place: Place
    score: float
    blame: str


class Step(NamedTuple):
    """A good row has a number, which counts it among all that the detector has had, from 1."""

    rows: Portion  # good and bad
    n_before: int  # the number of the last good row before these
    scores: Array  # of the good rows
    blame: list[str | None]  # for the good rows, where it was wanted

    @classmethod
    def taken(
        cls, detector: LiveDetector, rows: Portion, n_before: int, blame_above: float
    ) -> Step:
        """Score each good row, and then learn it."""
        batch, weights, times = rows.good()
        detector.n_skipped += rows.batch.size - batch.size
        if not batch.size:
            return cls(rows, n_before, np.empty(0), [])
        if not detector.settings.timed:
            times = None  # They only date the output.
        scores, features = detector.score_and_learn(batch, weights, times, blame_above)
        blame = [None if feature is None else str(feature) for feature in features]
        return cls(rows, n_before, scores, blame)

    @property
    def last_number(self) -> int:
        return self.n_before + len(self.scores)

    def flags(self) -> list[Flag]:
        flagged = np.flatnonzero(self.scores > 1)
        if not len(flagged):
            return []
        block = self.rows.block.only(np.flatnonzero(self.rows.valid)[flagged])
        if self.rows.time_reader is None:
            places = block.lines.tolist()
        else:
            places = self.rows.time_reader.as_written(block)
        flags = []
        for position, place in zip(flagged.tolist(), places, strict=True):
            number = self.n_before + position + 1
            score = float(self.scores[position])
            flags.append(Flag(number, place, score, self.blame[position] or ""))
        return flags

    def labelled(self, table: Table, only_outliers: bool) -> Labelled:
        """The rows to write. The added columns are null for a bad row."""
        valid = self.rows.valid
        is_outlier = self.scores > 1
        written = np.flatnonzero(valid)[is_outlier] if only_outliers else np.arange(len(valid))
        among_the_good = pa.array(np.cumsum(valid) - 1, mask=~valid).take(written)
        added = {"score": self.scores, "outlier": is_outlier, "blame": self.blame}
        columns = {
            name: pa.array(added[name], column_type).take(among_the_good)
            for name, column_type in ADDED_COLUMNS.items()
        }
        return Labelled(table, self.rows.block.only(written), columns)
