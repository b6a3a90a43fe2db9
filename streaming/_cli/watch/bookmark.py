"""Where `watch` stopped. It is saved with the detector, as `docs/format.md` describes."""

from __future__ import annotations

import math
import zlib
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from trimstream.core._seam import LiveDetector, dense

from ..._files import Portion
from .incidents import Incident
from .step import Flag

# So many of the last distinct times are kept. Rows may be out of order by about half as many
# places, and nearly half of these times may be wrong, before a replay misjudges which it has seen.
_N_TIMES = 32


class FirstRow(NamedTuple):
    """What tells one input from another."""

    checksum: int  # of its values
    time: float | None

    @classmethod
    def of(cls, rows: Portion) -> FirstRow:
        values = dense(rows.batch.matrix[:1])[0].astype("<f8")
        # A key that only later rows have is a zero or a gap here, if they share the block.
        checksum = zlib.crc32(values[np.isfinite(values) & (values != 0)].tobytes())
        if rows.times is None or math.isnan(rows.times[0]):
            return cls(checksum, None)
        return cls(checksum, float(rows.times[0]))


@dataclass
class Bookmark:
    n_rows: int  # the number of the last good row
    first_row: FirstRow | None = None  # of the latest input
    last_times: dict[float, int] = field(default_factory=dict)  # each with its count of rows
    incident: Incident | None = None  # one that is going on

    @classmethod
    def of(cls, detector: LiveDetector) -> Bookmark:
        """The saved one, or else as much as the detector itself knows."""
        if detector.bookmark is None:
            bookmark = cls(detector.n_rows)
            if detector.settings.timed and detector.n_rows:
                bookmark.last_times = {float(detector.now): 1}
            return bookmark
        try:
            bookmark = cls._from_document(detector.bookmark)
        except (ValueError, LookupError, TypeError, OverflowError):
            raise ValueError("the file is damaged: its bookmark is malformed") from None
        bookmark.n_rows = max(bookmark.n_rows, detector.n_rows)  # Python may have taught it more.
        return bookmark

    def add_times(self, rows: Portion) -> None:
        if rows.times is None:
            return
        last_times = self.last_times
        for time in rows.times[~np.isnan(rows.times)].tolist():
            last_times[time] = last_times.get(time, 0) + 1
            if len(last_times) > _N_TIMES:
                del last_times[next(iter(last_times))]

    def document(self) -> dict[str, Any]:
        return {
            "n_rows": self.n_rows,
            "first_row": self.first_row,
            "last_times": list(self.last_times.items()),
            "incident": self.incident,
        }

    @classmethod
    def _from_document(cls, document: dict[str, Any]) -> Bookmark:
        bookmark = cls(_count(document["n_rows"]))
        if document["first_row"] is not None:
            checksum, time = document["first_row"]
            bookmark.first_row = FirstRow(_count(checksum), None if time is None else _number(time))
        for time, n_rows in document["last_times"]:
            bookmark.last_times[_number(time)] = _count(n_rows)
        if document["incident"] is not None:
            first, last, peak, n_flags = document["incident"]
            bookmark.incident = Incident(_flag(first), _flag(last), _flag(peak), _count(n_flags))
        return bookmark


def _flag(saved: Any) -> Flag:
    number, place, score, blame = saved
    if not isinstance(place, int | float | str) or not isinstance(blame, str) or not score > 1:
        raise ValueError
    return Flag(_count(number), place, float(score), blame)


def _count(saved: Any) -> int:
    if not isinstance(saved, int) or not 0 <= saved <= np.iinfo(np.int64).max // 2:
        raise ValueError
    return saved


def _number(saved: Any) -> float:
    if not math.isfinite(saved):
        raise ValueError
    return float(saved)
