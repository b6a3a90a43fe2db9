"""A table's rows as a model takes them: matched to its features, with their weights and times."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from trimstream.core._seam import Array, Batch, valid_weights, weight_fault

from .columns import features_of, matching, named, new_features
from .numbers import parsed
from .table import Block, Span, Table
from .times import TimeReader


class Portion(NamedTuple):
    """One block of a file, and the same rows in the form that a model takes."""

    block: Block
    batch: Batch
    valid: Array  # whether each row's values, weight and time are all good
    weights: Array | None = None
    times: Array | None = None  # in seconds since 1970
    time_reader: TimeReader | None = None  # which gave those

    def fault(self, row: int) -> str:
        """Why this row is not valid."""
        this_row = slice(row, row + 1)
        if row in self.block.malformed or not self.batch.only(this_row).valid_rows()[0]:
            return self.block.fault(row)
        if self.weights is not None and not valid_weights(self.weights[this_row])[0]:
            return weight_fault(self.weights[row])
        assert self.time_reader is not None  # Nothing but its time is left to be wrong.
        return self.time_reader.fault(self.block, row)

    def part(self, rows: slice | Array) -> Portion:
        positions = np.arange(self.batch.size)[rows]
        return self._replace(
            block=self.block.only(positions),
            batch=self.batch.only(rows),
            valid=self.valid[rows],
            weights=_only(self.weights, rows),
            times=_only(self.times, rows),
        )

    def good(self) -> tuple[Batch, Array | None, Array | None]:
        """The valid rows, their weights and their times."""
        # A slice takes all the rows without a copy.
        rows = slice(None) if self.valid.all() else np.flatnonzero(self.valid)
        return self.batch.only(rows), _only(self.weights, rows), _only(self.times, rows)


def _only(values: Array | None, rows: slice | Array) -> Array | None:
    return None if values is None else values[rows]


class Feeder:
    """Chooses a table's `columns`, and reads them as portions.

    `known` are the features of a model, or of earlier files. When `learning`, new keys join them,
    unless it is not `growing`. For a `loose` model, which is sparse, every key counts. A `dense`
    one takes no sparse rows. `weight` and `time` name columns, as the user typed them.
    `time_format` and `time_span` are for the `TimeReader`.

    The others are the model's. A column with the name of its `time_key` is never a feature. With
    `missing`, the batches take gaps, and with "absent" they have a column of gaps for each feature
    that the table lacks.
    """

    def __init__(
        self,
        table: Table,
        known: Sequence[Hashable] = (),
        *,
        learning: bool = False,
        growing: bool = True,
        loose: bool = False,
        dense: bool = False,
        weight: str | None = None,
        time: str | None = None,
        time_format: str | None = None,
        time_span: float | None = None,
        time_key: Hashable | None = None,
        missing: str | None = None,
    ) -> None:
        if missing is not None:
            table.take_gaps(missing)
        if dense:
            table.make_dense()
        table.takes_nested = not known or any(name in table.nested for name in known)
        self._table = table
        self._weight_column = named(table, [weight])[0] if weight else None
        self._time_columns = named(table, [time]) if time else []
        self._time_reader = None
        if time:
            self._time_reader = TimeReader(table, self._time_columns, time_format, time_span)
        self._time_key = time_key
        every_key_counts = table.sparse or (loose and table.open_ended)
        self._known = () if every_key_counts else tuple(known)
        self.columns = self._choose_columns(learning, growing)
        # An open-ended table fills in for its own absent columns, as they differ from row to row.
        self._absent: set[Hashable] = set()
        if not table.open_ended and table.vector is None:
            self._absent = set(self.columns) - set(table.names)

    def _choose_columns(self, learning: bool, growing: bool) -> list[Hashable]:
        """A column for each known feature, in their order, and then any new features."""
        table = self._table
        besides = list(self._time_columns)
        if self._weight_column is not None:
            besides.append(self._weight_column)
        if self._time_key is not None:
            with suppress(ValueError):  # The table need not have it.
                besides += named(table, [str(self._time_key)])
        if not self._known:
            return features_of(table, besides)
        takes_new_keys = learning and growing and table.may_lack_columns
        columns = matching(table, self._known, besides, note_extra=learning and not takes_new_keys)
        matched_by_name = list(map(str, columns)) == list(map(str, self._known))
        if takes_new_keys and matched_by_name and table.vector is None:
            return [*columns, *new_features(table, columns, besides)]
        return columns

    def rows(self, cells: bool = False, span: Span | None = None) -> Iterator[Portion]:
        """The rows, or those of one span. With `cells`, each block keeps the file's own cells."""
        has_weights = self._weight_column is not None
        # A dense table reads its weights as it does its features, which is the quick way.
        weights_in_matrix = has_weights and not self._table.sparse
        weights_in_cells = has_weights and self._table.sparse
        needs_cells = cells or weights_in_cells or self._time_reader is not None
        columns = [name for name in self.columns if name not in self._absent]
        if weights_in_matrix:
            columns.insert(0, self._weight_column)
        for block in self._table.blocks(columns, cells=needs_cells, span=span):
            yield self._portion(block, weights_in_matrix)

    def _portion(self, block: Block, weights_in_matrix: bool) -> Portion:
        matrix = block.matrix
        features = block.features

        weights = None
        if weights_in_matrix:
            weights = matrix[:, 0]
            matrix = matrix[:, 1:]
            features = features[1:]
        elif self._weight_column is not None:
            weights = _as_numbers(block.column(self._weight_column))

        batch = self._batch(matrix, features)
        valid = batch.valid_rows()
        if weights is not None:
            valid &= valid_weights(weights)

        times = None
        if self._time_reader is not None:
            times = self._time_reader.seconds(block)
            valid &= np.isfinite(times)

        return Portion(block, batch, valid, weights, times, self._time_reader)

    def _batch(self, matrix: Any, features: tuple[Hashable, ...]) -> Batch:
        table = self._table
        if self._absent:
            is_present = [name not in self._absent for name in self.columns]
            widened = np.full((len(matrix), len(self.columns)), np.nan)
            widened[:, is_present] = matrix
            matrix = widened
            features = tuple(self.columns)
        # The known features keep their own names, even where they were matched by position.
        names = self._known + features[len(self._known) :]
        open_ended = table.may_lack_columns and table.vector is None
        return Batch(matrix, names, open_ended=open_ended, takes_gaps=table.takes_gaps)


def _as_numbers(cells: list[Any] | pa.ChunkedArray) -> Array:
    texts = [str(cell) for cell in cells] if isinstance(cells, list) else cells.to_pylist()
    numbers = parsed(pa.chunked_array([texts], pa.string()), ".")
    return np.asarray(numbers.to_numpy())
