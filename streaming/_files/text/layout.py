"""Reads the layout of delimited text off its first lines: delimiter, title, header and columns."""

import re
from collections import Counter
from collections.abc import Hashable
from itertools import chain, islice, pairwise
from typing import NamedTuple

from trimstream.core._seam import check_width, listed

from ..numbers import decimal_mark, holds_numbers, is_number, is_text, without_unit
from ..table import Options, distinct
from .records import Record, records

_DELIMITERS = ",;\t| "
_OPENING = 100  # records among which the header must be
_SAMPLED_CELLS = 20_000

# A spreadsheet's errors also start with "#".
COMMENT = re.compile(r"(?!#[A-Z]+(?:/[A0])?[!?]|#N/A)(?:#|//|```)")
_UNIT = re.compile(r"[(\[].*|.*[°%µ/].*")


class Layout(NamedTuple):
    delimiter: str
    decimal: str | None
    names: list[Hashable]
    numeric: list[Hashable]
    n_lines_above: int  # the title and the header
    with_unit: set[Hashable]  # the columns of percentages or amounts
    multiline: bool  # whether a quoted cell holds a line break


def sniff(lines: list[str], options: Options, notes: list[str]) -> Layout:
    declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0])  # Excel's way to name the delimiter
    lines = ["", *lines[1:]] if declared else lines
    bare = [line for line in lines if not COMMENT.match(line)]
    delimiter = options.delimiter or (declared[1] if declared else _delimiter(bare or lines))
    found = _without_comments(list(records(lines, delimiter)), delimiter, options.header, notes)
    if not found:
        raise ValueError("has no rows")
    width = _usual_width(found)
    check_width(width // 2)
    stride = len(found) * width // _SAMPLED_CELLS + 1
    opening = [_stripped(record) for record in found[:_OPENING]]
    body = [_stripped(record).cells for record in found[1::stride] if len(record.cells) == width]
    with_unit = _take_off_units(body, [record.cells for record in opening])
    columns = list(zip(*(body or [opening[0].cells]), strict=True))
    numeric = [position for position, column in enumerate(columns) if _is_numeric(column)]
    header = _header(opening, width, numeric, body, options.header, notes)
    names, n_above = _names(header, opening, columns, notes)
    if header is not None and header.cells[0] == "" and 0 in numeric and len(numeric) > 1:
        numeric.remove(0)  # pandas and R leave the column of row numbers unnamed
    cells = (cell for position in numeric for cell in columns[position])
    decimal = options.decimal or decimal_mark(cells, delimiter, notes)
    if marked := [names[position] for position in with_unit]:
        notes.append(f"read without their % or currency sign: {listed(marked)}")
    multiline = any(record.n_lines > 1 for record in found if record.first_line >= n_above)
    return Layout(
        delimiter, decimal, names, [names[i] for i in numeric], n_above, set(marked), multiline
    )


def _without_comments(
    found: list[Record], delimiter: str, told: bool | None, notes: list[str]
) -> list[Record]:
    """A comment right above the rows names the columns, if it can. NumPy writes "# x y"."""
    plain = [record for record in found if not COMMENT.match(record.cells[0])]
    if len(plain) == len(found) or not plain:
        return found
    width, first = _usual_width(plain), plain[0]

    def is_row(cells: list[str]) -> bool:  # such as one that starts with a colour, #ff0000
        return len(cells) == width and any(is_number(cell.strip()) for cell in cells[1:])

    kept = [
        r for r in found if not COMMENT.match(r.cells[0]) or (is_row(r.cells) and delimiter != " ")
    ]
    above = [record for record in found[:_OPENING] if record.first_line < kept[0].first_line]
    if (
        not above
        or told is False
        or not any(is_number(without_unit(c.strip())) for c in first.cells)
    ):
        return kept
    last, spaced = above[-1], delimiter == " " and above[-1].cells[0] == "#"
    names = last.cells[spaced:]
    if len(names) != width or not last.cells[0].startswith("#"):
        return kept
    if delimiter == " " and not (spaced or told):
        notes.append(
            f"line {last.first_line + 1} is read as a comment; --header makes it the header"
        )
        return kept
    notes.append(f"the comment in line {last.first_line + 1} names the columns; see --no-header")
    return [last._replace(cells=names), *kept]


def _take_off_units(body: list[list[str]], opening: list[list[str]]) -> list[int]:
    """The positions of the columns that nearly always hold a percentage or an amount."""
    positions = []
    for position, column in enumerate(zip(*body, strict=True)):
        texts = [cell for cell in column if is_text(cell)]
        n_marked = sum(without_unit(cell) != cell for cell in texts)
        if n_marked >= max(0.9 * len(texts), len(column) / 2):
            positions.append(position)
            for cells in chain(body, opening):
                cells[position : position + 1] = map(without_unit, cells[position : position + 1])
    return positions


def _delimiter(lines: list[str]) -> str:
    """The one that leaves the most characters in numbers."""
    lines = lines[: max(20, min(300, 200_000 * len(lines) // (1 + sum(map(len, lines)))))]
    filled = [line.strip() for line in lines if line.strip()]
    alone = filled and is_text(filled[0]) and not re.search("[,;\t|]", filled[0])
    worded = alone and len({len(line.split()) for line in filled}) == 1 and " " in filled[0]
    if alone and not worded and all(map(is_number, filled[1:])):
        return ";"  # the header names one column, so any commas below it are decimal

    def merit(delimiter: str) -> tuple[bool, float]:
        found = list(records(lines, delimiter))
        width = _usual_width(found) if found else 0
        cells = [cell.strip() for r in found if len(r.cells) == width for cell in r.cells]
        # A space or a comma also splits dates, and numbers that another delimiter leaves whole.
        digits = sum(len(cell) for cell in cells if is_number(without_unit(cell)))
        return width > 1 and digits > 0, (digits + (width > 1)) / (2 if delimiter == " " else 1)

    return max(_DELIMITERS, key=merit)


def _usual_width(found: list[Record]) -> int:
    """The width of most records that hold a number; of two that tie, the greater."""
    sample = found[:: len(found) // 200 + 1]
    numeric = [r for r in sample if any(is_number(without_unit(c.strip())) for c in r.cells)]
    counts = Counter(len(record.cells) for record in numeric or sample)
    return max(counts, key=lambda width: (counts[width], width))


def _stripped(record: Record) -> Record:
    return record._replace(cells=[cell.strip() for cell in record.cells])


def _is_numeric(column: tuple[str, ...]) -> bool:
    return holds_numbers(list(filter(is_number, column)), list(filter(is_text, column)))


def _header(
    opening: list[Record],
    width: int,
    numeric: list[int],
    body: list[list[str]],
    told: bool | None,
    notes: list[str],
) -> Record | None:
    """The first of the fullest records that have text above the numbers."""
    if told is False:
        return None
    above = []
    for record in opening:
        own = [record.cells[position] for position in numeric if position < len(record.cells)]
        n_numbers, n_texts = sum(map(is_number, own)), sum(map(is_text, own))
        if len(record.cells) == width and n_numbers > n_texts and 2 * n_numbers >= len(numeric):
            break
        if n_texts >= n_numbers and (n_texts or not numeric):
            above.append((record, n_texts == n_numbers > 0))
    full = [pair for pair in above if 2 * sum(map(bool, pair[0].cells)) >= width]
    while len(full) > 1 and _is_title(full[0][0], full[1][0]) and not full[1][1]:
        del full[0]
    if not full:
        if not told and _counts_up(record.cells, body):
            line = record.first_line + 1
            notes.append(f"line {line} is read as a header; --no-header makes it a row")
            return record
        return record if told else None
    header, doubtful = max(full, key=lambda pair: _likeness(pair[0].cells, width))
    if doubtful and not told:
        raise ValueError(
            f"line {header.first_line + 1} could be a header or a row: give --header or --no-header"
        )
    return header


def _is_title(record: Record, below: Record) -> bool:
    """Whether the upper of two full lines of text is a title, not a header over units."""
    if any(map(_UNIT.fullmatch, below.cells)) or not all(below.cells[1:]):
        return False
    apart = below.first_line > record.first_line + record.n_lines
    wordy = [any(" " in cell for cell in own.cells) for own in (record, below)]
    return apart or wordy == [True, False] or record.cells[0].endswith(":")


def _likeness(cells: list[str], width: int) -> tuple[bool, int]:
    return len(cells) == width, min(sum(map(bool, cells)), width)


def _counts_up(cells: list[str], body: list[list[str]]) -> bool:
    """Whether these are names such as 0, 1, 2 or 2024, 2025, unlike the rows below."""
    cells = cells[1:] if cells and not is_number(cells[0]) else cells
    if len(cells) < 2 or not all(re.fullmatch("[0-9]{1,5}", cell) for cell in cells):
        return False
    below = [cell for row in islice(body, 50) for cell in row[-len(cells) :]]
    alike = "(19|20)[0-9]{2}" if 1900 <= int(cells[0]) < 2100 else "-?[0-9]+"
    unlike = sum(not re.fullmatch(alike, cell) for cell in below) > len(below) / 2
    return unlike and all(int(b) == int(a) + 1 for a, b in pairwise(cells))


def _names(
    header: Record | None, opening: list[Record], columns: list[tuple[str, ...]], notes: list[str]
) -> tuple[list[Hashable], int]:
    """The names of the columns, and how many lines come before the rows."""
    width = len(columns)
    if header is None:
        notes.append("no header, so the columns are 0, 1, 2, ...; --header says otherwise")
        rows = (r for r in opening if is_number(r.cells[0]) or sum(map(bool, r.cells)) > width / 2)
        names, n_above = list(range(width)), next(rows, opening[0]).first_line
        return list(names), n_above
    cells = header.cells
    cells[0] = cells[0].removeprefix("#").strip() or cells[0]  # NumPy's mark on a header
    if len(cells) == width - 1 and any(columns[-1]):
        cells.insert(0, "")
    if any(cells[width:]) or any(any(column) for column in columns[len(cells) :]):
        raise ValueError(
            f"line {header.first_line + 1} has {len(cells)} names, but the rows have {width} "
            "cells: check --delimiter, or give --no-header"
        )
    cells = [*cells, *[""] * width][:width]
    named = distinct(cell or f"column {position}" for position, cell in enumerate(cells))
    below = [record for record in opening if record.first_line > header.first_line][:1]
    if below and _holds_units(below[0].cells):
        notes.append(f"line {below[0].first_line + 1} is passed over, as it holds units")
        header = below[0]
    return list(named), header.first_line + header.n_lines


def _holds_units(cells: list[str]) -> bool:
    cells = [cell for cell in cells if cell]
    marked = any(
        _UNIT.fullmatch(cell) and not COMMENT.match(cell) and "#" not in cell for cell in cells
    )
    return marked and all(
        is_text(cell) and not re.search("[0-9]{2}|^[0-9]", cell) for cell in cells
    )
