"""Parquet, one batch of rows at a time."""

from collections.abc import Hashable, Iterator, Sequence
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from .numbers import parsed
from .table import Block, Options, Span, Table, matrix_of

_BLOCK_VALUES = 2**20


class ParquetTable(Table):
    unit, suffix = "row", ".parquet"

    def __init__(self, stream: BinaryIO, options: Options) -> None:
        super().__init__(options)
        self._file = pyarrow.parquet.ParquetFile(stream, buffer_size=2**16, pre_buffer=False)
        schema = self._file.schema_arrow
        index = (schema.pandas_metadata or {}).get("index_columns", ())
        self.names = list(schema.names)
        if len(set(self.names)) < len(self.names):
            raise ValueError("has two columns of the same name")
        self.numeric = [f.name for f in schema if _is_numeric(f.type) and f.name not in index]

    def spans(self, file_size: int, span_size: int) -> Sequence[Span | None]:
        n_groups = self._file.num_row_groups
        step = max(1, n_groups * span_size // file_size)
        return [(start, min(start + step, n_groups)) for start in range(0, n_groups, step)]

    def blocks(
        self, columns: Sequence[Hashable], *, cells: bool = False, span: Span | None = None
    ) -> Iterator[Block]:
        start, stop = span or (0, self._file.num_row_groups)
        row = 1 + sum(self._file.metadata.row_group(group).num_rows for group in range(start))
        size, wanted = _BLOCK_VALUES // len(columns), None if cells else list(columns)
        for group in range(start, stop):
            for batch in self._file.iter_batches(size, [group], wanted):
                table = pa.table(batch)
                matrix = matrix_of([_doubles(name, table[name]) for name in columns])
                yield Block(matrix, tuple(columns), row + np.arange(len(table)), table)
                row += len(table)


def _is_numeric(kind: pa.DataType) -> bool:
    if pa.types.is_dictionary(kind):
        return _is_numeric(kind.value_type)
    return bool(
        pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)
    )


def _doubles(name: Hashable, column: pa.ChunkedArray) -> pa.ChunkedArray:
    if _is_numeric(column.type) or column.type in (pa.bool_(), pa.null()):
        return column.cast(pa.float64(), safe=False)
    if column.type in (pa.string(), pa.large_string()):
        return parsed(column, ".")
    raise ValueError(f"column {name!r} holds {column.type}, not numbers")
