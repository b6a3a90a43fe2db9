"""What `label` and `watch` share, since their input may never end."""

import os
import stat
import sys

import numpy as np

from .._files import Portion
from .inputs import input_name
from .notes import BadRows, note

# So many bad rows in succession get a note of their own: the input has changed its form, or its
# source is dead. Fewer would also report each hiccup.
_LONG_RUN = 100


def is_live(path: str) -> bool:
    """Whether the input is no plain file, so that its next row may be long in coming."""
    status = os.stat(sys.stdin.fileno() if path == "-" else path)
    return not stat.S_ISREG(status.st_mode)


class BadRowNotes:
    """Tells of the bad rows of one input at its end, and if `at_once` also as they come.

    `lacking` is what they do not get, such as "score".
    """

    def __init__(self, path: str, unit: str, lacking: str, *, at_once: bool) -> None:
        self._n_good = 0
        self._start = f"{input_name(path)}: no {lacking} for"
        self._unit = unit
        self._at_once = at_once
        self._bad_rows = BadRows(unit)
        self._n_told = 0
        self._run_length = 0  # of the bad rows since the last good one

    def add(self, rows: Portion) -> None:
        if self._at_once and rows.batch.size:
            self._note_first(rows)
            self._note_long_runs(rows)
        self._bad_rows.add(rows)
        self._n_good += int(rows.valid.sum())

    def check_some_were_good(self) -> None:
        if self._bad_rows.count and not self._n_good:
            self._n_told = self._bad_rows.count
            raise ValueError(f"every row is bad: {self._bad_rows}")

    def finish(self) -> None:
        if self._bad_rows.count > self._n_told:
            note(f"{self._start} {self._bad_rows}")

    def _note_first(self, rows: Portion) -> None:
        if self._n_told or rows.valid.all():
            return
        first = BadRows(self._unit)
        first.add(rows.part(slice(rows.valid.argmin() + 1)))
        note(f"{self._start} {first}")
        self._n_told = 1

    def _note_long_runs(self, rows: Portion) -> None:
        positions = np.arange(rows.batch.size)
        last_good = np.maximum.accumulate(np.where(rows.valid, positions, -1 - self._run_length))
        run_lengths = positions - last_good
        self._run_length = int(run_lengths[-1])
        for row in np.flatnonzero(run_lengths == _LONG_RUN).tolist():
            place = f"{self._unit} {rows.block.lines[row]}"
            note(
                f"{self._start} {_LONG_RUN} bad rows in succession, up to {place} "
                f"(in the last, {rows.fault(row)})"
            )
