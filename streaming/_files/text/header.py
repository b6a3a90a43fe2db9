"""Finds the header of delimited text, among any titles above it and units below it."""

import re
from collections.abc import Hashable
from itertools import pairwise
from typing import NamedTuple

from ..numbers import is_gap, is_number, is_text
from ..table import distinct
from .records import COMMENT, Record

Column = tuple[str, ...]

# The header must be among this many records. It leaves room for an instrument's long preamble,
# and keeps a line of text deep among the rows from being taken for the header.
OPENING_RECORDS = 100

# A cell such as "(kg)", "[s]", "°C" or "m/s".
_UNIT = re.compile(r"[(\[].*|.*[°%µ/].*")
# A unit has at most a lone digit, as "m2" does. A date or a code has more, or starts with one.
_DATE_OR_CODE = re.compile("[0-9]{2}|^[0-9]")

# A whole number that could name a column. Longer ones are more likely to be ids or times.
_NUMBER_AS_NAME = re.compile("[0-9]{1,5}")
_YEAR = re.compile("(19|20)[0-9]{2}")
_YEARS = range(1900, 2100)
_INTEGER = re.compile("-?[0-9]+")
# Such names are compared with this many rows, which is enough that a few odd ones do not decide.
_COMPARED_ROWS = 50


class Heading(NamedTuple):
    """What stands above the rows."""

    names: list[Hashable]  # of the columns
    n_lines: int  # of the title, the header and the units together
    unnamed: tuple[int, ...] = ()  # the positions of the columns that a header skips


class _Candidate(NamedTuple):
    """A record above the rows, which may be their header."""

    record: Record
    doubtful: bool  # whether it has as many numbers as texts above the numeric columns


def read_heading(
    opening: list[Record],
    body: list[list[str]],
    columns: list[Column],
    width: int,
    numeric: list[int],
    has_header: bool | None,
    notes: list[str],
) -> Heading:
    """Name the columns, and count the lines before the first row.

    `opening` has the first records. `body` and `columns` are a sample of the rows, which have
    `width` cells and hold numbers at the positions `numeric`. `has_header` is what the user said,
    or None.
    """
    header = None
    if has_header is not False:
        header = _find_header(opening, body, width, numeric, bool(has_header), notes)
    if header is None:
        notes.append("no header, so the columns are 0, 1, 2, ...; --header says otherwise")
        return Heading(list(range(len(columns))), _n_title_lines(opening, len(columns)))

    cells = _cell_for_each_column(header, columns)
    names = distinct(cell or f"column {position}" for position, cell in enumerate(cells))
    n_lines = header.end_line
    below = next((record for record in opening if record.first_line > header.first_line), None)
    if below is not None and holds_units(below.cells):
        notes.append(f"line {below.first_line + 1} is passed over, as it holds units")
        n_lines = below.end_line
    unnamed = tuple(position for position, cell in enumerate(cells) if not cell)
    return Heading(list(names), n_lines, unnamed)


def _find_header(
    opening: list[Record],
    body: list[list[str]],
    width: int,
    numeric: list[int],
    promised: bool,
    notes: list[str],
) -> Record | None:
    """The first of the fullest records that have text above the numbers.

    `promised` is whether the user said that there is a header.
    """
    candidates, first_row = _above_first_row(opening, width, numeric)
    candidates = _without_titles(candidates, width)
    if candidates:
        best = max(candidates, key=lambda candidate: _fullness(candidate.record, width))
        if best.doubtful and not promised:
            line = best.record.first_line + 1
            raise ValueError(
                f"line {line} could be a header or a row: give --header or --no-header"
            )
        return best.record
    if promised:
        return first_row
    if _counts_up(first_row.cells, body):
        line = first_row.first_line + 1
        notes.append(f"line {line} is read as a header; --no-header makes it a row")
        return first_row
    return None


def _above_first_row(
    opening: list[Record], width: int, numeric: list[int]
) -> tuple[list[_Candidate], Record]:
    """The records of text before the first row of numbers, and that row, or the last record."""
    candidates: list[_Candidate] = []
    for record in opening:
        cells = [record.cells[position] for position in numeric if position < len(record.cells)]
        n_numbers = len([cell for cell in cells if is_number(cell)])
        if n_numbers:  # Beside a number, a word such as "MM" is a gap and not a name.
            cells = [cell for cell in cells if not is_gap(cell)]
        n_texts = len([cell for cell in cells if is_text(cell)])
        mostly_numbers = n_numbers > n_texts and 2 * n_numbers >= len(numeric)
        if mostly_numbers and len(record.cells) == width:
            return candidates, record
        mostly_text = n_texts > 0 and n_texts >= n_numbers
        if mostly_text or not numeric:
            doubtful = n_numbers > 0 and n_numbers == n_texts
            candidates.append(_Candidate(record, doubtful))
    return candidates, opening[-1]


