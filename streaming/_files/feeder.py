"""A table's rows as a model takes them: matched to its features, with their weights and times."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from trimstream.core._seam import (
    Array,
    Batch,
    all_as_seconds,
    as_seconds,
    valid_weights,
    weight_fault,
)

from .columns import features_of, matching, named
from .numbers import parsed
from .table import Block, Span, Table


class Portion(NamedTuple):
    block: Block
    batch: Batch
    valid: Array
    weights: Array | None = None
    times: Array | None = None

    def fault(self, row: int) -> str:
        """Why this row is not valid."""
        if row in self.block.malformed or not self.batch.only(slice(row, row + 1)).valid_rows()[0]:
            return self.block.fault(row)
        if self.weights is not None and not valid_weights(self.weights[row : row + 1])[0]:
            return weight_fault(self.weights[row])
        return "its time is missing, or is neither ISO 8601 nor seconds (not ms) since 1970"

    def part(self, rows: slice) -> Portion:
        block, marks = self.block.only(np.arange(self.batch.size)[rows]), self[2:]
        return Portion._make(
            [block, self.batch.only(rows), *(m if m is None else m[rows] for m in marks)]
        )

    def good(self) -> tuple[Batch, Array | None, Array | None]:
        """The valid rows, their weights and their times."""
        own = slice(None) if self.valid.all() else np.flatnonzero(self.valid)
        weights, times = (None if marks is None else marks[own] for marks in self[3:])
        return self.batch.only(own), weights, times


class Feeder:
    """`known` are the features of a model, or of earlier files.

    When `learning`, new keys join them, unless it is not `growing`. For a `loose` model, which is
    sparse, every key counts.
    """

    def __init__(
        self,
        table: Table,
        known: Sequence[Hashable] = (),
        *,
        learning: bool = False,
        growing: bool = True,
        loose: bool = False,
        weight: str | None = None,
        time: str | None = None,
    ) -> None:
        self._table, self._weight, self._time = (
            table,
            *(named(table, [n])[0] if n else None for n in (weight, time)),
        )
        besides = [name for name in (self._weight, self._time) if name is not None]
        self._known = () if table.sparse or (loose and table.open_ended) else tuple(known)
        grows = learning and table.open_ended and growing
        if not self._known:
            self.columns = features_of(table, besides)
        else:
            self.columns = matching(table, self._known, besides, learning and not grows)
            by_name = list(map(str, self.columns)) == list(map(str, known))
            if grows and by_name and table.vector is None:  # new keys are new features
                self.columns = list(dict.fromkeys([*self.columns, *features_of(table, besides)]))

    def rows(self, cells: bool = False, span: Span | None = None) -> Iterator[Portion]:
        table, weight, known = self._table, self._weight, self._known
        # A dense table reads its weights as it does its features, which is the quick way.
        first = [weight] * (weight is not None and not table.sparse)
        cells = cells or self._time is not None or (weight is not None and not first)
        for block in table.blocks([*first, *self.columns], cells=cells, span=span):
            matrix, valid, weights, times = block.matrix, block.valid_rows(), None, None
            if first:
                matrix, weights = matrix[:, 1:], matrix[:, 0]
            elif weight is not None:
                weights = _as_numbers(block.column(weight))
            if weights is not None:
                valid &= valid_weights(weights)
            if self._time is not None:
                valid &= np.isfinite(times := _as_seconds(block.column(self._time)))
            names = known + block.features[len(first) + len(known) :]
            batch = Batch(matrix, names, open_ended=table.open_ended and table.vector is None)
            yield Portion(block, batch, valid, weights, times)


def _as_numbers(cells: Any) -> Array:
    texts = [str(cell) for cell in cells] if isinstance(cells, list) else cells.to_pylist()
    return np.asarray(parsed(pa.chunked_array([texts], pa.string()), ".").to_numpy())


def _as_seconds(cells: Any) -> Array:
    if (
        not isinstance(cells, list)
        and pa.types.is_temporal(cells.type)
        and not pa.types.is_time(cells.type)
    ):
        return all_as_seconds(cells.to_numpy(), len(cells))
    return np.array(
        [_seconds(cell) for cell in (cells if isinstance(cells, list) else cells.to_pylist())],
        float,
    )


def _seconds(cell: Any) -> float:
    if not isinstance(cell, str):
        return as_seconds(cell)
    for parse in (float, datetime.fromisoformat):
        with suppress(ValueError, OverflowError):
            return as_seconds(parse(cell.strip()))
    return math.nan
