"""CSV, TSV and their kin.

Each passage is read in the quickest of three ways that works. Arrow parses regular rows of plain
numbers straight to doubles. Failing that, it splits regular rows into cells of text, which
`numbers.parsed` converts. The csv module splits the passages that have irregular rows.
"""

import io
import re
from collections.abc import Hashable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from trimstream.core._seam import Array

from ..matrices import matrix_of
from ..numbers import GAP_SPELLINGS, decimal_mark, parsed, without_unit
from ..options import Options
from ..table import Block, Span, Table
from .layout import sniff
from .passages import MIB, Passage, last_line_end, side_by_side
from .records import COMMENT, last_record_end, records
from .source import EMPTY_ROWS, Text

# The layout is read off this much text. More would delay the first row, as Python splits it all.
_SNIFFED_BYTES = MIB

# A last row that starts with "Total", "Totals" or "Grand total", with only empty rows below it.
_TOTALS = re.compile(rb'(?:\n|\A)(?P<label>"?(?:grand )?totals?\b).*[\s,;|]*\Z', re.IGNORECASE)
# Each read is searched for that row only this far from its end, as a search of it all would be
# slow. A longer row of totals is missed.
_TOTALS_SEARCH_BYTES = 4096

# A passage's decimal mark is a vote among this many cells of each column. Each is judged in Python.
_VOTING_CELLS = 200


class _Rows(NamedTuple):
    """A passage, split into cells of text."""

    cells: pa.Table
    offsets: Array  # the line on which each row starts, counted from 0 in the passage
    malformed: dict[int, str]  # what is wrong with each row that has no proper cells


