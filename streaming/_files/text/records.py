"""Splits delimited text into records, so that a stray quote costs no more than its own line."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cache
from typing import Any, NamedTuple

from ..numbers import is_number, without_unit
from .passages import MAX_LINE, last_line_end

# The csv module refuses long cells. A quote that is never closed makes one cell of a whole
# passage, which is a fresh read and what was held back from the last, so this leaves room to spare.
_MAX_CELL = 4 * MAX_LINE
csv.field_size_limit(max(csv.field_size_limit(), _MAX_CELL))

# The usual width is a vote among about this many records. That outnumbers titles and broken rows,
# and is cheap enough to repeat for each delimiter that is tried.
_VOTING_RECORDS = 200

# A spreadsheet's errors, such as #REF!, #DIV/0! and #N/A, start with "#" but are not comments.
_SPREADSHEET_ERROR = r"#[A-Z]+(?:/[A0])?[!?]|#N/A"
# The start of a comment, or of the fence around a block of code.
COMMENT = re.compile(rf"(?!{_SPREADSHEET_ERROR})(?:#|//|```)")

# What stands between a cell's quotes. The repeats are possessive, so that it never backtracks.
_INSIDE_QUOTES = '(?:[^"]++|"")*+'


class Record(NamedTuple):
    """The cells of one line, or of several if a quoted cell holds line breaks."""

    first_line: int  # counted from 0
    n_lines: int
    cells: list[str]
    unclosed: bool = False  # it opens a quote that nothing closes

    @property
    def end_line(self) -> int:
        """The line just after it."""
        return self.first_line + self.n_lines


def records(lines: list[str], delimiter: str, keep_empty_rows: bool = False) -> Iterator[Record]:
    """The records that are not blank. With `keep_empty_rows`, a line of bare delimiters is one."""
    lines = _with_plain_ends(lines, delimiter)
    # With a line to run into, a quote that the last line leaves open is noticed as any other is.
    lines.append("\n")
    position = 0
    while position < len(lines):
        reader_start = position
        reader = _reader((lines[line] for line in range(reader_start, len(lines))), delimiter)
        for cells in reader:
            first_line = position
            position = reader_start + reader.line_num
            n_lines = position - first_line
            if n_lines > 1 and not _is_well_quoted(lines[first_line:position], delimiter):
                # A stray quote has swallowed lines. A new reader starts at the second of them.
                cells = next(_reader([lines[first_line].removesuffix("\n")], delimiter))
                yield Record(first_line, 1, cells, unclosed=True)
                position = first_line + 1
                break
            if any(map(str.strip, cells)) or (keep_empty_rows and len(cells) > 1):
                yield Record(first_line, n_lines, cells)


def last_record_end(data: bytes, delimiter: str) -> int:
    """Where the last line ends that is not inside a quoted cell."""
    end = last_line_end(data)
    if b'"' not in data:
        return end
    while True:
        match = _up_to_open_quote(delimiter).match(data, 0, end)
        assert match is not None  # It also matches no bytes at all.
        if match.end() == end:
            return end
        end = data.rfind(b"\n", 0, match.end()) + 1


def usual_width(head: list[Record]) -> int:
    """The width of most records that hold a number; of two that tie, the greater."""
    stride = len(head) // _VOTING_RECORDS + 1
    sample = head[::stride]
    with_numbers = [record for record in sample if has_number(record)]
    votes = Counter(len(record.cells) for record in with_numbers or sample)
    return max(votes, key=lambda width: (votes[width], width))


def has_number(record: Record) -> bool:
    return any(is_number(without_unit(cell.strip())) for cell in record.cells)


def _with_plain_ends(lines: list[str], delimiter: str) -> list[str]:
    # Where spaces delimit, those at the end of a line would add an empty cell.
    ends = " \r\n" if delimiter == " " else "\r\n"
    # A carriage return inside a line is not a line break here, but the csv module fails on it.
    return [line.rstrip(ends).replace("\r", " ") + "\n" for line in lines]


def _reader(lines: Iterable[str], delimiter: str) -> Any:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _is_well_quoted(lines: list[str], delimiter: str) -> bool:
    return _well_quoted_record(delimiter).fullmatch("".join(lines)) is not None


@cache
def _well_quoted_record(delimiter: str) -> re.Pattern[str]:
    """Matches a record in which each cell that starts with a quote also ends with one."""
    mark = re.escape(delimiter)
    quoted_cell = rf' *+"{_INSIDE_QUOTES}" *'
    bare_cell = rf' *+(?!")[^{mark}\n]*+'
    cell = f"(?:{quoted_cell}|{bare_cell})"
    return re.compile(rf"{cell}(?:{mark}{cell})*\n")


@cache
def _up_to_open_quote(delimiter: str) -> re.Pattern[bytes]:
    """Matches up to the first quote that opens a cell and has no other quote after it."""
    mark = re.escape(delimiter)
    no_quotes = '[^"]++'
    quoted_cell = rf'(?<![^{mark}\n])"{_INSIDE_QUOTES}"(?= *[{mark}\r\n])'
    badly_closed_quote = rf'"(?={_INSIDE_QUOTES}")'
    quote_within_cell = rf'(?<=[^{mark}\n])"'
    pattern = f"(?:{no_quotes}|{quoted_cell}|{badly_closed_quote}|{quote_within_cell})*+"
    return re.compile(pattern.encode())
