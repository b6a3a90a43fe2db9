"""What counts as a time, and how it becomes seconds since 1970."""

import math
from collections.abc import Hashable
from contextlib import suppress
from datetime import UTC, date, datetime
from typing import Any

import numpy as np

from .._kernels.jit import Array
from .messages import quoted
from .values import BadRowError, as_float, as_floats

# Times lie within this many seconds of 1970, which is some 30,000 years. A present-day count of
# milliseconds is larger, so it is refused and not misread.
LATEST = 1e12


def as_seconds(time: Any) -> float:
    """From a date, ISO 8601 text or a number of seconds. Anything else gives NaN.

    A time without a zone is in UTC.
    """
    if isinstance(time, str) and not time.isdigit():  # digits alone could be a date or seconds
        with suppress(ValueError):
            time = datetime.fromisoformat(time)
    if isinstance(time, datetime):
        if time != time:  # only pandas' NaT differs from itself
            return math.nan
        if time.tzinfo is None:
            time = time.replace(tzinfo=UTC)
        return datetime.timestamp(time)
    if isinstance(time, date | np.datetime64):
        return float(all_as_seconds(np.datetime64(time), 1)[0])
    seconds = as_float(time)
    return seconds if abs(seconds) < LATEST else math.nan


def all_as_seconds(times: Any, n_rows: int) -> Array:
    """The seconds of each row, with NaN for a bad time. A single time serves every row."""
    values = np.asarray(times)
    if values.shape not in ((), (n_rows,)):
        raise ValueError(f"expected {n_rows} times, one for each row, not shape {values.shape}")
    if values.dtype.kind == "M":  # numpy's datetimes
        since_1970 = values.astype("datetime64[us]") - np.datetime64(0, "us")
        seconds = since_1970 / np.timedelta64(1, "s")
    elif values.dtype.kind in "OU":  # Python's objects, or text
        seconds = np.array([as_seconds(time) for time in values.flat])
    else:
        seconds = as_floats(values.reshape(-1)).astype(np.float64)
    seconds = np.where(np.abs(seconds) < LATEST, seconds, np.nan)
    return np.broadcast_to(seconds, n_rows)


def check_time(time: Any, timed: bool, key: Hashable | None = None) -> None:
    """A time must be given if the model forgets by the clock, which `timed` says, and only then.

    `key` is where the model looks for it in a row, if anywhere.
    """
    if timed and time is None and key is not None:
        raise BadRowError(f"t is missing: there is no time under {quoted(key)}, which time= names")
    if timed and time is None:
        raise BadRowError(
            "t is missing, and a half_life or window that is a timedelta needs it; a river "
            "pipeline drops t, so there put the time in each row, and name its key with time="
        )
    if time is not None and not timed:
        raise ValueError("t has no effect unless half_life or window is a timedelta")


def checked_time(time: Any, timed: bool, key: Hashable | None = None) -> float:
    """The seconds of one row. A bad time raises."""
    check_time(time, timed, key)
    seconds = as_seconds(time)
    if math.isnan(seconds):
        raise BadRowError(_time_fault(time))
    return seconds


def checked_times(times: Any, n_rows: int) -> Array:
    """The seconds of each row. The first bad time raises."""
    seconds = all_as_seconds(times, n_rows)
    bad_rows = np.flatnonzero(np.isnan(seconds))
    if len(bad_rows):
        row = bad_rows[0]
        time = np.broadcast_to(times, n_rows)[row]
        raise BadRowError(f"row {row}: {_time_fault(time)}")
    return seconds


def _time_fault(time: Any) -> str:
    return f"t is {quoted(time)}, not a datetime, ISO 8601 text, or seconds (not ms) since 1970"