class DelimitedTable(Table):
    def __init__(self, text: Text, options: Options, notes: list[str]) -> None:
        super().__init__(options)
        self._text = text
        self.notes = notes

        text.check_first_line()
        head = _sniffed_part(text.head[text.start :])
        lines = _lines(text.decode(head)) or [""]
        layout = sniff(lines, options, notes)
        self._layout = layout
        lines_above = head.split(b"\n")[: layout.n_lines_above]
        self._rows_start = text.start + sum(len(line) + 1 for line in lines_above)
        self._known_decimal = layout.decimal  # None while all the numbers so far are whole

        self.is_empty = not text.head[self._rows_start :].strip()
        self.is_declared = layout.declaration is not None
        self.names = layout.names
        self.numeric = layout.numeric
        self.blank = layout.blank
        self.delimiter = layout.delimiter
        self.decimal = layout.decimal or "."
        self.suffix = ".tsv" if self.delimiter == "\t" else ".csv"

    def spans(self, file_size: int, span_size: int) -> Sequence[Span | None]:
        if self._layout.multiline:
            return [None]  # A span cannot tell whether it starts inside a quoted cell.
        return self._text.spans(self._rows_start, file_size, span_size)

    def blocks(
        self, columns: Sequence[Hashable], *, cells: bool = False, span: Span | None = None
    ) -> Iterator[Block]:
        read = partial(self._block, columns=columns, keep_cells=cells)
        passages = self._text.passages(self._rows_start, span, self._cut)
        # Any passage may settle the decimal mark for the later ones, so until then they take turns.
        while self._awaits_decimal():
            passage = next(passages, None)
            if passage is None:
                return
            yield read(passage)
        yield from side_by_side(read, passages)

    def _awaits_decimal(self) -> bool:
        """Between semicolons either mark is likely, and the first passage with one decides."""
        return self._known_decimal is None and self.delimiter == ";"

    def _cut(self, data: bytes) -> int:
        """Where a passage of these bytes should end.

        A row of totals is known by being the last, so one that may be is held back.
        """
        if self.options.eager and self._text.is_paused and not self._layout.multiline:
            return last_line_end(data)  # Live rows must not wait for a quote to close.
        end = last_record_end(data, self.delimiter)
        totals = _TOTALS.search(data, max(end - _TOTALS_SEARCH_BYTES, 0), end)
        if totals and self._is_rare(totals["label"]):
            return last_record_end(data[: totals.start("label")], self.delimiter)
        return end

    def _is_rare(self, label: bytes) -> bool:
        """Whether no row of the head starts with this label, apart from its last."""
        all_but_last_row, _, _ = self._text.head.rstrip(EMPTY_ROWS).rpartition(b"\n")
        return b"\n" + label not in all_but_last_row

    def _block(self, passage: Passage, columns: Sequence[Hashable], keep_cells: bool) -> Block:
        if not keep_cells:
            block = self._read_numbers(passage, columns)
            if block is not None:
                return block
        return self._read_cells(passage, columns)

    def _read_numbers(self, passage: Passage, columns: Sequence[Hashable]) -> Block | None:
        """The quick way, which keeps no cells. It gives None if the passage needs more care."""
        has_doubtful_point = self._awaits_decimal() and b"." in passage.data
        may_have_totals = passage.ends_file
        if has_doubtful_point or may_have_totals or self._layout.units:
            return None
        numbers = self._split_by_arrow(passage, columns, pa.float64())
        if numbers is None:
            return None
        matrix = matrix_of(numbers.columns)
        if np.isnan(matrix).all(axis=1).any():
            return None  # Only its cells can tell a blank row from a bad one.
        lines = passage.first_line + np.arange(passage.n_lines)
        return Block(matrix, tuple(columns), lines, takes_gaps=self.takes_gaps)

    def _read_cells(self, passage: Passage, columns: Sequence[Hashable]) -> Block:
        """The careful way, which splits the passage into text first."""
        if passage.sequel and not passage.ends_file:
            self._check_span_end(passage)
        rows = self._split(passage)
        if passage.ends_file and self._ends_with_totals(passage.data):
            rows.malformed[len(rows.cells) - 1] = "it is a row of totals"
        matrix = self._as_numbers(rows.cells, columns)
        matrix[list(rows.malformed)] = np.inf
        lines = passage.first_line + rows.offsets
        block = Block(
            matrix,
            tuple(columns),
            lines,
            rows.cells,
            malformed=rows.malformed,
            takes_gaps=self.takes_gaps,
        )
        return self._without_comments(block, first_cells=rows.cells[0])

    def _without_comments(self, block: Block, first_cells: pa.ChunkedArray) -> Block:
        """Drop the bad rows that start like a comment. A valid row stays, however it starts."""
        bad_rows = np.flatnonzero(~block.valid_rows())
        starts = first_cells.take(bad_rows).to_pylist()
        comments = bad_rows[list(map(self._starts_like_comment, starts))]
        if not len(comments):
            return block
        return block.only(np.delete(np.arange(len(block.lines)), comments))

    def _starts_like_comment(self, cell: str) -> bool:
        declared = self._layout.declaration
        if declared is not None and cell.startswith(declared.comment):
            return True
        return COMMENT.match(cell) is not None

    def _ends_with_totals(self, data: bytes) -> bool:
        totals = _TOTALS.search(data)
        return totals is not None and self._is_rare(totals["label"])

    def _as_numbers(self, cells: pa.Table, columns: Sequence[Hashable]) -> Array:
        """These columns, in a matrix that may be written to."""
        texts = [cells[str(name)] for name in columns]
        decimal = self._known_decimal
        if decimal is None:
            decimal = decimal_mark(_cells_with_mark(texts), self.delimiter, self.notes)
        if self._awaits_decimal():
            self._known_decimal = decimal
        numbers = [
            parsed(text, decimal or ".", unit=self._layout.units.get(name))
            for name, text in zip(columns, texts, strict=True)
        ]
        return matrix_of(numbers).copy()

    def _check_span_end(self, passage: Passage) -> None:
        """Refuse a quoted cell that runs on, since the next span would take its rest for rows."""
        text = (passage.data + passage.sequel).decode(errors="replace")
        for record in records(_lines(text), self.delimiter):
            if record.first_line >= passage.n_lines:
                return
            if record.end_line > passage.n_lines:
                raise ValueError(
                    "a quoted cell with a line break lies across two parts: "
                    "give a --part_size above the size of the file"
                )

    def _split(self, passage: Passage) -> _Rows:
        cells = self._split_by_arrow(passage, self.names, pa.string())
        if cells is None or (not self._keeps_empty_rows() and _has_blank_row(cells)):
            return self._split_irregular(passage)
        return _Rows(cells, np.arange(passage.n_lines), malformed={})

    def _keeps_empty_rows(self) -> bool:
        """Where cells may be empty, a line of bare delimiters is a bad row, and not padding."""
        return self.takes_gaps and len(self.names) > 1 and self.delimiter != " "

    def _split_by_arrow(
        self, passage: Passage, columns: Sequence[Hashable], cell_type: pa.DataType
    ) -> pa.Table | None:
        """These columns, if each line is one full row and each of their cells is of this type."""
        wanted = [str(name) for name in columns]
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(passage.data),
                pyarrow.csv.ReadOptions(
                    use_threads=False,  # The passages are side by side already.
                    block_size=len(passage.data) + 1,
                    column_names=[str(name) for name in self.names],
                ),
                pyarrow.csv.ParseOptions(delimiter=self.delimiter),
                pyarrow.csv.ConvertOptions(
                    column_types=dict.fromkeys(wanted, cell_type),
                    include_columns=wanted,
                    decimal_point=self._known_decimal or ".",
                    null_values=GAP_SPELLINGS,
                ),
            )
        except pa.ArrowInvalid:
            return None
        return table if len(table) == passage.n_lines else None

    def _split_irregular(self, passage: Passage) -> _Rows:
        """Every row is brought to the table's width, and loses none of its text."""
        width = len(self.names)
        rows: list[list[str]] = []
        offsets = []
        malformed = {}
        lines = _lines(self._text.decode(passage.data))
        for record in records(lines, self.delimiter, self._keeps_empty_rows()):
            cells = record.cells
            if record.unclosed:
                malformed[len(rows)] = "it opens a quote that is never closed"
            if len(cells) < width or any(map(str.strip, cells[width:])):
                malformed[len(rows)] = f"it has {len(cells)} cells, not {width}"
                # The last column takes whatever is left over.
                cells[width - 1 :] = [self.delimiter.join(cells[width - 1 :])]
            rows.append(cells[:width] + [""] * (width - len(cells)))
            offsets.append(record.first_line)
        columns = zip(*rows, strict=True) if rows else [()] * width
        arrays = [pa.array(column, pa.string()) for column in columns]
        table = pa.table(arrays, [str(name) for name in self.names])
        return _Rows(table, np.array(offsets, int), malformed)


