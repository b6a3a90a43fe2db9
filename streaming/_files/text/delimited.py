"""CSV, TSV and their kin. Arrow reads the regular pieces, and the csv module the others."""

import io
import re
from collections.abc import Hashable, Iterator, Sequence
from itertools import takewhile
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from trimstream.core._seam import Array

from ..numbers import decimal_mark, parsed, without_unit
from ..table import Block, Options, Span, Table, matrix_of
from .layout import COMMENT, sniff
from .pieces import Piece, Text, last_line_end, side_by_side
from .records import last_record_end, records

_SNIFFED_BYTES = 2**20
_TOTAL = re.compile(rb'(?:\n|\A)("?(?:grand )?totals?\b).*[\s,;|]*\Z', re.IGNORECASE)


class DelimitedTable(Table):
    def __init__(self, text: Text, options: Options, notes: list[str]) -> None:
        super().__init__(options)
        self._text, self.notes = text, notes
        self._start, head = text.first_lines()
        if len(head) > _SNIFFED_BYTES:
            head = head[: head.find(b"\n", _SNIFFED_BYTES) + 1 or last_line_end(head) or None]
        self._layout = layout = sniff(_lines(text.decode(head)) or [""], options, notes)
        self._start += sum(len(line) + 1 for line in head.split(b"\n")[: layout.n_lines_above])
        self.is_empty = not text.head[self._start :].strip()
        self.names, self.numeric = layout.names, layout.numeric
        self.delimiter, self.decimal = layout.delimiter, layout.decimal or "."
        self._mark = layout.decimal  # None while all the numbers so far are whole
        self.suffix = ".tsv" if self.delimiter == "\t" else ".csv"

    def spans(self, file_size: int, span_size: int) -> Sequence[Span | None]:
        if self._layout.multiline:
            return [None]
        return self._text.spans(self._start, file_size, span_size)

    def blocks(
        self, columns: Sequence[Hashable], *, cells: bool = False, span: Span | None = None
    ) -> Iterator[Block]:
        def read(piece: Piece) -> Block:
            line, n_lines, data, last, _ = piece
            doubtful = self._is_undecided() and b"." in data
            hurried = not (cells or last or doubtful or self._layout.with_unit)
            if hurried and (table := self._regular(data, n_lines, columns, pa.float64())):
                block = Block(matrix_of(table.columns), tuple(columns), line + np.arange(n_lines))
                if not np.isnan(block.matrix).all(axis=1).any():  # or a row may be blank
                    return block
            return self._carefully(piece, columns)

        pieces = self._text.pieces(self._start, span, self._cut)
        while self._is_undecided() and (piece := next(pieces, None)):
            yield read(piece)
        yield from side_by_side(read, pieces)

    def _is_undecided(self) -> bool:
        """Between semicolons either mark is likely, and the first piece with one decides."""
        return self._mark is None and self.delimiter == ";"

    def _cut(self, data: bytes) -> int:
        """A row of totals is known by being the last, so one that may be is held back."""
        if self.options.eager and self._text.is_paused and not self._layout.multiline:
            return last_line_end(data)  # live rows must not wait for a quote to close
        end = last_record_end(data, self.delimiter)
        total = _TOTAL.search(data, max(end - 4096, 0), end)
        return (
            last_record_end(data[: total.start(1)], self.delimiter)
            if total and self._is_rare(total[1])
            else end
        )

    def _is_rare(self, word: bytes) -> bool:
        """Whether no row of the head starts so, bar its last."""
        return b"\n" + word not in self._text.head.rstrip(b" \t\r\n,;|").rpartition(b"\n")[0]

    def _regular(
        self, data: bytes, n_lines: int, columns: Sequence[Hashable], kind: pa.DataType
    ) -> pa.Table | None:
        """These columns, if each line is one full row and each of their cells is of this kind."""
        names = [str(name) for name in columns]
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(data),
                pyarrow.csv.ReadOptions(
                    use_threads=False,
                    block_size=len(data) + 1,
                    column_names=[str(name) for name in self.names],
                ),
                pyarrow.csv.ParseOptions(delimiter=self.delimiter),
                pyarrow.csv.ConvertOptions(
                    column_types=dict.fromkeys(names, kind),
                    include_columns=names,
                    decimal_point=self.decimal,
                ),
            )
        except pa.ArrowInvalid:
            return None
        return table if len(table) == n_lines else None

    def _carefully(self, piece: Piece, columns: Sequence[Hashable]) -> Block:
        line, n_lines, data, last, after = piece
        if after and not last:
            self._check_split(piece)
        cells, offsets = self._regular(data, n_lines, self.names, pa.string()), np.arange(n_lines)
        malformed: dict[int, str] = {}
        if cells is None or _has_blank_row(cells):
            cells, offsets, malformed = self._irregular(data)
        if last and (total := _TOTAL.search(data)) and self._is_rare(total[1]):
            malformed[len(cells) - 1] = "it is a row of totals"
        texts = [cells[str(name)] for name in columns]
        mark = self._mark or decimal_mark(_marked(texts), self.delimiter, self.notes)
        self._mark = mark if self._is_undecided() else self._mark
        units = (name in self._layout.with_unit for name in columns)
        matrix = matrix_of(
            [parsed(text, mark or ".", unit) for text, unit in zip(texts, units, strict=True)]
        ).copy()
        matrix[list(malformed)] = np.nan
        block = Block(matrix, tuple(columns), line + offsets, cells, malformed=malformed)
        bad = np.flatnonzero(~block.valid_rows())
        starts = cells[0].take(bad).to_pylist()
        comments = [row for row, start in zip(bad, starts, strict=True) if COMMENT.match(start)]
        return block.only(np.delete(np.arange(len(matrix)), comments)) if comments else block

    def _check_split(self, piece: Piece) -> None:
        """The next span would take the rest of a quoted cell for rows."""
        lines = _lines((piece.data + piece.after).decode(errors="replace"))
        for record in takewhile(
            lambda r: r.first_line < piece.n_lines, records(lines, self.delimiter)
        ):
            if record.first_line + record.n_lines > piece.n_lines:
                raise ValueError(
                    "a quoted cell with a line break lies across two parts: "
                    "give a --part_size above the size of the file"
                )

    def _irregular(self, data: bytes) -> tuple[pa.Table, Array, dict[int, str]]:
        """The cells of each row, the line that it starts on, and the rows of the wrong width."""
        width, offsets, malformed = len(self.names), [], {}
        rows: list[list[str]] = []
        for offset, _, cells, unclosed in records(_lines(self._text.decode(data)), self.delimiter):
            if unclosed:
                malformed[len(rows)] = "it opens a quote that is never closed"
            if any(map(str.strip, cells[width:])) or len(cells) < width:
                malformed[len(rows)] = f"it has {len(cells)} cells, not {width}"
                cells[width - 1 :] = [self.delimiter.join(cells[width - 1 :])]
            rows.append(cells[:width] + [""] * (width - len(cells)))
            offsets.append(offset)
        columns = zip(*rows, strict=True) if rows else [()] * width
        arrays = [pa.array(column, pa.string()) for column in columns]
        return pa.table(arrays, list(map(str, self.names))), np.array(offsets, int), malformed


def _lines(text: str) -> list[str]:
    return io.StringIO(text, newline="\n").readlines()


def _has_blank_row(cells: pa.Table) -> bool:
    for column in range(cells.num_columns):
        cells = cells.filter(pc.equal(pc.utf8_trim_whitespace(cells[column]), ""))
        if not len(cells):
            return False
    return True


def _marked(texts: list[Any]) -> Iterator[str]:
    """Some of the cells that have a point or a comma."""
    for text in texts:
        marked = text.filter(pc.match_substring_regex(text, "[.,]"))
        yield from (without_unit(cell.strip()) for cell in marked[:200].to_pylist())
