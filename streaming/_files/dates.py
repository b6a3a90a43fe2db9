"""Dates and times of day as people write them. Each becomes seconds since 1970, or else NaN."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from datetime import datetime
from functools import lru_cache

from trimstream.core._seam import as_seconds, quoted

# The dates that need no option, as `_words` leaves them.
_DATE_PATTERNS = (
    *("%Y %m %d", "%d %m %Y", "%m %d %Y"),
    *("%d %m %y", "%m %d %y", "%y %m %d"),
    *("%Y %b %d", "%d %b %Y", "%b %d %Y", "%d %b %y", "%a %d %b %Y"),
)
_SEPARATOR = re.compile(r"[-/.,\s]+")
_END_OF_A_LONG_WORD = re.compile(r"(?<=[A-Za-z]{3})[A-Za-z]+")

_DATE_AND_CLOCK = re.compile(
    r"""(?P<date>.+?) [T\s,:_]+
    (?P<hour>[0-9]{1,2}) : (?P<minute>[0-5][0-9]) (?: : (?P<second>[0-5][0-9](?:[.,][0-9]+)?) )?
    \s* (?P<half>AM|PM)? \s* (?:Z|UTC|GMT)?
    (?: (?P<sign>[-+]) (?P<zone_hours>[01][0-9]) (?: :? (?P<zone_minutes>[0-5][0-9]) )? )?
    (?:\sUTC)?""",
    re.VERBOSE | re.IGNORECASE,
)
# No time is longer than this, and the search for a clock is slow on a long text.
_MAX_CHARACTERS = 80
# Rows in time order repeat their date, so few of them need the slow `strptime`.
_CACHED_DATES = 4096

_MINUTE = 60
_HOUR = 3600
_HOURS_IN_HALF_A_DAY = 12
_HOURS_IN_A_DAY = 24


def by_pattern(text: str, pattern: str) -> float:
    """The pattern is one of `strptime`, for the date before any usual clock, or for all of it."""
    date, clock = _date_and_clock(text)
    midnight = _midnight(date, pattern)
    if math.isnan(midnight):
        return _exactly(text, pattern)
    return midnight + clock


def by_digits(number: float, pattern: str) -> float:
    """A number such as 20260313, which must have every digit of the pattern."""
    if not number.is_integer():
        return math.nan
    digits = str(int(number))
    try:
        time = datetime.strptime(digits, pattern)
    except ValueError:
        return math.nan
    return as_seconds(time) if time.strftime(pattern) == digits else math.nan


def date_pattern(texts: Iterable[str]) -> str | None:
    """The pattern that reads most of these times, if any does. A tie is refused."""
    dates = Counter(_date_and_clock(text)[0] for text in texts)
    if not dates:
        return None
    fitting: dict[str, list[str]] = {pattern: [] for pattern in _DATE_PATTERNS}
    for date, _ in dates.most_common(_CACHED_DATES):
        for pattern in _DATE_PATTERNS:
            if not math.isnan(_midnight(date, pattern)):
                fitting[pattern].append(date)
    most = max(map(len, fitting.values()))
    if most == 0:
        return None
    best = [pattern for pattern in _DATE_PATTERNS if len(fitting[pattern]) == most]
    example = fitting[best[0]][0]
    separator = _SEPARATOR.findall(example)[0]
    spelt = [pattern.replace(" ", separator) for pattern in best]
    if len(spelt) > 1:
        options = " or ".join(f"--time-format '{pattern}'" for pattern in spelt)
        raise ValueError(f"the date {quoted(example)} can be read in several ways: give {options}")
    return spelt[0]


def _date_and_clock(text: str) -> tuple[str, float]:
    """The date's text, and the seconds from its midnight in UTC. A bare date has 0."""
    match = _DATE_AND_CLOCK.fullmatch(text) if len(text) <= _MAX_CHARACTERS else None
    if match is None:
        return text[:_MAX_CHARACTERS], 0.0
    hour = int(match["hour"])
    if hour > (_HOURS_IN_HALF_A_DAY if match["half"] else _HOURS_IN_A_DAY):
        return match["date"], math.nan
    if match["half"]:
        hour %= _HOURS_IN_HALF_A_DAY
        if match["half"].upper() == "PM":
            hour += _HOURS_IN_HALF_A_DAY
    second = float((match["second"] or "0").replace(",", "."))
    clock = hour * _HOUR + int(match["minute"]) * _MINUTE + second
    zone = int(match["zone_hours"] or 0) * _HOUR + int(match["zone_minutes"] or 0) * _MINUTE
    if match["sign"] == "-":
        zone = -zone
    return match["date"], clock - zone


@lru_cache(_CACHED_DATES)
def _midnight(date: str, pattern: str) -> float:
    return _exactly(_words(date), _words(pattern).replace("%B", "%b"))


def _words(date: str) -> str:
    """With a space for each separator, and three letters for each name of a month or a day."""
    return _SEPARATOR.sub(" ", _END_OF_A_LONG_WORD.sub("", date))


def _exactly(text: str, pattern: str) -> float:
    try:
        return as_seconds(datetime.strptime(text, pattern))
    except (ValueError, OverflowError):
        return math.nan
