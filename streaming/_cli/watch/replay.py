"""An input that begins with rows which the resumed detector has had already."""

import math
import statistics
from collections import Counter

import numpy as np

from trimstream.core._seam import N_VOTERS, Array

from ..._files import Portion
from ..notes import note
from .bookmark import Bookmark, FirstRow


class Replay:
    """With times, it passes such rows over. Without them it can only give a note.

    A row was seen if it is dated before the middle one of the bookmark's last times, or has one of
    them that is not used up. So a few times may be wrong, out of order or equal. The replay is over
    once more new rows have come in succession than wrong times could explain. From then on, a late
    row or a clock that is set back hides nothing.
    """

    def __init__(self, bookmark: Bookmark, input_name: str, detector_name: str | None) -> None:
        self.n_passed = 0
        self.first_row: FirstRow | None = None  # of this input
        self._input_name = input_name
        self._detector_name = detector_name
        self._earlier_first_row = bookmark.first_row
        self._unmet = Counter(bookmark.last_times)
        self._is_on = bool(bookmark.last_times)
        self._seen_before = statistics.median_low(bookmark.last_times or [-math.inf])
        self._n_new_in_succession = 0

    def new_ones(self, rows: Portion) -> Portion:
        """The next rows of the input, without those that were seen."""
        if not rows.batch.size:
            return rows
        if self.first_row is None:
            self.first_row = FirstRow.of(rows)
            self._begin(self.first_row, has_times=rows.times is not None)
        if not self._is_on or rows.times is None:
            return rows
        return rows.part(np.flatnonzero(~self._were_seen(rows.times)))

    def finish(self) -> None:
        if self._is_on and self.n_passed:
            self._note(f"rows passed over: {self.n_passed:,}")
        self._is_on = False

    def _begin(self, first_row: FirstRow, has_times: bool) -> None:
        """Decide by its first row whether this input can be a replay."""
        earlier = self._earlier_first_row
        if not has_times or not self._is_on:
            self._is_on = False
            if earlier is not None and first_row.checksum == earlier.checksum:
                self._note(
                    f"it starts as the last input of {self._detector_name} did, so old rows may be "
                    "learned and written again; they are passed over only if both runs have --time"
                )
        elif first_row == earlier or first_row.time is None:
            return
        elif first_row.time >= max(self._unmet):  # Rows that share the last time are new, then.
            self._is_on = False
        elif earlier is not None and first_row.time == earlier.time:
            self._is_on = False
            self._note(
                f"it starts when the last input of {self._detector_name} did, but with other "
                "values, so it is taken for another log and no row is passed over"
            )

    def _were_seen(self, times: Array) -> Array:
        were_seen = np.zeros(len(times), bool)
        for position, time in enumerate(times.tolist()):
            if self._was_seen(time):
                were_seen[position] = True
                self._count_passed()
            elif not math.isnan(time):
                self._n_new_in_succession += 1
            if self._n_new_in_succession > N_VOTERS:
                self.finish()
                break
        return were_seen

    def _was_seen(self, time: float) -> bool:
        if math.isnan(time):  # A row without a time goes with its neighbours.
            is_among_old_rows = self.n_passed > 0 and self._n_new_in_succession == 0
            return is_among_old_rows and self._unmet.total() > 0
        if self._unmet[time] > 0:
            self._unmet[time] -= 1
            return True
        return time < self._seen_before

    def _count_passed(self) -> None:
        if not self.n_passed:
            self._note(f"passing over its first rows, which {self._detector_name} has had")
        self.n_passed += 1
        self._n_new_in_succession = 0

    def _note(self, text: str) -> None:
        note(f"{self._input_name}: {text}")
