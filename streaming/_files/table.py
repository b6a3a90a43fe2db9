"""What every file format offers: named columns, and blocks of rows."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from trimstream.core._seam import Array, Batch, dense, value_fault

from .options import Options

# Where a reader chooses the size of its blocks, each has about this many values. Larger ones take
# more memory, and smaller ones spend more of their time in Python.
BLOCK_VALUES = 2**20


class Span(NamedTuple):
    """A part of a file: bytes of text, row groups of Parquet, or rows of an array."""

    start: int
    stop: int


@dataclass
class Block:
    """Consecutive rows. In `matrix`, whatever is not a number is NaN."""

    matrix: Any  # dense or sparse, as that of a `Batch` is
    features: tuple[Hashable, ...]
    lines: Array  # where each row starts, counted from 1
    cells: pa.Table | None = None  # every column as the file has it; there if it was asked for
    records: list[dict[str, Any]] | None = None  # the same, for JSON Lines
    # What is wrong with each row that has no proper cells.
    malformed: dict[int, str] = field(default_factory=dict)

    def valid_rows(self) -> Array:
        return Batch(self.matrix, self.features).valid_rows()

    def only(self, kept: Array) -> Block:
        """The rows at these positions."""
        block = Block(self.matrix[kept], self.features, self.lines[kept])
        if self.cells is not None:
            block.cells = self.cells.take(kept)
        if self.records is not None:
            block.records = [self.records[row] for row in kept]
        if self.malformed:
            block.malformed = {
                new_row: self.malformed[old_row]
                for new_row, old_row in enumerate(kept.tolist())
                if old_row in self.malformed
            }
        return block

    def column(self, name: Hashable) -> Any:
        """The cells of one column, in a list or an Arrow array."""
        if self.records is not None:
            return [record.get(str(name)) for record in self.records]
        if self.cells is not None:
            return self.cells[str(name)]
        return None

    def fault(self, row: int) -> str:
        """Why this row is not valid. It quotes the file's own cell, where that was kept."""
        if row in self.malformed:
            return self.malformed[row]
        values = dense(self.matrix[row : row + 1])[0]
        first_bad = int(np.isfinite(values).argmin())
        feature = self.features[first_bad]
        record = self.record(row)
        if str(feature) in record:
            return value_fault(feature, record[str(feature)])
        if isinstance(feature, int) and np.isnan(values).all():
            return "it holds no numbers, or its vector is missing or of another length"
        return value_fault(feature, values[first_bad])

    def record(self, row: int) -> dict[str, Any]:
        """The row as the file has it, as far as that was kept."""
        if self.records is not None:
            return self.records[row]
        if self.cells is not None:
            return self.cells.slice(row, 1).to_pylist()[0]
        return {}


class Table(ABC):
    """An open file. Columns without a header are named by position: 0, 1, 2, ..."""

    unit = "line"  # what `Block.lines` counts
    schema: pa.Schema | None = None  # of the cells, unless all are text
    carried: Sequence[Hashable] = ()  # columns that the format itself keeps apart from the features
    is_empty = False  # whether it is known to have names but no rows
    open_ended = False  # whether an absent column is 0
    sparse = False  # whether each block has features of its own, beyond those that were asked for
    grows = False  # set by the reader of an open-ended table: whether a late column is a feature

    # How these rows are written back.
    suffix = ".csv"
    delimiter = ","
    decimal = "."

    def __init__(self, options: Options) -> None:
        self.options = options
        self.names: list[Hashable] = []  # of all the columns
        self.numeric: list[Hashable] = []  # the columns of numbers
        self.integral: set[Hashable] = set()  # the columns that are known to hold only integers
        self.vector_lengths: dict[Hashable, int] = {}  # for each column of lists of numbers
        self.vector: Hashable = None  # the one of those whose values are the features 0, 1, 2, ...
        self.notes: list[str] = []  # what was assumed or left out, for the user to see
        self.told: set[str] = set()  # the notes that they have seen

    @abstractmethod
    def blocks(
        self, columns: Sequence[Hashable], *, cells: bool = False, span: Span | None = None
    ) -> Iterator[Block]:
        """These columns of the rows, or of those of one of the `spans`. A table can be read once.

        With `cells`, each block also keeps its rows as the file has them.
        """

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


def distinct(names: Iterable[str]) -> list[str]:
    """The same names, with ".2", ".3", ... after any that repeats."""
    taken: dict[str, None] = {}  # a set that keeps its order
    for name in names:
        candidate = name
        count = 1
        while candidate in taken:
            count += 1
            candidate = f"{name}.{count}"
        taken[candidate] = None
    return list(taken)
