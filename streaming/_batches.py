"""Batches of rows: arrays and data frames become matrices with named columns."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np
from river.utils.dataframe import to_native_series

from trimstream.core import _checks as checks
from trimstream.core._jit import Array
from trimstream.core._stack import moved


class Batch(NamedTuple):
    matrix: Array  # its values are unchecked
    features: tuple[Hashable, ...]
    frame: nw.DataFrame[Any] | None = None
    sparse: bool = False  # one-hot and bag-of-words columns come and go, as a dict's keys do

    @classmethod
    def of(cls, X: Any) -> Batch:
        if isinstance(X, Batch):
            return X
        frame = as_frame(X)
        if frame is None:
            matrix = checks.as_matrix(X)
            return cls(matrix, tuple(range(matrix.shape[1])))
        features = tuple(frame.columns)
        checks.check_width(len(features))
        if not frame.implementation.is_pandas_like():
            return cls(_stacked(frame), features, frame)
        kinds = frame.to_native().dtypes
        if all(isinstance(kind, np.dtype) and kind.kind in "fiu" for kind in kinds):
            return cls(frame.to_native().to_numpy(), features, frame)
        return cls(_stacked(frame), features, frame, any(hasattr(k, "fill_value") for k in kinds))

    def arranged(self, features: tuple[Hashable, ...]) -> Batch:
        """The columns in the order of `features`, with zeros for absent ones. New ones go last."""
        if self.features[: len(features)] == features:
            return self
        united = tuple(dict.fromkeys([*features, *self.features]))
        position = {feature: column for column, feature in enumerate(united)}
        columns = np.array([position[feature] for feature in self.features], np.int64)
        checks.check_width(len(united))
        return self._replace(matrix=moved(self.matrix, columns, len(united)), features=united)

    def only(self, rows: Array) -> Batch:
        return Batch(self.matrix[rows], self.features, sparse=self.sparse)

    def valid_rows(self) -> Array:
        return checks.finite_rows(checks.as_floats(self.matrix))

    def answer(self, values: Array, name: str) -> Any:
        """One value for each row, as an array, or as a series with the frame's type and index."""
        return (
            values if self.frame is None else to_native_series(values, name=name, like=self.frame)
        )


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
