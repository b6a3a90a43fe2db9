"""The loop of `watch`, and what it does at its end."""

import signal
import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import BinaryIO

from trimstream.core._seam import LiveDetector

from ..._files import Portion, Table, or_header, suspects, write_labelled
from ..._signals import handling
from ..inputs import input_name, print_new_notes
from ..learning import Checkpoints, LateRows, feeder_for
from ..live_input import BadRowNotes, is_live
from ..plot_option import save_plot
from .bookmark import Bookmark
from .flood import Flood
from .incident_lines import IncidentLines
from .incidents import Incidents
from .picture import picture
from .replay import Replay
from .step import ADDED_COLUMNS, Step
from .stop_signals import StopSignals
from .timeline import Timeline

# At most this many rows are judged between two writes, and between two looks for a signal. Fewer
# would spend more time on writing, and more would delay the output and the answer to Ctrl-C.
_ROWS_IN_A_STEP = 1000
# The plot of a live input is drawn again after this many seconds. Rows wait while it is drawn.
_REDRAW_SECONDS = 30


class Watcher:
    """Scores and learns the rows of one input."""

    def __init__(self, detector: LiveDetector, arguments: Namespace) -> None:
        self._detector = detector
        self._arguments = arguments
        self._is_live = is_live(arguments.file)
        self._unit = "line"  # replaced once the table says what its places count
        self._signals = StopSignals()
        self._checkpoints = Checkpoints(detector, arguments)
        self._late_rows = LateRows(detector)
        self._bad_rows: BadRowNotes | None = None
        try:
            self._bookmark = Bookmark.of(detector)
        except ValueError as error:
            raise ValueError(f"{arguments.resume}: {error}") from None
        self._replay = Replay(self._bookmark, input_name(arguments.file), arguments.resume)
        self._incidents = Incidents(self._bookmark.incident)
        self._incident_lines: IncidentLines | None = None
        self._flood = Flood(detector, self._bookmark.n_rows)
        self._timeline = Timeline(self._bookmark.n_rows)  # It stays empty without `--plot`.
        self._drawn_at = time.monotonic()
        # A row that scores 0 has nothing to blame, and one that is not written needs no blame.
        self._blame_above = 1.0 if arguments.only_outliers or arguments.incidents else 0.0

    @contextmanager
    def finishing(self) -> Iterator[None]:
        """Save, report and draw, however the command ends, and even if one of those fails."""
        with handling(self._signals.receive, signal.SIGINT, signal.SIGTERM), ExitStack() as end:
            # These run from the last to the first. A reader that is stuck must not hold up saving.
            end.callback(self._finish_reports)
            end.callback(self._draw)
            end.callback(self._save)
            end.callback(self._signals.hold)
            yield

    def write_rows(self, table: Table, stream: BinaryIO) -> None:
        only_outliers = self._arguments.only_outliers
        parts = (step.labelled(table, only_outliers) for step in self._steps(table))
        write_labelled(or_header(parts, table, **ADDED_COLUMNS), stream)

    def write_incidents(self, table: Table, stream: BinaryIO) -> None:
        self._incident_lines = IncidentLines(table, stream, self._is_live, self._incidents.ongoing)
        for _ in self._steps(table):
            pass  # Each step writes the incidents that it closes.
        self._incident_lines.write_header()

    def _steps(self, table: Table) -> Iterator[Step]:
        for rows in self._read(table):
            for start in range(0, rows.batch.size, _ROWS_IN_A_STEP):
                # The caller writes the rows during the `yield`. A signal and a checkpoint wait for
                # that, so that the saved detector is never ahead of the output.
                self._signals.hold()
                step = self._take_step(rows.part(slice(start, start + _ROWS_IN_A_STEP)))
                yield step
                self._checkpoints.count(len(step.scores))
                self._signals.release()
                if self._is_live and time.monotonic() - self._drawn_at >= _REDRAW_SECONDS:
                    self._draw()
        self._late_rows.finish()

    def _read(self, table: Table) -> Iterator[Portion]:
        """The table's new rows, good and bad. Notes about them are printed as they come."""
        arguments = self._arguments
        known_names = self._detector.features.names
        if not table.names:
            return
        # With known features even a bare header goes on, so that the feeder checks its columns.
        if table.is_empty and not known_names:
            return
        self._unit = table.unit
        self._bad_rows = BadRowNotes(arguments.file, table.unit, "score", at_once=True)
        feeder = feeder_for(self._detector, table, known_names, arguments)
        for rows in feeder.rows(cells=True):
            if not known_names and not self._checkpoints.n_rows:  # these are the very first rows
                table.notes += suspects(table, rows.batch, rows.valid, scaled=True)
            print_new_notes(arguments.file, table)
            new_rows = self._replay.new_ones(rows)
            self._bad_rows.add(new_rows)
            yield new_rows
        if not self._replay.n_passed:
            self._bad_rows.check_some_were_good()

    def _take_step(self, rows: Portion) -> Step:
        step = Step.taken(self._detector, rows, self._bookmark.n_rows, self._blame_above)
        flags = step.flags()
        closed = self._incidents.add(flags, step.last_number)
        self._move_bookmark(step)
        if self._arguments.plot:
            self._timeline.add(step, flags, closed)
        if self._incident_lines is not None:
            self._incident_lines.update(closed, self._incidents.ongoing)
        self._flood.add(flags)
        if self._detector.settings.timed:
            _, weights, times = rows.good()
            self._late_rows.add(times, weights)
        return step

    def _move_bookmark(self, step: Step) -> None:
        bookmark = self._bookmark
        bookmark.n_rows = step.last_number
        bookmark.first_row = self._replay.first_row
        bookmark.add_times(step.rows)
        bookmark.incident = self._incidents.ongoing
        self._detector.bookmark = bookmark.document()

    def _save(self) -> None:
        if self._arguments.save and self._detector.n_rows:
            self._detector.save(self._arguments.save)

    def _draw(self) -> None:
        if self._timeline.measures.n_rows:
            figure = picture(self._timeline, self._incidents.ongoing, self._unit)
            save_plot(figure, self._arguments.plot)
        self._drawn_at = time.monotonic()

    def _finish_reports(self) -> None:
        self._replay.finish()
        if self._bad_rows is not None:
            self._bad_rows.finish()
        if self._incident_lines is not None:
            self._incident_lines.finish()
