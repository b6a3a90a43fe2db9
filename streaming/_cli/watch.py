"""`trimstream watch`."""

import signal
import sys
from argparse import Namespace
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyarrow as pa

from trimstream.core._seam import LiveDetector, dense

from .._files import (
    Labelled,
    Portion,
    Table,
    check_outputs,
    or_header,
    reading_options,
    suspects,
    write_labelled,
)
from .._signals import handling, unwind
from .inputs import input_name, open_input, print_new_notes
from .learning import Checkpoints, LateRows, feeder_for, start_model
from .notes import BadRows, note

# At most this many rows are judged between two writes, and between two looks for a signal. Fewer
# would spend more time on writing, and more would delay the output and the answer to Ctrl-C.
_ROWS_IN_A_STEP = 1000
# A throw-away detector learns batches of these sizes and solves after each, since a small solve
# and a large one do not use all the same kernels.
_PRACTICE_BATCH_SIZES = (100, 3000)

_ADDED_COLUMNS = {"score": pa.float64(), "outlier": pa.bool_(), "blame": pa.string()}


def watch(arguments: Namespace) -> None:
    """Score each row as it comes, write it out with the feature most to blame, and learn it."""
    options = reading_options(arguments)._replace(eager=True)
    check_outputs([arguments.file], [arguments.save, "-"])
    if arguments.resume:  # `--save` may replace the resumed detector, but nothing else may
        check_outputs([arguments.resume], ["-"])
    watcher = _Watcher(start_model(LiveDetector, arguments), arguments)
    with watcher.saving_at_the_end():
        _load_kernels()
        with open_input(arguments.file, options) as table:
            parts = or_header(watcher.scored_parts(table), table, **_ADDED_COLUMNS)
            write_labelled(parts, sys.stdout.buffer)


def _load_kernels() -> None:
    """Load the kernels, or compile them, so that the first row need not wait for that."""
    detector = LiveDetector(seed=0)
    for size in _PRACTICE_BATCH_SIZES:
        detector.learn_many(np.random.default_rng(0).normal(size=(size, 2)))
        detector.score_one({0: 0.0, 1: 0.0})


class _StopSignals:
    """Ends the command on a signal: at once, or if signals are held, when they are released."""

    def __init__(self) -> None:
        self._held = False
        self._received: int | None = None

    def receive(self, number: int, _frame: Any = None) -> None:
        self._received = number
        if not self._held:
            self.hold()  # a second signal must not cut the saving short
            unwind(number)

    def hold(self) -> None:
        self._held = True

    def release(self) -> None:
        self._held = False
        if self._received is not None:
            self.receive(self._received)


class _Watcher:
    """Scores and learns the rows of one input."""

    def __init__(self, detector: LiveDetector, arguments: Namespace) -> None:
        self._detector = detector
        self._arguments = arguments
        self._checkpoints = Checkpoints(detector, arguments)
        self._late_rows = LateRows(detector)
        self._bad_rows = BadRows("line")  # replaced once the table says what its unit is
        self._signals = _StopSignals()
        # A row that scores 0 has nothing to blame, and one that is not written needs no blame.
        self._blame_above = 1.0 if arguments.only_outliers else 0.0

    @contextmanager
    def saving_at_the_end(self) -> Iterator[None]:
        """Save the detector and report the bad rows, however the command ends."""
        with handling(self._signals.receive, signal.SIGINT, signal.SIGTERM):
            try:
                yield
            finally:
                self._signals.hold()
                if self._arguments.save and self._detector.n_rows:
                    self._detector.save(self._arguments.save)
                if self._bad_rows.count:
                    note(f"{input_name(self._arguments.file)}: no score for {self._bad_rows}")

    def scored_parts(self, table: Table) -> Iterator[Labelled]:
        """The rows to write, step by step."""
        for rows in self._read(table):
            for start in range(0, rows.batch.size, _ROWS_IN_A_STEP):
                # The caller writes the part during the `yield`. A signal waits for that, so that
                # the output and the saved detector end at the same row.
                self._signals.hold()
                step = rows.part(slice(start, start + _ROWS_IN_A_STEP))
                yield self._labelled(table, step)
                _, weights, times = step.good()
                self._late_rows.add(times, weights)
                self._checkpoints.count(int(step.valid.sum()))
                self._signals.release()
        self._late_rows.finish()

    def _read(self, table: Table) -> Iterator[Portion]:
        """The table's rows, good and bad. Notes about them are printed as they come."""
        arguments = self._arguments
        known_names = self._detector.features.names
        if not table.names:
            return
        # With known features even a bare header goes on, so that the feeder checks its columns.
        if table.is_empty and not known_names:
            return
        self._bad_rows = BadRows(table.unit)
        feeder = feeder_for(self._detector, table, known_names, arguments)
        for rows in feeder.rows(cells=True):
            if not known_names and not self._checkpoints.n_rows:  # these are the very first rows
                table.notes += suspects(table, rows.batch, rows.valid, scaled=True)
            print_new_notes(arguments.file, table)
            self._bad_rows.add(rows)
            yield rows

    def _labelled(self, table: Table, rows: Portion) -> Labelled:
        """Score and learn the rows, and return those to write with their added columns."""
        added = self._score_and_learn(rows)
        if self._arguments.only_outliers:
            written = np.flatnonzero(added["outlier"])
        else:
            written = np.arange(rows.batch.size)
        columns = {
            name: pa.array(added[name], column_type).take(written)
            for name, column_type in _ADDED_COLUMNS.items()
        }
        return Labelled(table, rows.block.only(written), columns)

    def _score_and_learn(self, rows: Portion) -> dict[str, list[Any]]:
        """Score each row, and then learn it. Returns the added columns, with None for a bad row."""
        detector = self._detector
        names = rows.batch.names
        added: dict[str, list[Any]] = {name: [None] * rows.batch.size for name in _ADDED_COLUMNS}
        for position, values in enumerate(dense(rows.batch.matrix).tolist()):
            if not rows.valid[position]:
                detector.n_skipped += 1
                continue
            row = dict(zip(names, values, strict=True))
            score = detector.score_one(row)
            added["score"][position] = score
            added["outlier"][position] = score > 1
            if score > self._blame_above:
                added["blame"][position] = self._most_to_blame(row)
            weight = 1.0 if rows.weights is None else rows.weights[position]
            time = None if rows.times is None else rows.times[position]
            detector.learn_one(row, weight, time)
        return added

    def _most_to_blame(self, row: dict[Hashable, float]) -> str:
        largest_first = self._detector.explain_one(row)
        return str(next(iter(largest_first), ""))
