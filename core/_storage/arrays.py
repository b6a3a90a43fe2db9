"""The checks on the arrays of a document, and the form in which rows are saved.

Kernels check no bounds, so whatever is read is checked here, even under a valid checksum. Each
check returns what it was given, or raises a `ValueError`.
"""

from typing import Any

import numpy as np

from .._kernels.forms import Matrix
from .._kernels.jit import Array
from .._kernels.rows import has_extremes
from .._kernels.sparse import Sparse
from .._rows.features import Features
from .._rows.parameters import whole_number
from .._rows.values import MAX_VALUE
from .container import Document, require

# Rounding can carry a mean of bounded rows a little past `MAX_VALUE`, so saved rows get a margin.
_MAX_SAVED_VALUE = 2 * MAX_VALUE
# This is far above any real weight or squared distance, and a sum of many such is still finite.
_MAX_AMOUNT = 1e290
# The end of a pane can lie far ahead, since a window may have up to this many rows.
MAX_TIME = 2**62


def rows_document(rows: Matrix) -> Any:
    """Dense rows are saved as one array, and sparse rows as a document of three."""
    if not isinstance(rows, Sparse):
        return rows
    return {
        "values": rows.values,
        "columns": rows.columns.astype(np.int32),
        "lengths": np.diff(rows.csr.indptr).astype(np.int32),
        "width": rows.shape[1],
    }


def plain_rows(saved: Any, features: Features, limit: float = _MAX_SAVED_VALUE) -> Matrix:
    """The rows that `rows_document` saved: no wider than the features, and within ±`limit`."""
    if features.sparse:
        rows: Matrix = _sparse_rows(saved, features.width)
        values = rows.values
    else:
        rows = _dense_rows(saved, features.width)
        values = rows
    require(not has_extremes(values, limit), "a value is not finite")
    return rows


def learned_rows(saved: Any, features: Features) -> Matrix:
    """The same for rows as they came, which may have gaps if the features take them."""
    if not features.missing:
        return plain_rows(saved, features)
    rows = _dense_rows(saved, features.width)
    is_gap = np.isnan(rows)
    require(not is_gap.all(axis=1).any(), "a row has no value")
    plain_rows(np.where(is_gap, 0.0, rows), features)
    return rows


def _dense_rows(rows: Array, max_width: int) -> Array:
    require(rows.dtype.kind == "f" and rows.ndim == 2, "an array of rows is malformed")
    require(rows.shape[1] <= max_width, "rows are wider than the list of features")
    return rows


def _sparse_rows(document: Document, max_width: int) -> Sparse:
    width = whole_number("width", document["width"], 0, max_width)
    values = document["values"]
    n_rows = len(document["lengths"])
    lengths = indices(document["lengths"], np.int32, n_rows, stop=width + 1)
    row_starts = np.append(0, lengths.cumsum())
    n_values = row_starts[-1]
    require(values.dtype == np.float64 and values.shape == (n_values,), "rows are malformed")
    columns = indices(document["columns"], np.int32, len(values), stop=width)
    return Sparse.of_parts(values, columns, row_starts, width)


def weighted_rows(document: Document, features: Features) -> tuple[Matrix, Array]:
    """A document's `rows` and its `weights`, which must be above 0."""
    rows = learned_rows(document["rows"], features)
    weights = amounts(document["weights"], len(rows))
    require(weights.all(), "a weight is 0")
    return rows, weights


def amounts(values: Array, length: int) -> Array:
    """`length` doubles that are neither negative nor huge, as weights and spreads must be."""
    _check_vector(values, np.float64, length)
    in_range = (values >= 0) & (values < _MAX_AMOUNT)
    require(in_range.all(), "a weight or spread is out of range")
    return values


def indices(values: Array, dtype: type, length: int, stop: int) -> Array:
    """`length` integers of this type, each in `range(stop)`."""
    _check_vector(values, dtype, length)
    in_range = (values >= 0) & (values < stop)
    require(in_range.all(), "an index is out of range")
    return values


def _check_vector(values: Array, dtype: type, length: int) -> None:
    require(values.dtype == dtype and values.shape == (length,), "an array has a false size")
