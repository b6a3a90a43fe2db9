"""CSV, TSV and their kin. Arrow reads the regular pieces, and the csv module the others."""

import codecs
import io
import re
from collections.abc import Hashable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from trimstream.core._seam import Array, in_order

from .layout import sniff
from .numbers import decimal_mark, parsed
from .records import last_record_end, records
from .table import Block, Options, Span, Table, matrix_of
from .text import MAX_LINE, Piece, Text, last_line_end

_SNIFFED_BYTES = 2**20
_TOTAL = re.compile(rb'(\n"?(?:grand )?totals?\b).*[\s,;|]*\Z', re.IGNORECASE)


class DelimitedTable(Table):
    def __init__(self, text: Text, options: Options, notes: list[str]) -> None:
        super().__init__(options)
        self._text, self.notes = text, notes
        head = text.head.removeprefix(codecs.BOM_UTF8)
        self._start = len(text.head) - len(head)
        if len(head) > _SNIFFED_BYTES:
            head = head[: head.find(b"\n", _SNIFFED_BYTES) + 1 or last_line_end(head) or None]
        self._layout = layout = sniff(_lines(text.decode(head)) or [""], options, notes)
        self._start += sum(len(line) + 1 for line in head.split(b"\n")[: layout.n_lines_above])
        self.is_empty = not text.head[self._start :].strip()
        self.names, self.numeric = layout.names, layout.numeric
        self.delimiter, self.decimal = layout.delimiter, layout.decimal or "."
        self.suffix = ".tsv" if self.delimiter == "\t" else ".csv"

    def spans(self, file_size: int, span_size: int) -> Sequence[Span | None]:
        if self._layout.multiline:
            return [None]
        return self._text.spans(self._start, file_size, span_size)

    def blocks(
        self, columns: Sequence[Hashable], *, cells: bool = False, span: Span | None = None
    ) -> Iterator[Block]:
        def read(piece: Piece) -> Block:
            line, n_lines, data = piece
            hurried = not cells and not _ends_in_total(data)
            if hurried and (table := self._regular(data, n_lines, columns, pa.float64())):
                block = Block(matrix_of(table.columns), tuple(columns), line + np.arange(n_lines))
                if not np.isnan(block.matrix).all(axis=1).any():  # or a row may be blank
                    return block
            return self._carefully(*piece, columns, one_line_each=span is not None)

        cut = last_line_end if span else partial(last_record_end, delimiter=self.delimiter)
        pieces = self._text.pieces(self._start, span, cut)
        for first in pieces:
            yield from in_order(read, _until_short(first, pieces))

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

    def _carefully(
        self, line: int, n_lines: int, data: bytes, columns: Sequence[Hashable], one_line_each: bool
    ) -> Block:
        cells, offsets = self._regular(data, n_lines, self.names, pa.string()), np.arange(n_lines)
        malformed: dict[int, str] = {}
        if cells is None or _has_blank_row(cells):
            cells, offsets, malformed = self._irregular(data, one_line_each)
        if _ends_in_total(data):
            malformed[len(cells) - 1] = "it is a row of totals"
        texts = [cells[str(name)] for name in columns]
        decimal = self._layout.decimal or decimal_mark(_marked(texts), self.delimiter) or "."
        matrix = matrix_of([parsed(text, decimal) for text in texts]).copy()
        matrix[list(malformed)] = np.nan
        return Block(matrix, tuple(columns), line + offsets, cells, malformed=malformed)

    def _irregular(
        self, data: bytes, one_line_each: bool
    ) -> tuple[pa.Table, Array, dict[int, str]]:
        """The cells of each row, the line that it starts on, and the rows of the wrong width."""
        lines, width = _lines(self._text.decode(data)), len(self.names)
        rows: list[list[str]] = []
        offsets, malformed = [], {}
        for start, group in enumerate([[line] for line in lines] if one_line_each else [lines]):
            for offset, _, cells, unclosed in records(group, self.delimiter):
                if unclosed:
                    malformed[len(rows)] = "it opens a quote that is never closed"
                if any(map(str.strip, cells[width:])) or len(cells) < width:
                    malformed[len(rows)] = f"it has {len(cells)} cells, not {width}"
                    cells[width - 1 :] = [self.delimiter.join(cells[width - 1 :])]
                rows.append(cells[:width] + [""] * (width - len(cells)))
                offsets.append(start + offset)
        columns = zip(*rows, strict=True) if rows else [()] * width
        arrays = [pa.array(column, pa.string()) for column in columns]
        return pa.table(arrays, list(map(str, self.names))), np.array(offsets, int), malformed


def _until_short(piece: Piece | None, rest: Iterator[Piece]) -> Iterator[Piece]:
    """A short piece means that a pipe is idle. Reading ahead would hold its rows back."""
    while piece is not None:
        yield piece
        piece = next(rest, None) if len(piece[2]) > MAX_LINE // 2 else None


def _ends_in_total(data: bytes) -> bool:
    """Whether the last row, and no other, starts with "Total": a spreadsheet's sums."""
    found = _TOTAL.search(data[-4096:])
    return found is not None and (b"\n" + data).count(found[1]) == 1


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
        yield from (cell.strip() for cell in marked[:200].to_pylist())
