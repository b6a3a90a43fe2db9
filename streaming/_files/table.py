"""What every file format offers: named columns, and blocks of rows."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from trimstream.core._seam import Array, check_width, finite_rows, listed, value_fault

Span = tuple[int, int]  # a part of a file: bytes of text, or row groups of Parquet


class Options(NamedTuple):
    """What the user has settled. The rest is read off the start of the file."""

    columns: Sequence[str] = ()
    ignore: Sequence[str] = ()
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: bool | None = None


@dataclass
class Block:
    """Consecutive rows. In `matrix`, whatever is not a number is NaN."""

    matrix: Array
    features: tuple[Hashable, ...]
    lines: Array  # where each row starts, counted from 1
    cells: pa.Table | None = None  # every column as the file has it; there if it was asked for
    records: list[dict[str, Any]] | None = None  # the same, for JSON Lines
    malformed: dict[int, str] = field(default_factory=dict)  # rows that have no proper cells

    def valid_rows(self) -> Array:
        return finite_rows(self.matrix)

    def fault(self, row: int) -> str:
        """Why this row is not valid."""
        if row in self.malformed:
            return self.malformed[row]
        column = int(np.isfinite(self.matrix[row]).argmin())
        feature, value = self.features[column], self.matrix[row, column]
        return value_fault(feature, self.record(row).get(str(feature), value))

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
    is_empty = False  # whether it is known to have names but no rows
    open_ended = False  # whether an absent column is 0

    def __init__(self, options: Options) -> None:
        self.options = options
        self.names: list[Hashable] = []
        self.numeric: list[Hashable] = []
        self.notes: list[str] = []  # what was assumed or left out, for the user to see

    @abstractmethod
    def blocks(
        self, columns: Sequence[Hashable], *, cells: bool = False, span: Span | None = None
    ) -> Iterator[Block]:
        """The rows, or those of one of the `spans`. A table can be read once."""

    @abstractmethod
    def spans(self, file_size: int, span_size: int) -> Sequence[Span | None]:
        """Parts of about `span_size` bytes that can be read apart; None is the whole file."""

    def features(self, besides: Sequence[Hashable] = ()) -> list[Hashable]:
        """The columns to cluster: those that the options name, or else the numeric ones."""
        unwanted = {*self.named(self.options.ignore), *besides}
        chosen = self.named(self.options.columns) or self.numeric
        left_out = [name for name in self.names if name not in {*chosen, *unwanted}]
        if left_out and not self.options.columns:
            self.notes.append(
                f"left out, as their first rows are not numbers: {listed(left_out, 50)}"
            )
        features = [name for name in chosen if name not in unwanted]
        if not features:
            raise ValueError(
                f"found no column of numbers among {listed(self.names)}: "
                "see --columns, --delimiter and --decimal"
            )
        check_width(len(features))
        return features

    def matching(
        self, features: Sequence[Hashable], besides: Sequence[Hashable] = ()
    ) -> list[Hashable]:
        """The column for each of these features: by name, or by position if one side has none."""
        known = {str(name): name for name in self.names}
        missing = [feature for feature in features if str(feature) not in known]
        positional = all(type(feature) is int for feature in features)
        unnamed = all(type(name) is int for name in self.names)
        picked = self.named([*self.options.columns, *self.options.ignore]) and unnamed
        if not picked and (not missing or (self.open_ended and len(missing) < len(features))):
            return [known.get(str(feature), feature) for feature in features]
        if (positional or unnamed) and len(own := self.features(besides)) == len(features):
            if own != list(features):
                self.notes.append("columns are matched to the model's features by position")
            return own
        if picked:
            raise ValueError(f"has {len(own)} of its columns picked, not {len(features)}")
        raise ValueError(f"has no column {listed(missing)}; it has {listed(self.names)}")

    def named(self, names: Iterable[str]) -> list[Hashable]:
        """The columns that the user typed: one name each, or several between commas."""
        known = {str(name): name for name in self.names}
        typed = [part for n in names for part in ([n] if n in known else n.split(","))]
        if missing := [name for name in typed if name.strip() not in known]:
            raise ValueError(f"has no column {listed(missing)}; it has {listed(self.names, 20)}")
        return list(dict.fromkeys(known[name.strip()] for name in typed))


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
