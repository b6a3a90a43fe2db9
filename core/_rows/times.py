"""What counts as a time, and how it becomes seconds since 1970."""

import math
from datetime import UTC, date, datetime
from typing import Any

import numpy as np

from .._kernels.jit import Array
from .messages import quoted
from .values import BadRowError, as_float, as_floats

LATEST = 1e12  # some 30,000 years, so a count of milliseconds is refused and not misread


def as_seconds(time: Any) -> float:
    """A time without a zone is in UTC, and a number is in seconds. Anything else gives NaN."""
    if isinstance(time, datetime):
        if time != time:  # pandas' NaT
            return math.nan
        return datetime.timestamp(time if time.tzinfo else time.replace(tzinfo=UTC))
    if isinstance(time, date | np.datetime64):
        return float(all_as_seconds(np.datetime64(time), 1)[0])
    return seconds if abs(seconds := as_float(time)) < LATEST else math.nan


def all_as_seconds(times: Any, n_rows: int) -> Array:
    """One time for each row. A single one serves every row."""
    values = np.asarray(times)
    if values.shape not in ((), (n_rows,)):
        raise ValueError(f"expected {n_rows} times, one for each row, not shape {values.shape}")
    if values.dtype.kind == "M":
        seconds = (values.astype("M8[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "s")
    elif values.dtype.kind == "O":
        seconds = np.array([as_seconds(time) for time in values.flat])
    else:
        seconds = as_floats(values.reshape(-1)).astype(np.float64)
    return np.broadcast_to(np.where(np.abs(seconds) < LATEST, seconds, np.nan), n_rows)


def time_fault(time: Any) -> str:
    return f"t is {quoted(time)}, not a datetime or seconds (not ms) since 1970"


def check_time(time: Any, timed: bool) -> None:
    if timed and time is None:
        raise BadRowError("t is missing, and a half_life or window that is a timedelta needs it")
    if time is not None and not timed:
        raise ValueError("t has no effect unless half_life or window is a timedelta")


def checked_time(time: Any, timed: bool) -> float:
    check_time(time, timed)
    if math.isnan(seconds := as_seconds(time)):
        raise BadRowError(time_fault(time))
    return seconds
