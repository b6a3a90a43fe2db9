"""Reads the layout of delimited text off its first lines: delimiter, title, header and columns.

`sniff` works from the outside in. It finds the delimiter, drops the comments, and takes the usual
count of cells for the width. A sample of the rows shows which columns hold numbers, and the header
is the line that has text above those.
"""

import re
from collections.abc import Hashable
from typing import NamedTuple

from trimstream.core._seam import check_width, listed

from ..numbers import decimal_mark, holds_numbers, is_gap, is_number, is_text, unit_of, without_unit
from ..options import Options
from ..table import distinct
from .comments import without_comments
from .declared import Declaration, declaration
from .header import OPENING_RECORDS, Column, Heading, read_heading
from .records import COMMENT, Record, records, usual_width

# The delimiters that are tried. Of two that do equally well, the earlier wins.
_DELIMITERS = ",;\t| "
# Excel names the delimiter in a first line such as "sep=;".
_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?\s*')

# Each delimiter is tried on about this much text. More would delay the first row, since the trial
# runs in Python, once for each delimiter.
_TRIAL_CHARACTERS = 200_000
# However long the lines are, the trial needs enough of them that rows outnumber a title.
_MIN_TRIAL_LINES = 20
# However short they are, lines beyond these would only repeat the verdict.
_MAX_TRIAL_LINES = 300

# The columns are judged by about this many cells. More would notice rarer values, but each cell
# costs several regular expressions.
_SAMPLED_CELLS = 20_000
# A column holds amounts if this share of its text is a number with a unit, such as %, $ or ms. It
# is below 1, so that a few error codes do not lose the column.
_MIN_SHARE_WITH_UNIT = 0.9


class Layout(NamedTuple):
    delimiter: str
    decimal: str | None  # None if the sample has only whole numbers
    names: list[Hashable]
    numeric: list[Hashable]  # the names of the columns of numbers
    blank: list[Hashable]  # the names of the columns that have only gaps
    n_lines_above: int  # the title and the header
    units: dict[Hashable, str]  # for each column of amounts, the pattern of its unit
    multiline: bool  # whether a quoted cell holds a line break
    declaration: Declaration | None


class _Sample(NamedTuple):
    """The cells by which a file is judged, without their padding and their units."""

    opening: list[Record]  # the first records, among which is any header
    body: list[list[str]]  # rows of the usual width, from all over the lines
    columns: list[Column]  # the body, or the first record if there is no body
    units: dict[int, str]  # the pattern that was taken off the column at each position
    mixed: list[int]  # the positions of the columns of amounts in several units


