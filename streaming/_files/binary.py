"""Parquet and Arrow files, one batch of rows at a time."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.ipc
import pyarrow.parquet

from .fetching import Fetcher
from .matrices import assembled, usual_length
from .nesting import columns_named, fields_inside
from .numbers import parsed
from .options import Options
from .table import BLOCK_VALUES, Block, Span, Table

# The length of a column's vectors is a vote among this many rows. That outvotes a few broken ones,
# and is quick to read however long the vectors are.
_ROWS_FOR_VECTORS = 100
# Each Parquet column is read through a buffer of this many bytes. Without one, a column of a whole
# row group would be in memory at once.
_PARQUET_BUFFER = 2**16


class _TypedTable(Table):
    """A file whose columns have Arrow's types."""

    unit = "row"
    schema: pa.Schema

    def _describe(self, schema: pa.Schema, first_rows: Callable[[list[str]], pa.Table]) -> None:
        """Learn what each column holds. `first_rows` reads the start of the named columns."""
        self.schema = schema
        self.names = list(schema.names)
        if len(set(self.names)) < len(self.names):
            raise ValueError("has two columns of the same name")
        pandas_index = (schema.pandas_metadata or {}).get("index_columns", ())
        fields = self._with_nested(schema)
        self.names = [field.name for field in fields]
        self.holders = {field.name for field in fields if pa.types.is_struct(field.type)}
        numeric = [field.name for field in fields if _is_numeric(field.type)]
        self.numeric = [name for name in numeric if name not in pandas_index]
        self.blank = [field.name for field in fields if field.type == pa.null()]
        self.integral = {field.name for field in fields if pa.types.is_integer(field.type)}
        lists = [field.name for field in schema if _is_list_of_numbers(field.type)]
        if lists and not self.is_empty:
            self._find_vectors(lists, first_rows(lists))

    def _with_nested(self, schema: pa.Schema) -> list[pa.Field]:
        """The columns, and then the fields inside them, which are noted as `nested`."""
        fields = {field.name: field for field in schema}
        for outer in schema:
            for inner in fields_inside(outer):
                if inner.name not in fields:
                    fields[inner.name] = inner
                    self.nested[inner.name] = outer.name
        return list(fields.values())

    def _find_vectors(self, names: list[str], sample: pa.Table) -> None:
        for name, column in zip(names, sample.columns, strict=False):
            lengths = pc.list_value_length(column).drop_null().to_pylist()
            if length := usual_length(lengths):
                self.vector_lengths[name] = length

    def _blocks_of(
        self, batches: Iterable[pa.RecordBatch], columns: Sequence[Hashable], first_row: int
    ) -> Iterator[Block]:
        """The batches as blocks, whose rows are numbered from `first_row`."""
        step = _rows_in_a_block(columns)
        for batch in batches:
            for start in range(0, len(batch), step):
                cells = pa.table(batch.slice(start, step))
                cells = cells.replace_schema_metadata(self.schema.metadata)
                matrix = assembled(self, cells, columns, partial(_as_doubles, cells))
                lines = first_row + np.arange(len(cells))
                yield Block(matrix, tuple(columns), lines, cells, takes_gaps=self.takes_gaps)
                first_row += len(cells)


