"""Rows of a file together with what a model says of them, as tables and as records."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from trimstream.core._seam import Judge

from .cells import as_records
from .feeder import Portion
from .table import Block, Table, distinct


class Labelled(NamedTuple):
    """A block, with columns to add. They are null for a row that is not valid."""

    source: Table
    block: Block
    added: dict[str, pa.Array]

    @classmethod
    def of(cls, source: Table, rows: Portion, judge: Judge, nearest: bool = False) -> Labelled:
        """The rows with their clusters and scores."""
        labels, scores = judge.valid_ones(rows.batch, rows.valid, nearest)
        is_bad = ~rows.valid
        added = {"cluster": pa.array(labels, mask=is_bad), "score": pa.array(scores, mask=is_bad)}
        return cls(source, rows.block, added)

    @classmethod
    def nothing(cls, source: Table, **added_types: pa.DataType) -> Labelled:
        """No rows, so that a header is still written."""
        schema = source.schema or pa.schema({str(name): pa.string() for name in source.outer_names})
        block = Block(
            matrix=np.empty((0, 0)), features=(), lines=np.empty(0, int), cells=schema.empty_table()
        )
        added = {name: pa.array([], cell_type) for name, cell_type in added_types.items()}
        return cls(source, block, added)

    def as_table(self) -> pa.Table:
        """The cells as the file has them, and then the added columns."""
        return self._with_added(self._cells())

    def as_typed_table(self) -> pa.Table:
        """The same, but with numbers in place of the text of the features."""
        cells = _with_numbers(self._cells(), self.block)
        if self.block.records and self.source.vector is not None:
            position = self.source.outer_names.index(self.source.vector)
            cells = cells.set_column(position, self.source.vector, _vectors(self.block))
        return self._with_added(cells)

    def as_records(self) -> Iterator[dict[str, Any]]:
        """Each row as a dict, with numbers for its features, and then the added values."""
        if self.block.cells is None:
            records = self.block.records or []
        else:
            records = as_records(_with_numbers(self.block.cells, self.block))
        added_columns = [column.to_pylist() for column in self.added.values()]
        for record, *added_values in zip(records, *added_columns, strict=True):
            keys = distinct([*record, *self.added])
            yield dict(zip(keys, [*record.values(), *added_values], strict=True))

    def _cells(self) -> pa.Table:
        """The block's cells. JSON's records become columns of text."""
        records = self.block.records
        if records is None:
            return self.block.cells
        if self.source.sparse:
            raise ValueError(
                "its rows have too many different keys for a table: write them as .jsonl"
            )
        names = [str(name) for name in self.source.outer_names]
        rows = [[as_text(record.get(name)) for name in names] for record in records]
        for row in self.block.malformed:
            rows[row][0] = records[row]["line"]  # The first column keeps a line that is not JSON.
        columns = zip(*rows, strict=True) if rows else [()] * len(names)
        return pa.table([pa.array(column, pa.string()) for column in columns], names)

    def _with_added(self, cells: pa.Table) -> pa.Table:
        names = distinct([*cells.column_names, *self.added])
        table = pa.table([*cells.columns, *self.added.values()], names)
        return table.replace_schema_metadata(cells.schema.metadata)  # It describes pandas' index.


def or_header(
    parts: Iterable[Labelled], source: Table, **added_types: pa.DataType
) -> Iterator[Labelled]:
    """The parts; or if there are none, one without rows, provided that there are columns."""
    rest = iter(parts)
    first = next(rest, None)
    if first is not None:
        return chain([first], rest)
    if source.names:
        return iter([Labelled.nothing(source, **added_types)])
    return iter([])


def as_text(value: Any) -> str | None:
    """Text as it is, None as None, and any other value as JSON."""
    if value is None:
        return None
    if isinstance(value, str):
        # JSON allows half a character, which UTF-8 cannot hold.
        return value.encode(errors="backslashreplace").decode()
    return json.dumps(value, default=str)


def _with_numbers(cells: pa.Table, block: Block) -> pa.Table:
    """The cells, with the block's numbers or else nulls, in place of the text of the features."""
    if not isinstance(block.matrix, np.ndarray):
        return cells
    text_columns = {field.name for field in cells.schema if field.type == pa.string()}
    for position, name in enumerate(map(str, block.features)):
        if name in text_columns:
            values = block.matrix[:, position]
            numbers = pa.array(values, mask=~np.isfinite(values))
            cells = cells.set_column(cells.column_names.index(name), name, numbers)
    return cells


def _vectors(block: Block) -> pa.FixedSizeListArray:
    """The features that are places in a vector, as one column of lists."""
    positions = [position for position, name in enumerate(block.features) if isinstance(name, int)]
    places = block.matrix[:, positions].ravel()
    values = pa.array(np.where(np.isinf(places), np.nan, places))
    return pa.FixedSizeListArray.from_arrays(values, len(positions))
