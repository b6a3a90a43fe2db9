"""Parquet, Arrow and NumPy files, one batch of rows at a time."""

import math
import os
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.ipc
import pyarrow.parquet

from trimstream.core._seam import Array, check_width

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
    suffix = ".parquet"

    def __init__(self, stream: BinaryIO, options: Options) -> None:
        super().__init__(options)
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
        first = next(batches, None)
        self.is_empty = first is None
        self._batches = batches if first is None else chain([first], batches)
        self._describe(reader.schema, partial(_first_rows_of, first))

    def blocks(
        self, columns: Sequence[Hashable], *, cells: bool = False, span: Span | None = None
    ) -> Iterator[Block]:
        return self._blocks_of(self._batches, columns, first_row=1)


class NpyTable(Table):
    """A 2-D array, which is mapped into memory and so never read whole."""

    unit = "row"

    def __init__(self, file: BinaryIO, options: Options, splits: bool) -> None:
        super().__init__(options)
        self._splits = splits
        self._rows = _mapped(file)
        self.is_empty = self._rows.size == 0
        self.names = list(range(self._rows.shape[1]))
        self.numeric = list(self.names)
        self.schema = pa.schema({"row": pa.int64()})  # A row is written back as its position.

    def spans(self, file_size: int, span_size: int) -> Sequence[Span | None]:
        if not self._splits:
            return [None]
        n_rows = len(self._rows)
        step = max(1, n_rows * span_size // file_size)
        return [Span(start, start + step) for start in range(0, n_rows, step)]

    def blocks(
        self, columns: Sequence[Hashable], *, cells: bool = False, span: Span | None = None
    ) -> Iterator[Block]:
        if span is None:
            span = Span(0, len(self._rows))
        stop = min(span.stop, len(self._rows))
        step = _rows_in_a_block(columns)
        # A slice picks all the columns without a copy.
        picked: Any = slice(None) if list(columns) == self.names else columns
        for start in range(span.start, stop, step):
            rows = np.asarray(self._rows[start : min(start + step, stop)])
            positions = start + np.arange(len(rows))
            yield Block(
                rows[:, picked],
                tuple(columns),
                lines=positions + 1,
                cells=pa.table({"row": positions}),
                array=rows,
                takes_gaps=self.takes_gaps,
            )


class _NpyHeader(NamedTuple):
    shape: tuple[int, ...]
    fortran_order: bool
    dtype: np.dtype[Any]


def _mapped(file: BinaryIO) -> Array:
    """The array of a .npy file."""
    shape, fortran_order, dtype = _npy_header(file)
    if len(shape) != 2 or dtype.kind not in "fiub" or min(shape) < 0:
        raise ValueError(f"holds {dtype} of shape {shape}, not a 2-D array of numbers")
    width = shape[1]
    check_width(width)
    n_values = math.prod(shape)
    data_start = file.tell()
    file_size = file.seek(0, os.SEEK_END)
    if file_size < data_start + n_values * dtype.itemsize:
        raise ValueError("is cut off")
    if n_values == 0:
        return np.empty((0, width))  # There are no bytes to map.
    return np.memmap(file, dtype, "r", data_start, shape, order="F" if fortran_order else "C")


def _npy_header(file: BinaryIO) -> _NpyHeader:
    """It leaves the file at the first byte of the array."""
    file.seek(0)
    version = np.lib.format.read_magic(file)
    try:
        if version == (1, 0):
            return _NpyHeader(*np.lib.format.read_array_header_1_0(file))
        return _NpyHeader(*np.lib.format.read_array_header_2_0(file))
    except Exception as error:  # NumPy lets its parser's own errors through.
        raise ValueError(f"has a damaged header: {error}") from None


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