def _without_titles(candidates: list[_Candidate], width: int) -> list[_Candidate]:
    """Drop the records that fill under half of the columns, and the titles that fill more."""
    full = [candidate for candidate in candidates if 2 * _n_filled(candidate.record) >= width]
    while len(full) > 1:
        upper, lower = full[:2]
        if lower.doubtful or not _is_title(upper.record, lower.record):
            break
        del full[0]
    return full


def _is_title(upper: Record, lower: Record) -> bool:
    """Whether the upper of two full lines of text is a title, not a header over units."""
    lower_has_unit = any(map(_UNIT.fullmatch, lower.cells))
    lower_has_gap = not all(lower.cells[1:])
    if lower_has_unit or lower_has_gap:
        return False
    stands_apart = lower.first_line > upper.end_line
    is_wordier = _has_phrase(upper) and not _has_phrase(lower)
    is_label = upper.cells[0].endswith(":")  # as in "Station:,Oslo"
    return stands_apart or is_wordier or is_label


def _has_phrase(record: Record) -> bool:
    return any(" " in cell for cell in record.cells)


def _n_filled(record: Record) -> int:
    return len(record.cells) - record.cells.count("")


def _fullness(record: Record, width: int) -> tuple[bool, int]:
    """A key to rank headers by: whether it has the rows' width, and then its count of names."""
    return len(record.cells) == width, min(_n_filled(record), width)


def _counts_up(cells: list[str], body: list[list[str]]) -> bool:
    """Whether these are names such as 0, 1, 2 or 2024, 2025, unlike the rows below."""
    if cells and not is_number(cells[0]):
        cells = cells[1:]  # The first column may label the rows.
    if len(cells) < 2 or not all(map(_NUMBER_AS_NAME.fullmatch, cells)):
        return False
    numbers = [int(cell) for cell in cells]
    if any(later != earlier + 1 for earlier, later in pairwise(numbers)):
        return False
    same_kind = _YEAR if numbers[0] in _YEARS else _INTEGER
    below = [cell for row in body[:_COMPARED_ROWS] for cell in row[-len(cells) :]]
    unlike = [cell for cell in below if not same_kind.fullmatch(cell)]
    return len(unlike) > len(below) / 2


def _n_title_lines(opening: list[Record], width: int) -> int:
    """Without a header, the rows start at a record that opens with a number or is mostly filled.

    One that has nothing but numbers and gaps is a row too.
    """
    for record in opening:
        if len(record.cells) == width and all(is_number(c) or is_gap(c) for c in record.cells):
            return record.first_line
        if is_number(record.cells[0]) or _n_filled(record) > width / 2:
            return record.first_line
    return opening[0].first_line


def _cell_for_each_column(header: Record, columns: list[Column]) -> list[str]:
    """The header's cells, lined up with the columns. Only empty cells may be left over."""
    width = len(columns)
    cells = list(header.cells)
    cells[0] = cells[0].removeprefix("#").strip() or cells[0]  # NumPy marks its header with "#".
    if len(cells) == width - 1 and any(columns[-1]):
        cells.insert(0, "")  # R writes no cell at all above the row numbers.

    has_spare_name = any(cells[width:])
    has_spare_column = any(any(column) for column in columns[len(cells) :])
    if has_spare_name or has_spare_column:
        raise ValueError(
            f"line {header.first_line + 1} has {len(cells)} names, but the rows have {width} "
            "cells: check --delimiter, or give --no-header"
        )
    return cells[:width] + [""] * (width - len(cells))


def holds_units(cells: list[str]) -> bool:
    """Whether one cell is plainly a unit, and every other could be one."""
    filled = [cell for cell in cells if cell]
    if not any(map(_is_plainly_unit, filled)):
        return False
    return all(is_text(cell) and not _DATE_OR_CODE.search(cell) for cell in filled)


def _is_plainly_unit(cell: str) -> bool:
    if "#" in cell or COMMENT.match(cell):
        return False  # "#DIV/0!" and "// a remark" have a slash too.
    return _UNIT.fullmatch(cell) is not None