class ParquetTable(_TypedTable):
    """It `splits` unless `stream` is a copy, which each part would have to make anew.

    `fetcher` is what `stream` reads from, if the file is on a store.
    """

    suffix = ".parquet"

    def __init__(
        self, stream: BinaryIO, options: Options, splits: bool, fetcher: Fetcher | None
    ) -> None:
        super().__init__(options)
        self._splits = splits
        self._fetcher = fetcher
        self._file = pyarrow.parquet.ParquetFile(
            stream, buffer_size=_PARQUET_BUFFER, pre_buffer=False
        )
        self.is_empty = self._file.metadata.num_rows == 0
        self._describe(self._file.schema_arrow, self._first_rows)

    def _first_rows(self, names: list[str]) -> pa.Table:
        batch = next(self._file.iter_batches(_ROWS_FOR_VECTORS, columns=names), None)
        if batch is None:
            raise ValueError("is damaged: it lacks the rows that it promises")
        return pa.table(batch)

    def spans(self, file_size: int, span_size: int) -> Sequence[Span | None]:
        if not self._splits:
            return [None]
        n_groups = self._file.num_row_groups
        step = max(1, n_groups * span_size // file_size)
        return [Span(start, min(start + step, n_groups)) for start in range(0, n_groups, step)]

    def blocks(
        self, columns: Sequence[Hashable], *, cells: bool = False, span: Span | None = None
    ) -> Iterator[Block]:
        if span is None:
            span = Span(0, self._file.num_row_groups)
        metadata = self._file.metadata
        n_rows_before = sum(metadata.row_group(group).num_rows for group in range(span.start))
        wanted = None if cells else self._stored_columns(columns)
        if self._fetcher is not None:  # Arrow takes a page from each column in turn.
            self._fetcher.stage(_byte_ranges(metadata, span, wanted))
        batch_size = _rows_in_a_block(columns)
        groups = (
            self._file.iter_batches(batch_size, row_groups=[group], columns=wanted)
            for group in range(span.start, span.stop)
        )
        return self._blocks_of(chain.from_iterable(groups), columns, first_row=n_rows_before + 1)

    def _stored_columns(self, columns: Sequence[Hashable]) -> list[Hashable]:
        """The file's columns that hold these. An integer names a place in the vector."""
        names = {self.vector if isinstance(name, int) else name for name in columns}
        return list({self.nested.get(name, name) for name in names})


class ArrowTable(_TypedTable):
    """Arrow's file format, which is `indexed` and is also Feather, or its stream format."""

    suffix = ".arrow"

    def __init__(self, stream: BinaryIO, options: Options, indexed: bool) -> None:
        super().__init__(options)
        if indexed:
            reader = pyarrow.ipc.open_file(stream)
            batches = _checked(map(reader.get_batch, range(reader.num_record_batches)))
        else:
            reader = pyarrow.ipc.open_stream(stream)
            batches = _checked(reader)
        has_lists = any(_is_list_of_numbers(field.type) for field in reader.schema)
        if options.assumes_rows and not has_lists:  # The first batch may be the whole file.
            self._batches = batches
            self._describe(reader.schema, reader.schema.empty_table().select)
            return
        first = next(batches, None)
        self.is_empty = first is None
        self._batches = batches if first is None else chain([first], batches)
        self._describe(reader.schema, partial(_first_rows_of, first))

    def blocks(
        self, columns: Sequence[Hashable], *, cells: bool = False, span: Span | None = None
    ) -> Iterator[Block]:
        return self._blocks_of(self._batches, columns, first_row=1)


def _byte_ranges(metadata: Any, groups: Span, names: Sequence[Hashable] | None) -> Iterator[Span]:
    """Where a Parquet file keeps these columns, or else all, of these row groups."""
    wanted = {str(name) for name in names or ()}
    positions = [
        position
        for position in range(metadata.num_columns)
        if names is None or _lies_in(metadata.schema.column(position).path, wanted)
    ]
    for group in map(metadata.row_group, range(groups.start, groups.stop)):
        for chunk in map(group.column, positions):
            start = chunk.dictionary_page_offset or chunk.data_page_offset
            yield Span(start, start + chunk.total_compressed_size)


def _lies_in(path: str, names: set[str]) -> bool:
    """Whether a path, such as `vector.list.element`, is one of these columns or a part of one."""
    while path and path not in names:
        path, _, _ = path.rpartition(".")
    return path in names


def _rows_in_a_block(columns: Sequence[Hashable]) -> int:
    return BLOCK_VALUES // len(columns)


def _first_rows_of(batch: pa.RecordBatch, names: list[str]) -> pa.Table:
    return pa.table(batch[:_ROWS_FOR_VECTORS]).select(names)


def _checked(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """The batches that have rows. Arrow would trust the offsets in a damaged one."""
    for batch in batches:
        if len(batch) > 0:
            batch.validate(full=True)
            yield batch


def _is_numeric(cell_type: pa.DataType) -> bool:
    if pa.types.is_dictionary(cell_type):
        return _is_numeric(cell_type.value_type)
    return _is_integer_or_float(cell_type) or pa.types.is_decimal(cell_type)


def _is_list_of_numbers(cell_type: pa.DataType) -> bool:
    is_list = (
        pa.types.is_list(cell_type)
        or pa.types.is_large_list(cell_type)
        or pa.types.is_fixed_size_list(cell_type)
    )
    return is_list and _is_integer_or_float(cell_type.value_type)


def _is_integer_or_float(cell_type: pa.DataType) -> bool:
    return pa.types.is_integer(cell_type) or pa.types.is_floating(cell_type)


def _as_doubles(cells: pa.Table, name: Hashable) -> pa.ChunkedArray:
    """Booleans and text are converted too, since the user may have picked them."""
    column = columns_named(cells, str(name))[0]
    if _is_numeric(column.type) or column.type in (pa.bool_(), pa.null()):
        return column.cast(pa.float64(), safe=False)
    if column.type in (pa.string(), pa.large_string(), pa.string_view()):
        return parsed(column.cast(pa.string()), ".")
    raise ValueError(f"column {name!r} holds {column.type}, not numbers")
