"""The one reader of a file's times. The first rows settle their form, unless the user has."""

import re
from argparse import ArgumentTypeError
from collections.abc import Callable, Hashable, Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from trimstream.core._seam import Array, all_as_seconds, as_seconds, quoted

from .dates import by_digits, by_pattern, date_pattern
from .numbers import parsed
from .table import Block, Table

_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
# As seconds, this is in the year 5138, and as the next finer unit it is in 1973.
_TOO_MANY_SECONDS = 1e11
_EXCEL = "excel"  # a spreadsheet's days, since the end of 1899
_EXCEL_DAY_OF_1970 = 25_569
_DAY = 86_400

# Numbers with all these digits are hardly ever anything but dates, and are read as such.
_PLAIN_DATES = ("%Y%m%d", "%Y%m%d%H%M", "%Y%m%d%H%M%S")
# These could as well be seconds, since a run began or since 1970.
_DOUBTFUL_DATES = (_EXCEL, "%Y%m%d%H", "%Y%m", "%y%m%d", "%Y%j", "%Y")
# Numbers look like dates if this share of them falls in these years. It allows a few wrong rows.
_MIN_SHARE_OF_DATES = 0.9
_EARLIEST_PLAIN = as_seconds("1800-01-01")
_EARLIEST_DOUBTFUL = as_seconds("1970-01-01")
_LATEST = as_seconds("2100-01-01")
# That is judged by about this many numbers from all over a block, since `strptime` is slow.
_SAMPLED_NUMBERS = 200

# Spreadsheets and pandas give a bare date this time of day.
_MIDNIGHT = r"[ T]00:00:00(?:\.0+)?$"


def time_format(text: str) -> str:
    """The argument of `--time-format`, checked."""
    if text == "%s":  # as for the `date` command
        return "s"
    if text in (*_PER_SECOND, _EXCEL):
        return text
    fault = f"{text!r} is none of s, ms, us, ns and excel, nor a pattern such as %d/%m/%Y"
    if "%" not in text:
        raise ArgumentTypeError(fault)
    try:
        datetime.strptime(datetime.now(UTC).strftime(text), text)
    except (ValueError, re.error):
        raise ArgumentTypeError(fault) from None
    return text


