"""Many rows as the user gave them: arrays and data frames become matrices with named columns."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np

from .._kernels.jit import Array
from .messages import value_fault
from .values import as_floats, as_matrix, as_weights, check_width, finite_rows, valid_weights

Names = tuple[Hashable, ...]


class Batch(NamedTuple):
    """Rows whose values are still unchecked. `Features.checked` lets them in."""

    matrix: Array
    names: Names
    frame: nw.DataFrame[Any] | None = None
    open_ended: bool = False  # one-hot and bag-of-words columns come and go, as a dict's keys do
    places: Any = None  # for a part of a batch: where its rows stood, for errors to name

    @classmethod
    def of(cls, X: Any) -> Batch:
        if isinstance(X, Batch):
            return X
        frame = as_frame(X)
        if frame is None:
            return cls.of_array(X)
        names = tuple(frame.columns)
        check_width(len(names))
        if not frame.implementation.is_pandas_like():
            return cls(_stacked(frame), names, frame)
        kinds = frame.to_native().dtypes
        if all(isinstance(kind, np.dtype) and kind.kind in "fiu" for kind in kinds):
            return cls(frame.to_native().to_numpy(), names, frame)
        return cls(_stacked(frame), names, frame, any(hasattr(k, "fill_value") for k in kinds))

    @classmethod
    def of_array(cls, X: Any, names: Names = ()) -> Batch:
        """Columns that go by position: they take these names, or else 0, 1, 2, ..."""
        matrix = as_matrix(X)
        if names and matrix.shape[1] != len(names):
            raise ValueError(f"expected {len(names)} columns, got {matrix.shape[1]}")
        if len(matrix) and not matrix.shape[1]:
            raise ValueError("the rows have no columns")
        return cls(matrix, names or tuple(range(matrix.shape[1])))

    @property
    def size(self) -> int:
        return len(self.matrix)

    def only(self, rows: slice | Array) -> Batch:
        """The rows of a slice, or those at these positions."""
        places = range(self.size) if self.places is None else self.places
        if not isinstance(rows, slice) and isinstance(places, range):
            places = rows + places.start
        else:
            places = places[rows]
        return Batch(self.matrix[rows], self.names, None, self.open_ended, places)

    def valid_rows(self) -> Array:
        return finite_rows(as_floats(self.matrix))

    def without_bad_rows(self, weights: Any = None) -> tuple[Batch, Any]:
        """The rows whose values and weights are good, and those weights."""
        valid = self.valid_rows()
        if weights is not None:
            weights = as_weights(weights, self.size)
            valid &= valid_weights(weights)
            weights = weights[valid]
        return self if valid.all() else self.only(np.flatnonzero(valid)), weights

    def faults(self) -> Iterator[tuple[int, str]]:
        """Each bad row's place, and what is wrong with it."""
        for start in range(0, self.size, 4096):
            part = self.only(slice(start, start + 4096))
            finite = np.isfinite(as_floats(part.matrix))
            for row in np.flatnonzero(~finite.all(axis=1)).tolist():
                column = int(finite[row].argmin())
                yield part.places[row], value_fault(self.names[column], part.matrix[row, column])


def as_frame(X: Any) -> nw.DataFrame[Any] | None:
    if isinstance(X, np.ndarray):
        return None
    if type(X).__name__ == "RecordBatch":
        import pyarrow

        X = pyarrow.table(X)
    frame = nw.from_native(X, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        raise TypeError("a lazy frame has no rows yet: collect it first")
    return frame if isinstance(frame, nw.DataFrame) else None


def _stacked(frame: nw.DataFrame[Any]) -> Array:
    """Column by column, since converting a whole frame can parse text, or turn dates to numbers."""
    columns = [_values(column) for column in frame.iter_columns()]
    if not columns:
        return np.empty((len(frame), 0))
    return np.array(columns, object if any(c.dtype == object for c in columns) else None).T


def _values(column: Any) -> Array:
    if column.dtype.is_temporal():
        return np.array(column.to_list(), object)
    values = np.asarray(column.to_numpy())
    if values.dtype.kind in "fiub":
        return values
    return values.astype(object)
