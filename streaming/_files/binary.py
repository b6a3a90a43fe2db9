"""Parquet, Arrow and NumPy files, one batch of rows at a time."""

import math
import os
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain, islice
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.ipc
import pyarrow.parquet

from trimstream.core._seam import Array, check_width

from .numbers import parsed
from .table import Block, Options, Span, Table, assembled, usual_length

_BLOCK_VALUES = 2**20


class _Typed(Table):
    unit = "row"
    schema: pa.Schema

    def _describe(self, schema: pa.Schema, first: Callable[[list[str]], pa.Table]) -> None:
        """`first` gives the first rows of some columns."""
        index = (schema.pandas_metadata or {}).get("index_columns", ())
        self.schema, self.names = schema, list(schema.names)
        if len(set(self.names)) < len(self.names):
            raise ValueError("has two columns of the same name")
        self.numeric = [f.name for f in schema if _is_numeric(f.type) and f.name not in index]
        self.whole = {f.name for f in schema if pa.types.is_integer(f.type)}
        lists = [f.name for f in schema if _is_list(f.type)]
        for name, column in zip(
            lists, first(lists).columns if lists and not self.is_empty else (), strict=False
        ):
            if length := usual_length(pc.list_value_length(column).drop_null().to_pylist()):
                self.vectors[name] = length

    def _blocks(
        self, batches: Iterable[pa.RecordBatch], columns: Sequence[Hashable], row: int
    ) -> Iterator[Block]:
        step = _BLOCK_VALUES // len(columns)
        for batch in batches:
            for start in range(0, len(batch), step):
                cells = pa.table(batch.slice(start, step)).replace_schema_metadata(
                    self.schema.metadata
                )
                matrix = assembled(self, cells, columns, partial(_doubles, cells))
                yield Block(matrix, tuple(columns), row + np.arange(len(cells)), cells)
                row += len(cells)


class ParquetTable(_Typed):
    suffix = ".parquet"

    def __init__(self, stream: BinaryIO, options: Options) -> None:
        super().__init__(options)
        self._file = file = pyarrow.parquet.ParquetFile(stream, buffer_size=2**16, pre_buffer=False)
        self.is_empty = not file.metadata.num_rows
        self._describe(file.schema_arrow, self._first)

    def _first(self, names: list[str]) -> pa.Table:
        for batch in self._file.iter_batches(100, None, names):
            return pa.table(batch)
        raise ValueError("is damaged: it lacks the rows that it promises")

    def spans(self, file_size: int, span_size: int) -> Sequence[Span | None]:
        n_groups = self._file.num_row_groups
        step = max(1, n_groups * span_size // file_size)
        return [(start, min(start + step, n_groups)) for start in range(0, n_groups, step)]

    def blocks(
        self, columns: Sequence[Hashable], *, cells: bool = False, span: Span | None = None
    ) -> Iterator[Block]:
        start, stop = span or (0, self._file.num_row_groups)
        row = 1 + sum(self._file.metadata.row_group(group).num_rows for group in range(start))
        wanted = (
            None if cells else list({self.vector if isinstance(n, int) else n for n in columns})
        )
        size = _BLOCK_VALUES // len(columns)
        groups = (self._file.iter_batches(size, [group], wanted) for group in range(start, stop))
        return self._blocks(chain.from_iterable(groups), columns, row)


class ArrowTable(_Typed):
    """Arrow's file format, which is also Feather, or its stream format."""

    suffix = ".arrow"

    def __init__(self, stream: BinaryIO, options: Options, indexed: bool = True) -> None:
        super().__init__(options)
        reader = pyarrow.ipc.open_file(stream) if indexed else pyarrow.ipc.open_stream(stream)
        batches = map(reader.get_batch, range(reader.num_record_batches)) if indexed else reader
        checked = (batch for batch in batches if len(batch) and not batch.validate(full=True))
        first = list(islice(checked, 1))
        self._batches, self.is_empty = chain(first, checked), not first
        self._describe(reader.schema, lambda names: pa.table(first[0][:100]).select(names))

    def blocks(
        self, columns: Sequence[Hashable], *, cells: bool = False, span: Span | None = None
    ) -> Iterator[Block]:
        return self._blocks(self._batches, columns, 1)


class NpyTable(Table):
    """A 2-D array, which is mapped into memory and so never read whole."""

    unit = "row"

    def __init__(self, file: BinaryIO, options: Options, splits: bool) -> None:
        super().__init__(options)
        self._splits, self.schema = splits, pa.schema({"row": pa.int64()})
        formats = np.lib.format
        file.seek(0)
        read = (
            formats.read_array_header_1_0
            if formats.read_magic(file) == (1, 0)
            else formats.read_array_header_2_0
        )
        try:
            shape, by_column, kind = read(file)
        except Exception as error:  # NumPy lets its parser's own errors through
            raise ValueError(f"has a damaged header: {error}") from None
        if len(shape) != 2 or kind.kind not in "fiub" or min(shape) < 0:
            raise ValueError(f"holds {kind} of shape {shape}, not a 2-D array of numbers")
        check_width(shape[1])
        self.is_empty, start = not math.prod(shape), file.tell()
        if file.seek(0, os.SEEK_END) < start + math.prod(shape) * kind.itemsize:
            raise ValueError("is cut off")
        self._rows: Array = np.empty((0, shape[1]))
        if not self.is_empty:
            self._rows = np.memmap(file, kind, "r", start, shape, "F" if by_column else "C")
        self.names = self.numeric = list(range(shape[1]))

    def spans(self, file_size: int, span_size: int) -> Sequence[Span | None]:
        if not self._splits:
            return [None]
        step = max(1, len(self._rows) * span_size // file_size)
        return [(start, start + step) for start in range(0, len(self._rows), step)]

    def blocks(
        self, columns: Sequence[Hashable], *, cells: bool = False, span: Span | None = None
    ) -> Iterator[Block]:
        (first, stop), step = span or (0, len(self._rows)), _BLOCK_VALUES // len(columns)
        picked: Any = slice(None) if list(columns) == self.names else columns
        for start in range(first, min(stop, len(self._rows)), step):
            rows = np.asarray(self._rows[start : min(start + step, stop), picked])
            places = start + np.arange(len(rows))
            yield Block(rows, tuple(columns), places + 1, pa.table({"row": places}))


def _is_numeric(kind: pa.DataType) -> bool:
    if pa.types.is_dictionary(kind):
        return _is_numeric(kind.value_type)
    return bool(
        pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)
    )


def _is_list(kind: pa.DataType) -> bool:
    if not (
        pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind)
    ):
        return False
    return bool(pa.types.is_floating(kind.value_type) or pa.types.is_integer(kind.value_type))


def _doubles(cells: pa.Table, name: Hashable) -> pa.ChunkedArray:
    column = cells[name]
    if _is_numeric(column.type) or column.type in (pa.bool_(), pa.null()):
        return column.cast(pa.float64(), safe=False)
    if column.type in (pa.string(), pa.large_string(), pa.string_view()):
        return parsed(column.cast(pa.string()), ".")
    raise ValueError(f"column {name!r} holds {column.type}, not numbers")
