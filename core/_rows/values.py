"""What counts as a value and as a weight, and how they become floats."""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np

from .._kernels.jit import Array, frozen
from .._kernels.rows import copy_into
from .messages import quoted

# The most values in a dense row, or non-zeros in a sparse one. A summary holds thousands of rows,
# so much wider ones would fill the memory.
MAX_FEATURES = 10_000
# The most columns of a sparse matrix, since their positions are held as 32-bit integers.
MAX_COLUMNS = 2**31 - 1
# Rows up to this width are never held sparse: their zeros take little memory, and dense kernels
# need no indices.
DENSE_WIDTH = 256
# Larger values count as `MAX_VALUE`, and larger weights are refused. Together the two keep squares,
# and weighted sums of them, finite.
MAX_VALUE = 1e130
MAX_WEIGHT = 1e30

NUMBER_KINDS = "fiub"  # numpy's codes for floats, signed and unsigned integers, and booleans

# Up to this many rows, the default weights are a real array, which for a short batch is quicker to
# make. A longer batch gets a view of a single 1, which takes no memory.
_MAX_STORED_ONES = 2**16

GAP_ADVICE = "; missing='nan' would take it as a gap"
NO_VALUE = "the row has no value at all"


class BadRowError(ValueError):
    """A row has a value or a weight that cannot be learned."""


def check_width(width: int) -> None:
    """Refuse a dense row of too many values, or a sparse one of too many non-zeros."""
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
    if matrix.dtype.kind not in NUMBER_KINDS and not isinstance(X, np.ndarray):
        # Left to choose the type, numpy lets one cell of text turn every number into text.
        return np.asarray(X, dtype=object)
    return matrix


def as_floats(values: Array) -> Array:
    """Single or double precision in C order, for the kernels. Each value is as in `as_float`."""
    if values.dtype in (np.float32, np.float64) and values.flags.c_contiguous:
        return values
    if values.dtype.kind in NUMBER_KINDS:
        single_is_exact = np.can_cast(values.dtype, np.float32)
        dtype = np.float32 if single_is_exact else np.float64
        return copy_into(np.empty(values.shape, dtype), values)
    if values.dtype.kind == "O":  # Python's objects, of which any may be a number
        floats = np.array([as_float(value) for value in values.flat])
        return frozen(floats.reshape(values.shape))
    return frozen(np.full(values.shape, np.inf))


def as_float(value: Any) -> float:
    """One number as a float, and a gap as NaN. Anything else, even the text "1.5", is infinite."""
    if isinstance(value, str | bytes | bytearray | complex | np.complexfloating):
        return math.inf
    try:
        return float(value)
    except OverflowError:  # an integer can be too large for a double, and still be finite
        return MAX_VALUE if value > 0 else -MAX_VALUE
    except (TypeError, ValueError):
        is_gap = value is None or type(value).__name__ == "NAType"  # the latter is pandas' NA
        return math.nan if is_gap else math.inf


def value_fault(feature: Hashable, value: Any) -> str:
    """Why a value is bad."""
    fault = f"feature {feature!r} is {quoted(value)}, not a finite number"
    if math.isnan(as_float(value)):
        return fault + GAP_ADVICE
    return fault


def as_weights(weights: Any, n_rows: int) -> Array:
    """One weight for each row, still unchecked. A single number serves every row."""
    values = np.asarray(weights)
    if values.dtype.kind not in NUMBER_KINDS:
        values = np.asarray(weights, dtype=object)  # as in `as_matrix`
    if values.shape not in ((), (n_rows,)):
        raise ValueError(f"expected {n_rows} weights, one for each row, not shape {values.shape}")
    return np.broadcast_to(values, n_rows)


def valid_weights(weights: Array) -> Array:
    """Whether each weight is a number from 0 to `MAX_WEIGHT`."""
    values = as_floats(weights).astype(np.float64)
    return (values >= 0) & (values <= MAX_WEIGHT)


def checked_weights(weights: Any, n_rows: int) -> Array:
    """A double for each row, which is 1 if `weights` is None. The first bad weight raises."""
    if weights is None:
        if n_rows <= _MAX_STORED_ONES:
            return np.ones(n_rows)
        return np.broadcast_to(1.0, n_rows)
    values = as_weights(weights, n_rows)
    bad_rows = np.flatnonzero(~valid_weights(values))
    if len(bad_rows):
        row = bad_rows[0]
        raise ValueError(f"row {row}: {weight_fault(values[row])}")
    return as_floats(values).astype(np.float64)


def weight_fault(weight: Any) -> str:
    return f"the weight is {quoted(weight)}, not a number from 0 to {MAX_WEIGHT:g}"
