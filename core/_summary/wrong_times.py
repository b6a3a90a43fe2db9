"""A row that is dated far ahead would make every other row forgotten. Its followers expose it.

When such a row comes, it looks just like the first one after a quiet spell, and so it is believed.
But after a quiet spell the next rows stay with it. If they go back instead, its time was wrong, and
it takes theirs. Rows wait in the buffer until that is settled, so nothing is lost meanwhile.
"""

from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._kernels.jit import Array

# So many later rows vote on a time, by their median. So up to three wrong times in a row are
# mended. More voters would mend longer runs, but the model would stay wrong for longer.
N_VOTERS = 5
# A wrong time leads the voters by this many times their own spread. Without that, the first rows
# of a shuffled table would pass for wrong.
_LEAD_OVER_SPREAD = 10


class Correction(NamedTuple):
    """In seconds since 1970."""

    wrong: float
    right: float

    def __str__(self) -> str:
        return (
            f"a row was dated {_shown(self.wrong)}, far ahead of the rows before and after it; "
            f"it now counts as of {_shown(self.right)}"
        )


def mended(times: Array, now: float, span: float) -> tuple[Array, Correction | None]:
    """The times with the wrong ones set right, and the last correction, if there was any.

    `now` is the latest time before these, and `span` is the half-life or the window. The last
    `N_VOTERS` times only vote.
    """
    if len(times) <= N_VOTERS or (np.maximum.accumulate(times) - times).max() <= span:
        return times, None
    voters = np.sort(sliding_window_view(times[1:], N_VOTERS), axis=1)
    votes = voters[:, N_VOTERS // 2]
    leads = times[:-N_VOTERS] - votes
    spreads = votes - voters[:, 0]
    suspects = np.flatnonzero(leads > np.maximum(span, _LEAD_OVER_SPREAD * spreads))

    times = times.copy()
    correction = None
    start = 0
    for position in suspects.tolist():
        now = times[start:position].max(initial=now)
        start = position
        if times[position] > now + span:  # or else the voters are merely late
            correction = Correction(float(times[position]), float(votes[position]))
            times[position] = correction.right
    return times, correction


def _shown(seconds: float) -> str:
    try:
        time = datetime.fromtimestamp(0, UTC) + timedelta(seconds=round(seconds))
    except OverflowError:  # past the year 9999
        return f"{seconds:g} seconds after 1970"
    return f"{time:%Y-%m-%d %H:%M:%S}"
