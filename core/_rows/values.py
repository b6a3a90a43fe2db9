"""What counts as a value and as a weight, and how they become floats."""

import math
from typing import Any

import numpy as np

from .._kernels.jit import Array, frozen
from .._kernels.rows import copy_into
from .messages import quoted

MAX_FEATURES = 10_000
MAX_COLUMNS = 2**31 - 1  # of a sparse matrix
DENSE_WIDTH = 256  # narrower rows are never held sparse
MAX_WEIGHT = 1e30
# Larger values count as this one, so that squares, and weighted sums of them, stay finite.
MAX_VALUE = 1e130


class BadRowError(ValueError):
    """A row has a value or a weight that cannot be learned."""


def check_width(width: int) -> None:
    """For dense rows, and for the non-zeros of a sparse one."""
    if width > MAX_FEATURES:
        raise ValueError(
            f"a row has {width:,} values, which is past the limit of {MAX_FEATURES:,}: leave out "
            "its zeros, hash them (river's FeatureHasher) or project them to fewer"
        )


def as_matrix(X: Any) -> Array:
    """`X` as a 2-D array, copied only if it was not one. Its values are still unchecked."""
    if isinstance(X, np.ma.MaskedArray):
        X = np.ma.filled(X.astype(float), np.nan)
    try:
        matrix = np.asarray(X)
    except ValueError:
        raise ValueError("the rows differ in length") from None
    if matrix.ndim != 2:
        raise ValueError(f"expected a 2-D array of rows, not one of shape {matrix.shape}")
    check_width(matrix.shape[1])
    if matrix.dtype.kind not in "fiub" and not isinstance(X, np.ndarray):
        return np.asarray(X, dtype=object)  # or one text cell would turn every number into text
    return matrix


def as_floats(values: Array) -> Array:
    """Single or double precision, for the kernels. Whatever is not a number becomes NaN."""
    if values.dtype in (np.float32, np.float64) and values.flags.c_contiguous:
        return values
    if values.dtype.kind in "fiub":  # in the narrowest precision that holds them exactly
        dtype = np.float32 if np.can_cast(values.dtype, np.float32) else np.float64
        return copy_into(np.empty(values.shape, dtype), values)
    if values.dtype.kind != "O":
        return frozen(np.full(values.shape, np.nan))
    return frozen(np.array([as_float(value) for value in values.flat]).reshape(values.shape))


def as_float(value: Any) -> float:
    """One number as a float, and anything else, even the text "1.5", as NaN."""
    if isinstance(value, str | bytes | bytearray | complex | np.complexfloating):
        return math.nan
    try:
        return float(value)
    except OverflowError:
        return MAX_VALUE if value > 0 else -MAX_VALUE
    except (TypeError, ValueError):
        return math.nan


def as_weights(weights: Any, n_rows: int) -> Array:
    """One weight for each row, as given. A single number serves every row."""
    values = np.asarray(weights)
    if values.dtype.kind not in "fiub":
        values = np.asarray(weights, dtype=object)
    if values.shape not in ((), (n_rows,)):
        raise ValueError(f"expected {n_rows} weights, one for each row, not shape {values.shape}")
    return np.broadcast_to(values, n_rows)


def valid_weights(weights: Array) -> Array:
    values = as_floats(weights).astype(np.float64)
    return (values >= 0) & (values <= MAX_WEIGHT)


def checked_weights(weights: Any, n_rows: int) -> Array:
    if weights is None:  # a long batch's take no memory
        return np.ones(n_rows) if n_rows <= 2**16 else np.broadcast_to(1.0, n_rows)
    values = as_weights(weights, n_rows)
    for row in np.flatnonzero(~valid_weights(values))[:1]:
        raise ValueError(f"row {row}: {weight_fault(values[row])}")
    return as_floats(values).astype(np.float64)


def weight_fault(weight: Any) -> str:
    return f"the weight is {quoted(weight)}, not a number from 0 to {MAX_WEIGHT:g}"
