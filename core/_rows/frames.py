"""Data frames of any library, as matrices."""

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import scipy.sparse

from .._kernels.forms import Matrix
from .._kernels.jit import Array
from .._kernels.sparse import Sparse
from .values import DENSE_WIDTH, NUMBER_KINDS, as_floats, check_width


def as_frame(X: Any) -> nw.DataFrame[Any] | None:
    """`X` as a narwhals frame, or None if it is not a data frame."""
    if isinstance(X, np.ndarray):
        return None
    if type(X).__name__ == "RecordBatch":  # asking by name spares other input the import
        import pyarrow

        X = pyarrow.table(X)
    frame = nw.from_native(X, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        raise TypeError("a lazy frame has no rows yet: collect it first")
    return frame if isinstance(frame, nw.DataFrame) else None


def contents(frame: nw.DataFrame[Any]) -> tuple[Matrix, bool]:
    """The values, and whether the frame has any of pandas' sparse columns.

    The matrix itself is sparse only if the frame is wide and most of its columns are sparse.
    """
    native = frame.to_native()
    pandas_dtypes = list(native.dtypes) if frame.implementation.is_pandas_like() else []
    sparse_dtypes = [dtype for dtype in pandas_dtypes if hasattr(dtype, "fill_value")]
    mostly_sparse = 2 * len(sparse_dtypes) > len(pandas_dtypes)
    if mostly_sparse and len(pandas_dtypes) > DENSE_WIDTH:
        return _sparse_matrix([column.array for _, column in native.items()]), True
    check_width(frame.shape[1])
    if pandas_dtypes and all(map(_is_plain_number, pandas_dtypes)):
        return native.to_numpy(), False
    return _dense_matrix(frame), bool(sparse_dtypes)


def _is_plain_number(dtype: Any) -> bool:
    """Booleans do not count, since pandas turns a mix of them and numbers into objects."""
    return isinstance(dtype, np.dtype) and dtype.kind in "fiu"


def _sparse_matrix(columns: list[Any]) -> Sparse:
    """From pandas' arrays. One that leaves out anything but zeros is read in full."""
    row_numbers = []
    values = []
    for column in columns:
        if getattr(column, "fill_value", None) == 0:
            row_numbers.append(column.sp_index.indices)
            values.append(as_floats(column.sp_values))
        else:
            row_numbers.append(np.arange(len(column)))
            values.append(as_floats(np.asarray(column)))
    column_starts = np.cumsum([0, *map(len, row_numbers)])
    parts = (np.concatenate(values), np.concatenate(row_numbers), column_starts)
    shape = (len(columns[0]), len(columns))
    return Sparse.of(scipy.sparse.csc_array(parts, shape))


def _dense_matrix(frame: nw.DataFrame[Any]) -> Array:
    """Column by column, since converting a whole frame can parse text, or turn dates to numbers."""
    columns = [_column_values(column) for column in frame.iter_columns()]
    if not columns:
        return np.empty((len(frame), 0))
    has_objects = any(column.dtype == object for column in columns)
    return np.array(columns, object if has_objects else None).T


def _column_values(column: Any) -> Array:
    """Numbers stay numbers. Anything else stays an object, which an error can quote as it was."""
    if column.dtype.is_temporal():
        return np.array(column.to_list(), object)
    values = np.asarray(column.to_numpy())
    if values.dtype.kind in NUMBER_KINDS:
        return values
    return values.astype(object)
