"""The threshold of an ordered detector. It follows the distances that rows got on arrival.

Its logarithm rises by a step at each row above it, and falls by the share times a step at each
other row. So it settles where that share is above it (Robbins and Monro's rule). Two things are
added, since real streams are not steady.

- Distances fall as the habits grow familiar, faster than those small steps could follow. So the
  threshold is also held below a quantile of the recent distances.
- A run of flags is one event, and says little about the ordinary rows. So only its first flags move
  the threshold. The later ones raise a margin above it, which ends the alarm in time and wears off
  afterwards. A row within the margin is muted: it scores just below 1.
"""

import math
from typing import Any

import numpy as np

from ..._kernels.jit import inner

# So many distances score 0, and the threshold starts at the largest of them.
_WARM_UP_ROWS = 10
_WORTH_OF_AN_EQUAL_ROW = 1 / 8  # a distance of 0 says little of what is usual
# In units. Without a floor, equal rows would be flagged for their rounding.
_LEAST_THRESHOLD = 0.5
_LEAST_SHARE = 1e-6  # stands for a share of 0

# The step is this, over the count of flags that were to be expected so far. Larger steps make the
# share true sooner, but they shake the threshold, which spoils the ranking.
_GAIN = 0.15
_LARGEST_STEP = 0.3
# The count of rows stops here, or an old detector could no longer adapt.
_MOST_ROWS = 100_000

# The recent distances fade with a memory of this share of the rows so far.
_RECENT_SHARE = 1 / 3
# But it is long enough to expect this many flags. The largest of fewer rows is too soon exceeded.
_LEAST_RECENT_FLAGS = 1.0
# The quantile leaves this multiple of the share above it. At 1, its noise would pull the threshold
# down on a steady stream.
_SHARE_ABOVE_THE_CEILING = 0.7
_ROWS_BETWEEN_CEILINGS = 16
# The bins are 2% wide, and reach from the least threshold to about 30,000 times as much.
_BIN_WIDTH = 0.02
_N_BINS = 512

# The first flags of a run. More would let one fault raise the threshold for good, and with fewer,
# the short runs that noise makes would be flagged beyond the share.
_SHORT_RUN = 8
# A young detector with a small share takes long steps. If flags in succession each took one, an
# early fault would raise the threshold tenfold, and hide the next.
_LARGEST_STEP_IN_A_RUN = 0.03
_RUN_DECAY = 0.01  # at each row below the threshold, beside the share
# Each later flag raises the margin by this much, so a fault of twice the threshold is flagged about
# 70 times. That trades false alarms after a harmless change against the time to see a true one.
_MARGIN_STEP = 0.01
# At each row below the threshold. Faster, a stream that keeps changing has more false alarms.
_MARGIN_DECAY = 0.002
_NEGLIGIBLE = 1e-9  # a run or a margin that has decayed to this is over
_MUTED_SCORES = 0.01  # they lie within this of 1, in the order of their distances

ALARM_FIELDS = [
    ("warmth", float),  # the rows of the warm-up, by their worth
    ("n_rows", float),
    ("threshold", float),
    ("run", float),  # a fading count of flags
    ("follows_a_flag", float),  # 1 if the last row was flagged
    ("margin", float),  # the logarithm of a factor on the threshold
    ("counts", float, _N_BINS),  # of the recent distances
]
ALARM = np.dtype(ALARM_FIELDS, align=True)
Alarm = Any  # one such record


@inner
def score_of(alarm: Alarm, distance: float) -> float:
    if alarm.warmth < _WARM_UP_ROWS:
        return 0.0
    ratio: float = distance / max(alarm.threshold, _LEAST_THRESHOLD)
    if 1 < ratio <= math.exp(alarm.margin):
        return 1 - _MUTED_SCORES / ratio
    return ratio


@inner
def adjust(alarm: Alarm, distance: float, share: float) -> None:
    """Learn the distance that a row got on arrival."""
    is_flagged = score_of(alarm, distance) > 1
    alarm.n_rows += 1
    if alarm.warmth < _WARM_UP_ROWS:
        alarm.warmth += 1.0 if distance else _WORTH_OF_AN_EQUAL_ROW
        alarm.threshold = max(alarm.threshold, distance, _LEAST_THRESHOLD)
        return

    share = max(share, _LEAST_SHARE)
    step = min(_GAIN / (share * min(alarm.n_rows, _MOST_ROWS)), _LARGEST_STEP)
    if distance <= alarm.threshold:
        alarm.threshold *= math.exp(-share * step)
        alarm.run = _decayed(alarm.run, _RUN_DECAY + share)
        alarm.margin = _decayed(alarm.margin, _MARGIN_DECAY)
    elif alarm.run < _SHORT_RUN:
        rise = min(step, _LARGEST_STEP_IN_A_RUN) if alarm.follows_a_flag else step
        alarm.threshold *= math.exp((1 - share) * rise)
    elif is_flagged:
        alarm.margin += _MARGIN_STEP
    else:  # if the change is for good, the share is flagged of its rows too
        alarm.margin = max(alarm.margin - share * _MARGIN_STEP, 0.0)
    if is_flagged:
        alarm.run += 1
    alarm.follows_a_flag = 1.0 if is_flagged else 0.0

    height = math.log(max(distance / _LEAST_THRESHOLD, 1.0))
    is_in_range = height < _BIN_WIDTH * (_N_BINS - 1)
    alarm.counts[int(height / _BIN_WIDTH) if is_in_range else _N_BINS - 1] += 1
    if alarm.n_rows % _ROWS_BETWEEN_CEILINGS == 0:
        alarm.threshold = min(alarm.threshold, _ceiling(alarm, share))
    alarm.threshold = max(alarm.threshold, _LEAST_THRESHOLD)


@inner
def _decayed(amount: float, rate: float) -> float:
    if amount < _NEGLIGIBLE:
        return 0.0
    return amount * max(1 - rate, 0.0)


@inner
def _ceiling(alarm: Alarm, share: float) -> float:
    """Fade the recent distances, and return their quantile."""
    memory = min(max(_RECENT_SHARE * alarm.n_rows, _LEAST_RECENT_FLAGS / share), _MOST_ROWS)
    fading = math.exp(-_ROWS_BETWEEN_CEILINGS / memory)
    total = 0.0
    for index in range(_N_BINS):
        alarm.counts[index] *= fading
        total += alarm.counts[index]

    allowed_above = _SHARE_ABOVE_THE_CEILING * share * total
    index = _N_BINS - 1
    while index > 0 and alarm.counts[index] <= allowed_above:
        allowed_above -= alarm.counts[index]
        index -= 1
    if index == _N_BINS - 1:  # the last bin has no upper edge
        return math.inf
    return _LEAST_THRESHOLD * math.exp((index + 1) * _BIN_WIDTH)
