"""`trimstream watch`."""

from __future__ import annotations

import signal
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyarrow as pa

from trimstream.core._seam import LiveDetector, dense

from .._files import (
    Feeder,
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
from .files import print_notes, reading, shown
from .learning import Checkpoints, LateRows, started
from .report import BadRows, note

_STEP = 1000  # rows between two writes, and two looks for a signal
_ADDED = {"score": pa.float64(), "outlier": pa.bool_(), "blame": pa.string()}


def watch(arguments: Namespace) -> None:
    """Score each row as it comes, write it out with the feature most to blame, and learn it."""
    path, options = arguments.file, reading_options(arguments)._replace(eager=True)
    check_outputs([path], [arguments.save, "-"])
    check_outputs(filter(None, [arguments.resume]), ["-"])
    watcher = _Watcher(started(LiveDetector, arguments), arguments)
    with watcher.stopping():
        _warm_up()
        with reading(path, options) as table:
            write_labelled(or_header(watcher.parts(table), table, **_ADDED), sys.stdout.buffer)


class _Watcher:
    def __init__(self, detector: LiveDetector, arguments: Namespace) -> None:
        self._detector = detector
        self._arguments = arguments
        self._progress, self._late = Checkpoints(arguments), LateRows(detector)
        self._bad, self._busy, self._signal = BadRows("line"), False, 0

    @contextmanager
    def stopping(self) -> Iterator[None]:
        """Save, however it ends. A signal waits until the rows in hand are learned and written."""
        with handling(self._interrupt, signal.SIGINT, signal.SIGTERM):
            try:
                yield
            finally:
                self._busy = True
                if self._arguments.save and self._detector.n_rows:
                    self._detector.save(self._arguments.save)
                if self._bad.count:
                    note(f"{shown(self._arguments.file)}: no score for {self._bad}")

    def parts(self, table: Table) -> Iterator[Labelled]:
        if not table.names:
            return
        arguments, self._bad = self._arguments, BadRows(table.unit)
        known = self._detector.features.names
        if table.is_empty and not known:
            return
        marks = {"weight": arguments.weight, "time": arguments.time}
        for whole in Feeder(table, known, learning=True, **marks).rows(cells=True):
            if not known and not self._progress.n_rows:
                table.notes += suspects(table, whole.batch, whole.valid, scaled=True)
            print_notes(arguments.file, table)
            self._bad.add(whole)
            self._late.check(whole.good()[2])
            for start in range(0, whole.batch.size, _STEP):
                self._busy = True
                yield self._judged(table, rows := whole.part(slice(start, start + _STEP)))
                self._progress.count(int(rows.valid.sum()), self._detector)
                self._busy = False
                if self._signal:
                    self._interrupt(self._signal)

    def _judged(self, table: Table, rows: Portion) -> Labelled:
        detector, names = self._detector, rows.batch.names
        added: dict[str, list[Any]] = {name: [None] * rows.batch.size for name in _ADDED}
        for row, values in enumerate(dense(rows.batch.matrix).tolist()):
            if not rows.valid[row]:
                detector.n_skipped += 1
                continue
            score = detector.score_one(x := dict(zip(names, values, strict=True)))
            added["score"][row], added["outlier"][row] = score, score > 1
            if score > self._arguments.only_outliers:
                added["blame"][row] = str(next(iter(detector.explain_one(x)), ""))
            weight = 1.0 if rows.weights is None else rows.weights[row]
            detector.learn_one(x, weight, None if rows.times is None else rows.times[row])
        hidden = [
            row
            for row, odd in enumerate(added["outlier"])
            if self._arguments.only_outliers and not odd
        ]
        kept = np.delete(np.arange(rows.batch.size), hidden)
        columns = {name: pa.array(added[name], kind).take(kept) for name, kind in _ADDED.items()}
        return Labelled(table, rows.block.only(kept), columns)

    def _interrupt(self, number: int, _: Any = None) -> None:
        self._signal = number
        if not self._busy:
            self._busy = True
            unwind(number)


def _warm_up() -> None:
    """Load the kernels, or compile them, before the first row waits for that."""
    detector = LiveDetector(seed=0)
    for size in (100, 3000):
        detector.learn_many(np.random.default_rng(0).normal(size=(size, 2)))
        detector.score_one({0: 0.0, 1: 0.0})
