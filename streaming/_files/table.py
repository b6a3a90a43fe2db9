"""What every file format offers: named columns, and blocks of rows."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from trimstream.core._seam import NO_VALUE, Array, Batch, dense, quoted

from .cells import as_records
from .nesting import columns_named, with_nested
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
    """Consecutive rows. In `matrix`, a gap is NaN, and any other bad value is infinite."""

    matrix: Any  # dense or sparse, as that of a `Batch` is
    features: tuple[Hashable, ...]
    lines: Array  # where each row starts, counted from 1
    cells: pa.Table | None = None  # every column as the file has it; there if it was asked for
    records: list[dict[str, Any]] | None = None  # the same, for JSON Lines
    # What is wrong with each row that has no proper cells.
    malformed: dict[int, str] = field(default_factory=dict)
    array: Array | None = None  # every column, for a .npy file, whose cells are only row numbers
    takes_gaps: bool = False  # whether a row with gaps is valid

    def valid_rows(self) -> Array:
        return Batch(self.matrix, self.features, takes_gaps=self.takes_gaps).valid_rows()

    def only(self, kept: Array) -> Block:
        """The rows at these positions."""
        block = Block(self.matrix[kept], self.features, self.lines[kept])
        block.takes_gaps = self.takes_gaps
        if self.array is not None:
            block.array = self.array[kept]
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

    def column(self, name: Any) -> Any:
        """The cells of one column, in a list or an Arrow array."""
        if self.array is not None:
            return self.array[:, name].tolist()
        if self.records is not None:
            return [with_nested(record).get(str(name)) for record in self.records]
        if self.cells is not None:
            return columns_named(self.cells, str(name))[0]
        return None

    def fault(self, row: int) -> str:
        """Why this row is not valid. It quotes the file's own cell, where that was kept."""
        if row in self.malformed:
            return self.malformed[row]
        values = dense(self.matrix[row : row + 1])[0]
        is_infinite = np.isinf(values)
        has_only_gaps = not is_infinite.any()  # among the values that are not numbers
        position = int(np.isnan(values).argmax() if has_only_gaps else is_infinite.argmax())
        feature = self.features[position]
        record = with_nested(self.record(row))

        is_a_place = isinstance(feature, int) and str(feature) not in record
        if is_a_place and not np.isfinite(values).any():
            return "it holds no numbers, or its vector is missing or of another length"
        if has_only_gaps and self.takes_gaps:
            return NO_VALUE
        cell = record.get(str(feature), values[position])
        fault = f"feature {feature!r} is {quoted(cell)}, not a finite number"
        if has_only_gaps:
            return f"{fault}; a model with --missing nan takes it as a gap"
        return fault

    def record(self, row: int) -> dict[str, Any]:
        """The row as the file has it, as far as that was kept."""
        if self.records is not None:
            return self.records[row]
        if self.cells is not None:
            return as_records(self.cells.slice(row, 1))[0]
        return {}


class Table(ABC):
    """An open file. Columns without a header are named by position: 0, 1, 2, ..."""

    unit = "line"  # what `Block.lines` counts
    schema: pa.Schema | None = None  # of the cells, unless all are text
    carried: Sequence[Hashable] = ()  # columns that the format itself keeps apart from the features
    is_empty = False  # whether it is known to have names but no rows
    open_ended = False  # whether columns may come and go from row to row
    sparse = False  # whether each block has features of its own, beyond those that were asked for
    grows = False  # set by the reader of an open-ended table: whether a late column is a feature
    takes_nested = True  # whether a nested number is a feature without being asked for
    is_declared = False  # whether a header of its own form names the columns
    missing: str | None = None  # the model's option, which `take_gaps` sets

    # How these rows are written back.
    suffix = ".csv"
    delimiter = ","
    decimal = "."

    def __init__(self, options: Options) -> None:
        self.options = options
        self.names: list[Hashable] = []  # of all the columns
        self.nested: dict[Hashable, str] = {}  # for a name such as "http.ms", its outer column
        self.holders: set[Hashable] = set()  # the columns that hold such nested ones
        self.numeric: list[Hashable] = []  # the columns of numbers
        self.blank: list[Hashable] = []  # the columns that have only gaps, as far as was looked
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

    def take_gaps(self, missing: str) -> None:
        """Read the rows for a model with this option."""
        self.missing = missing
        self.make_dense()  # Only dense rows hold gaps.

    def make_dense(self) -> None:  # noqa: B027
        """Give dense rows, if the format has that choice."""

    @property
    def outer_names(self) -> list[Hashable]:
        """The columns as the file has them, and as they are written back."""
        return [name for name in self.names if name not in self.nested]

    @property
    def takes_gaps(self) -> bool:
        return self.missing is not None

    @property
    def may_lack_columns(self) -> bool:
        """Whether a feature needs no column. Unnamed columns cannot tell which one is absent."""
        if self.open_ended:
            return True
        return self.missing == "absent" and not are_positions(self.names)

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


def are_positions(names: Sequence[Hashable]) -> bool:
    return all(type(name) is int for name in names)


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
