"""What every file format offers: named columns, and blocks of rows."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from trimstream.core._seam import Array, Batch, Matrix, dense, value_fault

Span = tuple[int, int]  # a part of a file: bytes of text, or row groups of Parquet


class Options(NamedTuple):
    """What the user has settled. The rest is read off the start of the file."""

    columns: Sequence[str] = ()
    ignore: Sequence[str] = ()
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: bool | None = None
    eager: bool = False  # whether a pipe's first row is enough to go by


@dataclass
class Block:
    """Consecutive rows. In `matrix`, whatever is not a number is NaN."""

    matrix: Matrix
    features: tuple[Hashable, ...]
    lines: Array  # where each row starts, counted from 1
    cells: pa.Table | None = None  # every column as the file has it; there if it was asked for
    records: list[dict[str, Any]] | None = None  # the same, for JSON Lines
    malformed: dict[int, str] = field(default_factory=dict)  # rows that have no proper cells

    def valid_rows(self) -> Array:
        return Batch(self.matrix, self.features).valid_rows()

    def only(self, kept: Array) -> Block:
        """The rows at these positions."""
        places = enumerate(kept.tolist()) if self.malformed else ()
        malformed = {new: self.malformed[old] for new, old in places if old in self.malformed}
        cells = None if self.cells is None else self.cells.take(kept)
        records = None if self.records is None else [self.records[row] for row in kept]
        return Block(self.matrix[kept], self.features, self.lines[kept], cells, records, malformed)

    def column(self, name: Hashable) -> Any:
        """The cells of one column, in a list or an Arrow array."""
        if self.records is not None:
            return [record.get(str(name)) for record in self.records]
        return None if self.cells is None else self.cells[str(name)]

    def fault(self, row: int) -> str:
        """Why this row is not valid."""
        if row in self.malformed:
            return self.malformed[row]
        values = dense(self.matrix[row : row + 1])[0]
        column = int(np.isfinite(values).argmin())
        feature, value, record = self.features[column], values[column], self.record(row)
        if isinstance(feature, int) and str(feature) not in record and np.isnan(values).all():
            return "it holds no numbers, or its vector is missing or of another length"
        return value_fault(feature, record.get(str(feature), value))

    def record(self, row: int) -> dict[str, Any]:
        """The row as the file has it, as far as that was kept."""
        if self.records is not None:
            return self.records[row]
        return {} if self.cells is None else self.cells.slice(row, 1).to_pylist()[0]


class Table(ABC):
    """An open file. Columns without a header are named by position: 0, 1, 2, ..."""

    unit = "line"  # what `Block.lines` counts
    delimiter, decimal = ",", "."  # how to write these rows back as text
    suffix = ".csv"
    schema: pa.Schema | None = None  # of the cells, unless all are text
    carried: Sequence[Hashable] = ()  # columns that the format itself keeps apart from the features
    is_empty = False  # whether it is known to have names but no rows
    open_ended = False  # whether an absent column is 0
    sparse = False  # whether each block has features of its own, beyond those that were asked for
    grows = False  # set by the reader of an open-ended table: whether a late column is a feature

    def __init__(self, options: Options) -> None:
        self.options = options
        self.names: list[Hashable] = []
        self.numeric: list[Hashable] = []
        self.whole: set[Hashable] = set()  # the numeric columns that are known to hold integers
        self.vectors: dict[Hashable, int] = {}  # the length of each column of lists of numbers
        self.vector: Hashable = None  # the one whose values are the columns 0, 1, 2, ...
        self.notes: list[str] = []  # what was assumed or left out, for the user to see
        self.told: set[str] = set()  # those that they have seen

    @abstractmethod
    def blocks(
        self, columns: Sequence[Hashable], *, cells: bool = False, span: Span | None = None
    ) -> Iterator[Block]:
        """The rows, or those of one of the `spans`. A table can be read once."""

    def spans(self, file_size: int, span_size: int) -> Sequence[Span | None]:
        """Parts of about `span_size` bytes that can be read apart; None is the whole file."""
        return [None]


class NoTable(Table):
    """A file with nothing in it."""

    is_empty = True

    def blocks(
        self, columns: Sequence[Hashable], *, cells: bool = False, span: Span | None = None
    ) -> Iterator[Block]:
        return iter(())


def matrix_of(columns: Sequence[pa.ChunkedArray]) -> Array:
    """Columns of doubles, side by side. A null becomes NaN."""
    table = pa.table(list(columns), names=[str(position) for position in range(len(columns))])
    if not len(table):
        return np.empty((0, len(columns)))
    return table.combine_chunks().to_batches()[0].to_tensor(null_to_nan=True).to_numpy()


def distinct(names: Iterable[str]) -> list[str]:
    """The same names, with ".2", ".3", ... after any that repeats."""
    seen: dict[str, None] = {}
    for name in names:
        candidate, count = name, 1
        while candidate in seen:
            count += 1
            candidate = f"{name}.{count}"
        seen[candidate] = None
    return list(seen)


def usual_length(lengths: Sequence[int]) -> int:
    """The length of a column's vectors, if most of its lists have one; otherwise 0."""
    length, count = Counter(lengths).most_common(1)[0] if lengths else (0, 0)
    return length if length > 1 and count >= 0.75 * len(lengths) else 0


def vectors_of(column: pa.ChunkedArray, length: int) -> Array:
    """Lists as rows, in their own precision. One that is null or of another length is all NaN."""
    column = column.combine_chunks()
    fitting = pc.equal(pc.list_value_length(column), length).fill_null(False)
    values = column.filter(fitting).flatten().to_numpy(zero_copy_only=False).reshape(-1, length)
    if len(values) == len(column):
        return np.asarray(values)
    rows = np.full((len(column), length), np.nan, np.result_type(values, np.float16))
    rows[fitting.to_numpy(zero_copy_only=False)] = values
    return rows


def assembled(
    table: Table, cells: pa.Table, columns: Sequence[Hashable], as_doubles: Callable[[Any], Any]
) -> Array:
    """These columns of typed cells. Numbers name the places in the table's vector."""
    places = [name for name in columns if isinstance(name, int)]
    others = [as_doubles(name) for name in columns if not isinstance(name, int)]
    if not places:
        return matrix_of(others)
    vectors = vectors_of(cells[table.vector], table.vectors[table.vector])
    if not others:
        return vectors if places == list(range(vectors.shape[1])) else vectors[:, places]
    matrix = np.empty((len(cells), len(columns)))
    inside = np.array([isinstance(n, int) for n in columns])
    matrix[:, inside], matrix[:, ~inside] = vectors[:, places], matrix_of(others)
    return matrix