def sniff(lines: list[str], options: Options, notes: list[str]) -> Layout:
    """The layout of a file that starts with these lines. Its guesses are added to `notes`."""
    delimiter = options.delimiter
    separator_line = _DECLARED_DELIMITER.fullmatch(lines[0])
    if separator_line:
        lines = ["", *lines[1:]]  # The blank line keeps the numbers of the others.
        delimiter = delimiter or separator_line[1]
    declared = None if options.header is False else declaration(lines)
    if declared is not None:
        lines = _only_rows(lines, declared)
        delimiter = delimiter or declared.delimiter
    if not delimiter:
        delimiter = _guess_delimiter(lines)

    head = without_comments(list(records(lines, delimiter)), delimiter, options.header, notes)
    if not head and declared is not None:
        head = [Record(len(lines), 1, [""] * len(declared.names))]  # It stands in for the rows.
    if not head:
        raise ValueError("has no rows")
    width = usual_width(head)
    # Not every column becomes a feature, so only a file far past the limit is refused this early.
    check_width(width // 2)

    sample = _sample(head, width, may_have_header=declared is None)
    numeric = [position for position, column in enumerate(sample.columns) if _is_numeric(column)]
    if declared is None:
        heading = read_heading(
            sample.opening, sample.body, sample.columns, width, numeric, options.header, notes
        )
    else:
        heading = _declared_heading(declared, head[0], width)
    if 0 in heading.unnamed and 0 in numeric and len(numeric) > 1:
        numeric.remove(0)  # pandas and R leave the column of row numbers unnamed.
    blank = [
        heading.names[position]
        for position, column in enumerate(sample.columns)
        # A delimiter at the end of each line leaves an empty column with no name.
        if position not in heading.unnamed and all(map(is_gap, column))
    ]

    numeric_cells = (cell for position in numeric for cell in sample.columns[position])
    decimal = options.decimal or decimal_mark(numeric_cells, delimiter, notes)

    units = {heading.names[position]: unit for position, unit in sample.units.items()}
    if units:
        notes.append(f"read without their unit, % or currency sign: {listed(list(units))}")
    mixed = [heading.names[position] for position in sample.mixed]
    if mixed:
        notes.append(f"not read as numbers, since their unit varies: {listed(mixed)}")

    rows = (record for record in head if record.first_line >= heading.n_lines)
    return Layout(
        delimiter=delimiter,
        decimal=decimal,
        names=heading.names,
        numeric=[heading.names[position] for position in numeric],
        blank=blank,
        n_lines_above=heading.n_lines,
        units=units,
        multiline=any(row.n_lines > 1 for row in rows),
        declaration=declared,
    )


def _only_rows(lines: list[str], declared: Declaration) -> list[str]:
    """The lines, with blank ones in place of the declaration and of the comments."""
    below = lines[declared.n_lines :]
    rows = ["" if line.startswith(declared.comment) else line for line in below]
    return [""] * declared.n_lines + rows


def _declared_heading(declared: Declaration, first_row: Record, width: int) -> Heading:
    if len(declared.names) != width:
        raise ValueError(
            f"declares {len(declared.names)} columns, but its rows have {width} cells: "
            "check --delimiter, or give --no-header"
        )
    return Heading(list(distinct(declared.names)), first_row.first_line)


def _guess_delimiter(lines: list[str]) -> str:
    """The delimiter that leaves the most characters in numbers."""
    uncommented = [line for line in lines if not COMMENT.match(line)]
    trial = _trial_lines(uncommented or lines)
    if _is_one_named_column(trial):
        return ";"  # Any commas below a lone name are decimal marks, and must not split.
    return max(_DELIMITERS, key=lambda delimiter: _merit(delimiter, trial))


def _trial_lines(lines: list[str]) -> list[str]:
    n_characters = sum(map(len, lines))
    n_affordable = _TRIAL_CHARACTERS * len(lines) // (1 + n_characters)
    n_lines = max(_MIN_TRIAL_LINES, min(_MAX_TRIAL_LINES, n_affordable))
    return lines[:n_lines]


def _is_one_named_column(lines: list[str]) -> bool:
    """Whether the lines are one name, and one number on each line below it."""
    filled = [line.strip() for line in lines if line.strip()]
    if not filled:
        return False
    name, *below = filled
    if not is_text(name) or re.search("[,;\t|]", name):
        return False
    # "10 200" could be one number with grouped digits, but not below "width height".
    word_counts = {len(line.split()) for line in filled}
    if " " in name and len(word_counts) == 1:
        return False
    return all(is_number(without_unit(line)) for line in below)


def _merit(delimiter: str, lines: list[str]) -> tuple[bool, float]:
    """A key to rank delimiters by: whether it gives a table with numbers, and then a score."""
    split = list(records(lines, delimiter))
    width = usual_width(split) if split else 0
    cells = [
        cell.strip() for record in split if len(record.cells) == width for cell in record.cells
    ]
    n_in_numbers = sum(len(cell) for cell in cells if is_number(without_unit(cell)))
    gives_table = width > 1 and n_in_numbers > 0

    score: float = n_in_numbers
    if width > 1:
        score += 1  # Where none finds a number, one that splits the lines is better.
    if delimiter == " ":
        score /= 2  # A space also splits dates and sentences, and so finds numbers by chance.
    return gives_table, score


def _sample(head: list[Record], width: int, may_have_header: bool) -> _Sample:
    opening = [_stripped(record) for record in head[:OPENING_RECORDS]]
    stride = len(head) * width // _SAMPLED_CELLS + 1
    start = 1 if may_have_header else 0  # The first record is too likely to be the header.
    spread = head[start::stride]
    body = [_stripped(record).cells for record in spread if len(record.cells) == width]

    units = {}
    mixed = []
    for position, column in enumerate(zip(*body, strict=True)):
        found = _units_in(column)
        if len(found) == 1:
            [units[position]] = found
        elif found:
            mixed.append(position)
    _take_off_units(body, units)
    _take_off_units([record.cells for record in opening], units)

    rows = body or [opening[0].cells]
    columns = list(zip(*rows, strict=True))
    return _Sample(opening, body, columns, units, mixed)


def _stripped(record: Record) -> Record:
    return record._replace(cells=[cell.strip() for cell in record.cells])


def _units_in(column: Column) -> set[str]:
    """The patterns of its units, if most of the values and nearly all of the text have one."""
    values = [cell for cell in column if not is_gap(cell)]
    texts = [cell for cell in values if is_text(cell)]
    units = [unit for unit in map(unit_of, texts) if unit is not None]
    if len(units) < max(_MIN_SHARE_WITH_UNIT * len(texts), len(values) / 2):
        return set()
    return set(units)


def _take_off_units(rows: list[list[str]], units: dict[int, str]) -> None:
    """Change the cells at these positions, in place, to their bare numbers."""
    for cells in rows:
        for position, unit in units.items():
            if position < len(cells) and unit_of(cells[position]) == unit:
                cells[position] = without_unit(cells[position])


def _is_numeric(column: Column) -> bool:
    numbers = [cell for cell in column if is_number(cell)]
    texts = [cell for cell in column if is_text(cell) and not is_gap(cell)]
    return holds_numbers(numbers, texts)