class TimeReader:
    """Reads the times that one column holds, or several together, such as a date and a clock.

    `form` is the argument of `--time-format`. `span` is the model's window or half-life in
    seconds, if it has one.
    """

    def __init__(
        self, table: Table, columns: Sequence[Hashable], form: str | None, span: float | None
    ) -> None:
        self._table = table
        self._columns = columns
        self._given_form = form
        self._span = span
        # Each of these is settled by the first block that has times of its kind.
        self._number_form: str | None = None
        self._date_pattern: str | None = None
        self._has_read_a_time = False

    def seconds(self, block: Block) -> Array:
        """Seconds since 1970, with NaN for whatever is not a time."""
        cells = block.column(self._columns[0])
        if len(self._columns) == 1 and _has_typed_dates(cells):
            return all_as_seconds(cells.to_numpy(), len(cells))
        texts = self._texts(block)
        if self._given_form is None:
            seconds = self._in_any_form(texts)
        elif "%" in self._given_form:
            form = self._given_form
            seconds = np.array([by_pattern(text, form) for text in texts.to_pylist()])
        else:
            seconds = _in_form(self._numbers(texts), self._given_form)
        return all_as_seconds(seconds, len(texts))

    def fault(self, block: Block, row: int) -> str:
        """Why this row has no time."""
        [text] = self._texts(block.only(np.array([row]))).to_pylist()
        if not text:
            return "its time is missing"
        if self._given_form is not None:
            return f"its time {quoted(text)} does not fit --time-format {self._given_form}"
        return f"its time {quoted(text)} cannot be read: see --time-format"

    def as_written(self, block: Block) -> list[Any]:
        """Each row's time as the file has it. It is text, unless JSON has a number."""
        if block.records is not None and len(self._columns) == 1:
            return list(block.column(self._columns[0]))
        return list(self._texts(block).to_pylist())

    def _texts(self, block: Block) -> pa.ChunkedArray:
        """Each row's cells with a space between them, or nothing if one of them is empty."""
        first, *others = (_as_texts(block.column(name)) for name in self._columns)
        if others:
            date = pc.replace_substring_regex(first, _MIDNIGHT, "")
            first = pc.binary_join_element_wise(date, *others, " ")
        return first.fill_null("")

    def _numbers(self, texts: pa.ChunkedArray) -> Array:
        """With NaN for any other text. A program's times may have a point among decimal commas."""
        numbers = parsed(texts, self._table.decimal).to_numpy()
        if np.isinf(numbers).any():
            other_mark = "," if self._table.decimal == "." else "."
            numbers = np.where(np.isinf(numbers), parsed(texts, other_mark).to_numpy(), numbers)
        return np.where(np.isinf(numbers), np.nan, numbers)

    def _in_any_form(self, texts: pa.ChunkedArray) -> Array:
        """ISO 8601 is always read, and so are numbers and other dates once their form is known."""
        numbers = self._numbers(texts)
        is_number = ~np.isnan(numbers)
        seconds = np.full(len(texts), np.nan)
        seconds[~is_number] = list(map(as_seconds, texts.filter(~is_number).to_pylist()))
        is_other = np.isnan(seconds) & ~is_number
        others = texts.filter(is_other).to_pylist()

        if self._number_form is None and is_number.any():
            self._number_form = self._settled(self._form_of, numbers[is_number], len(texts))
        if self._number_form is not None:
            seconds[is_number] = _in_form(numbers[is_number], self._number_form)

        if self._date_pattern is None and others:
            self._date_pattern = self._settled(self._pattern_of, others, len(texts))
        if self._date_pattern is not None:
            seconds[is_other] = [by_pattern(text, self._date_pattern) for text in others]

        if not np.isnan(seconds).all():
            self._has_read_a_time = True
        return seconds

    def _settled(self, find: Callable[[Any], str | None], cells: Any, n_rows: int) -> str | None:
        """The form of these cells. Doubt about strays among good times costs only their rows."""
        try:
            return find(cells)
        except ValueError:
            if self._has_read_a_time or 2 * len(cells) < n_rows:
                return None
            raise

    def _pattern_of(self, texts: list[str]) -> str | None:
        pattern = date_pattern(texts)
        if pattern is not None and not pattern.startswith("%Y") and "%m" in pattern:
            self._table.notes.append(f"the dates are read as {pattern}; see --time-format")
        return pattern

    def _form_of(self, numbers: Array) -> str:
        """What these numbers count, or which digits of a date they are."""
        sample = np.floor(numbers[:: len(numbers) // _SAMPLED_NUMBERS + 1])
        example = np.format_float_positional(numbers[0], trim="-")
        for form in _PLAIN_DATES:
            if _look_like_dates(sample, form, _EARLIEST_PLAIN):
                self._table.notes.append(
                    f"times such as {example} are read as {form}; --time-format s reads seconds"
                )
                return form
        for form in _DOUBTFUL_DATES:
            if _look_like_dates(sample, form, _EARLIEST_DOUBTFUL):
                self._doubt_seconds(numbers, form, example)
                return "s"
        size = np.quantile(np.abs(sample), 0.5, method="lower")  # A mean of two could overflow.
        units = (unit for unit, count in _PER_SECOND.items() if size < _TOO_MANY_SECONDS * count)
        unit = next(units, "s")  # What is too large for all of them is no time.
        if unit != "s":
            self._table.notes.append(
                f"times such as {example} are read as {unit} since 1970; see --time-format"
            )
        return unit

    def _doubt_seconds(self, numbers: Array, form: str, example: str) -> None:
        """Refuse numbers that would make sense as dates of this form, and otherwise give a note.

        They make no sense as dates if each row would then be forgotten before the next.
        """
        dates = _in_form(np.unique(numbers), form)
        steps = np.diff(dates[~np.isnan(dates)])
        if self._span is not None and len(steps) and np.median(steps) <= self._span:
            raise ValueError(
                f"times such as {example} could be dates or seconds: "
                f"give --time-format {form} or --time-format s"
            )
        self._table.notes.append(
            f"times such as {example} are read as seconds; if they are dates, "
            f"give --time-format {form}"
        )


def _has_typed_dates(cells: list[Any] | pa.ChunkedArray) -> bool:
    if isinstance(cells, list):
        return False
    return bool(pa.types.is_timestamp(cells.type) or pa.types.is_date(cells.type))


def _as_texts(cells: list[Any] | pa.ChunkedArray) -> pa.ChunkedArray:
    """Without their padding, and with null for an empty cell."""
    if isinstance(cells, list):
        # JSON allows half a character, which Arrow refuses.
        encoded = [b"" if cell is None else str(cell).encode(errors="replace") for cell in cells]
        cells = pa.chunked_array([encoded], pa.binary())
    try:
        texts = pc.utf8_trim_whitespace(cells.cast(pa.string()))
    except pa.ArrowException:
        raise ValueError(f"the column of --time holds {cells.type}, not times") from None
    return pc.if_else(pc.equal(texts, ""), None, texts)


def _in_form(numbers: Array, form: str) -> Array:
    """The seconds that these numbers stand for."""
    if form in _PER_SECOND:
        return numbers / _PER_SECOND[form]
    if form == _EXCEL:
        # So many days are too many for a time, but must not overflow.
        days = numbers.clip(-_TOO_MANY_SECONDS, _TOO_MANY_SECONDS)
        return np.asarray((days - _EXCEL_DAY_OF_1970) * _DAY)
    distinct, places = np.unique(numbers, return_inverse=True)
    return np.array([by_digits(number, form) for number in distinct.tolist()])[places]


def _look_like_dates(numbers: Array, form: str, earliest: float) -> bool:
    seconds = _in_form(numbers, form)
    are_dates = (seconds >= earliest) & (seconds < _LATEST)
    return bool(are_dates.mean() >= _MIN_SHARE_OF_DATES)
