"""Splits delimited text into records, so that a stray quote costs no more than its own line."""

import csv
import re
from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

from .pieces import MAX_LINE, last_line_end

csv.field_size_limit(max(csv.field_size_limit(), 4 * MAX_LINE))

_INSIDE = '(?:[^"]++|"")*+'


class Record(NamedTuple):
    first_line: int  # counted from 0
    n_lines: int
    cells: list[str]
    unclosed: bool = False  # it opens a quote that nothing closes


def records(lines: list[str], delimiter: str) -> Iterator[Record]:
    """The records that are not blank."""
    # A carriage return inside a line is not a line break here, but the csv module fails on it.
    ends = " \r\n" if delimiter == " " else "\r\n"
    lines = [*(line.rstrip(ends).replace("\r", " ") + "\n" for line in lines), "\n"]
    start = 0
    while start < len(lines):
        reader = _reader((lines[line] for line in range(start, len(lines))), delimiter)
        offset = start
        for cells in reader:
            first, start = start, offset + reader.line_num
            if start - first > 1 and not _well_quoted(delimiter)("".join(lines[first:start])):
                yield Record(first, 1, next(_reader([lines[first][:-1]], delimiter)), True)
                start = first + 1
                break
            if any(map(str.strip, cells)):
                yield Record(first, start - first, cells)


def last_record_end(data: bytes, delimiter: str) -> int:
    """Where the last line ends that is not inside a quoted cell."""
    end = last_line_end(data)
    while b'"' in data and (closed := _closed(delimiter)(data, 0, end).end()) < end:
        end = data.rfind(b"\n", 0, closed) + 1
    return end


def _reader(lines: Any, delimiter: str) -> Any:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


@cache
def _well_quoted(delimiter: str) -> Any:
    mark = re.escape(delimiter)
    cell = rf'(?: *+"{_INSIDE}" *| *+(?!")[^{mark}\n]*+)'
    return re.compile(rf"{cell}(?:{mark}{cell})*\n").fullmatch


@cache
def _closed(delimiter: str) -> Any:
    """Runs up to the first quote that opens a cell and has no other quote after it."""
    mark = re.escape(delimiter)
    quoted = rf'(?<![^{mark}\n])"{_INSIDE}"(?= *[{mark}\r\n])'
    stray = rf'"(?={_INSIDE}")|(?<=[^{mark}\n])"'
    return re.compile(rf'(?:[^"]++|{quoted}|{stray})*+'.encode()).match
