"""How fast an ordered detector forgets, by its count of rows or by the clock."""

import math
from typing import Any

import numpy as np

from ..._kernels.jit import inner
from ..._summary.settings import Settings

# One row never takes more than this part of a half-life, and the rest is made up for by the next
# ones. So the detector keeps its bearings after a quiet spell, and a wrong time does little harm.
_MOST_HALF_LIVES_IN_A_ROW = 1 / 16
_MOST_HALF_LIVES_BEHIND = 10  # by then next to nothing is left to forget

CLOCK_FIELDS = [("n_rows", float), ("last_time", float), ("faded_until", float)]
CLOCK = np.dtype(CLOCK_FIELDS, align=True)
Clock = Any  # one such record


def half_life_of(settings: Settings) -> float:
    """Habits cannot drop single rows, so a window counts as the half-life of the same mean age."""
    if settings.window is not None:
        return settings.window * math.log(2) / 2
    return settings.span


@inner
def advance(clock: Clock, time: float, half_life: float) -> float:
    """The share of its weight that the past keeps at a new row. NaN stands for no new time."""
    if math.isnan(time):
        time = clock.last_time
    if clock.n_rows == 0:
        clock.last_time = time
        clock.faded_until = time
    clock.n_rows += 1
    if half_life == math.inf:
        return 1.0

    # It takes two rows that agree to move the clock far.
    earliest = min(time, clock.last_time) - _MOST_HALF_LIVES_BEHIND * half_life
    latest = max(time, clock.last_time) + half_life
    clock.faded_until = max(earliest, min(clock.faded_until, latest))
    clock.last_time = time

    half_lives = (time - clock.faded_until) / half_life
    half_lives = max(0.0, min(half_lives, _MOST_HALF_LIVES_IN_A_ROW))
    clock.faded_until += half_lives * half_life
    return float(0.5**half_lives)
