"""Arithmetic on whole rows, which are dense or sparse."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from . import lanes
from .jit import Array, frozen, kernel
from .lanes import DOUBLES
from .rows import copy_into, in_lanes
from .sparse import Sparse

Matrix = Any  # an array or a `Sparse`

# Between these squared lengths, a row can be normalised as it is, even in single precision.
# Outside them, its squares may have underflowed or overflowed.
_SMALLEST_PLAIN_NORM = 1e-30
_LARGEST_PLAIN_NORM = 1e30
_SMALLEST_DOUBLE = 5e-324

# Cholesky's method needs a positive diagonal, which rows that depend on each other would not
# leave. So the diagonal is raised by a share that is far above rounding and barely moves a
# distance, and by a tiny amount for the sake of rows that are all zeros.
_DIAGONAL_SHARE = 1e-9
_SMALLEST_DIAGONAL = 1e-300


def join_rows(parts: Sequence[Matrix], width: int = 0, dtype: Any = np.float64) -> Matrix:
    """Stack matrices. One that was made before a feature appeared has zeros there."""
    width = width or max((part.shape[1] for part in parts), default=0)
    if any(isinstance(part, Sparse) for part in parts):
        return Sparse.joined(parts, width)
    n_rows = sum(map(len, parts))
    joined = np.empty((n_rows, width), dtype)
    start = 0
    for part in parts:
        stop = start + len(part)
        copy_into(joined[start:stop], widen(part, width))
        start = stop
    return frozen(joined)


def widen(rows: Matrix, width: int) -> Matrix:
    """The rows with columns of zeros added, up to `width`."""
    if isinstance(rows, Sparse):
        return rows.widened(width)
    n_missing = width - rows.shape[1]
    if n_missing == 0:
        return rows
    return np.pad(rows, [(0, 0), (0, n_missing)])


def dense(rows: Matrix) -> Array:
    """The rows as an array."""
    if isinstance(rows, Sparse):
        rows = rows.csr.toarray()
    return np.asarray(rows)


def paired_distances(rows: Matrix, others: Matrix) -> Array:
    """The squared distance from each row to its counterpart."""
    if isinstance(rows, Sparse):
        return Sparse(rows.csr - others.csr).norms
    return _norms(rows - others)


def beyond(previous: Matrix, start: Matrix, end: Matrix, stride: float) -> Matrix:
    """Go from `start` towards `end`, and `stride` times as far, unless that turns back.

    A row turns back if it came from `previous` in the opposite direction: it went too far then.
    Sparse rows stop at `end`, or they would keep the columns that only `start` has.
    """
    if stride == 1 or isinstance(end, Sparse):
        return end
    steps = end - start
    goes_on = np.einsum("ij,ij->i", start - previous, steps) >= 0
    return end + steps * np.where(goes_on, stride - 1, 0.0)[:, None]


def normalised(rows: Matrix) -> Matrix:
    """Each row at length 1, however large or small its values. A zero row stays zero."""
    if isinstance(rows, Sparse):
        return _normalised_sparse(rows)
    norms = _norms(rows)
    is_plain = (norms > _SMALLEST_PLAIN_NORM) & (norms < _LARGEST_PLAIN_NORM)
    if not is_plain.all():
        # Once a row's largest value is 1, only a zero row has a norm below 1.
        largest = np.abs(rows).max(axis=1, keepdims=True, initial=0)
        rows = rows / np.where(largest > 0, largest, 1)
        norms = _norms(rows).clip(min=1)
    return rows / np.sqrt(norms)[:, None]


def coordinates(rows: Matrix) -> Array:
    """Dense rows with the same distances between them, in no more columns than there are rows.

    Distances depend only on the products between rows, and the rows of the Cholesky factor of
    those products have the same ones.
    """
    if not isinstance(rows, Sparse):
        return np.asarray(rows)
    products = (rows.csr @ rows.csr.T).toarray()
    diagonal = rows.norms * (1 + _DIAGONAL_SHARE) + _SMALLEST_DIAGONAL
    np.fill_diagonal(products, diagonal)
    factor = in_lanes(np.zeros_like(products))
    _cholesky(products, factor)
    return factor


def _norms(rows: Array) -> Array:
    """The squared length of each row."""
    return np.asarray(np.einsum("ij,ij->i", rows, rows))


def _normalised_sparse(rows: Sparse) -> Sparse:
    """Divide each row by its largest value first, so that its norm cannot overflow or vanish."""
    owners = rows.owners
    largest = np.full(len(rows), _SMALLEST_DOUBLE)
    np.maximum.at(largest, owners, np.abs(rows.values))
    scaled = rows.with_values(rows.values / largest[owners])
    lengths = np.sqrt(scaled.norms.clip(min=1))
    return scaled.with_values(scaled.values / lengths[owners])


@kernel
def _cholesky(
    products: Array,  # (n, n), read
    factor: Array,  # (n, n rounded up to whole lanes), zeros whose lower triangle is written
) -> None:
    """Cholesky's method. LAPACK's would round differently with each count of threads."""
    for row in range(len(products)):
        for column in range(row + 1):
            # The last set of lanes may pass `column`, where this row still holds zeros.
            total = lanes.repeat(0.0)
            for start in range(0, column, DOUBLES):
                left = lanes.load(factor, row, start)
                right = lanes.load(factor, column, start)
                total = lanes.add_product(total, left, right)
            remainder = products[row, column] - lanes.lane_sum(total)
            if column < row:
                factor[row, column] = remainder / factor[column, column]
            else:
                factor[row, column] = max(remainder, _SMALLEST_DIAGONAL) ** 0.5
