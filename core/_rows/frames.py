"""Data frames of any library, as matrices."""

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import scipy.sparse

from .._kernels.forms import Matrix
from .._kernels.jit import Array
from .._kernels.sparse import Sparse
from .values import DENSE_WIDTH, as_floats, check_width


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


def contents(frame: nw.DataFrame[Any]) -> tuple[Matrix, bool]:
    """The values, and whether the frame is sparse."""
    native = frame.to_native()
    kinds = list(native.dtypes) if frame.implementation.is_pandas_like() else []
    n_sparse = sum(hasattr(kind, "fill_value") for kind in kinds)
    if 2 * n_sparse > len(kinds) > DENSE_WIDTH:
        return _sparse([column.array for _, column in native.items()]), True
    check_width(frame.shape[1])
    if kinds and all(isinstance(kind, np.dtype) and kind.kind in "fiu" for kind in kinds):
        return native.to_numpy(), False
    return _stacked(frame), n_sparse > 0


def _sparse(columns: list[Any]) -> Sparse:
    rows, values = [], []
    for column in columns:
        plain = getattr(column, "fill_value", None) == 0
        rows.append(column.sp_index.indices if plain else np.arange(len(column)))
        values.append(as_floats(column.sp_values if plain else np.asarray(column)))
    parts = np.concatenate(values), np.concatenate(rows), np.cumsum([0, *map(len, rows)])
    return Sparse.of(scipy.sparse.csc_array(parts, (len(columns[0]), len(columns))))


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