def _sniffed_part(head: bytes) -> bytes:
    """About the first `_SNIFFED_BYTES`, up to the end of a line if there is one."""
    if len(head) <= _SNIFFED_BYTES:
        return head
    line_break = head.find(b"\n", _SNIFFED_BYTES)
    if line_break < 0:
        line_break = head.rfind(b"\n")
    if line_break < 0:
        return head
    return head[: line_break + 1]


def _lines(text: str) -> list[str]:
    """Split at line feeds alone. `str.splitlines` also splits at characters that cells may hold."""
    return io.StringIO(text, newline="\n").readlines()


def _has_blank_row(cells: pa.Table) -> bool:
    blank_so_far = cells
    for position in range(cells.num_columns):
        is_blank = pc.equal(pc.utf8_trim_whitespace(blank_so_far[position]), "")
        blank_so_far = blank_so_far.filter(is_blank)
        if len(blank_so_far) == 0:
            return False
    return True


def _cells_with_mark(columns: list[pa.ChunkedArray]) -> Iterator[str]:
    """The first cells of each column that have a point or a comma."""
    for column in columns:
        marked = column.filter(pc.match_substring_regex(column, "[.,]"))
        for cell in marked[:_VOTING_CELLS].to_pylist():
            yield without_unit(cell.strip())
