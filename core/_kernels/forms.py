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


def join_rows(parts: Sequence[Matrix], width: int = 0, dtype: Any = np.float64) -> Matrix:
    """Stack matrices. One that was made before a feature appeared has zeros there."""
    width = width or max((part.shape[1] for part in parts), default=0)
    if any(isinstance(part, Sparse) for part in parts):
        return Sparse.joined(parts, width)
    out, start = np.empty((sum(map(len, parts)), width), dtype), 0
    for part in parts:
        copy_into(out[start : start + len(part)], widen(part, width))
        start += len(part)
    return frozen(out)


def widen(rows: Matrix, width: int) -> Matrix:
    if isinstance(rows, Sparse):
        return rows.widened(width)
    return rows if rows.shape[1] == width else np.pad(rows, [(0, 0), (0, width - rows.shape[1])])


def dense(rows: Matrix) -> Array:
    return np.asarray(rows.csr.toarray() if isinstance(rows, Sparse) else rows)


def paired_distances(rows: Matrix, others: Matrix) -> Array:
    """The squared distance from each row to its counterpart."""
    if isinstance(rows, Sparse):
        return Sparse(rows.csr - others.csr).norms
    offsets = rows - others
    return np.asarray(np.einsum("ij,ij->i", offsets, offsets))


def beyond(start: Matrix, end: Matrix, stride: float) -> Matrix:
    """`stride` times as far as `end`. Sparse rows stop there, or they would keep stale columns."""
    return end if stride == 1 or isinstance(end, Sparse) else start + stride * (end - start)


def normalised(rows: Matrix) -> Matrix:
    """Each row at length 1, however large or small its values. A zero row stays zero."""
    if isinstance(rows, Sparse):
        owners, largest = rows.owners, np.full(len(rows), 5e-324)
        np.maximum.at(largest, owners, np.abs(rows.values))
        rows = rows.with_values(rows.values / largest[owners])
        return rows.with_values(rows.values / np.sqrt(rows.norms.clip(1))[owners])
    norms = np.einsum("ij,ij->i", rows, rows)
    if not ((norms > 1e-30) & (norms < 1e30)).all():
        largest = np.abs(rows).max(axis=1, keepdims=True, initial=0)
        rows = rows / np.where(largest > 0, largest, 1)
        norms = np.einsum("ij,ij->i", rows, rows).clip(1)
    return rows / np.sqrt(norms)[:, None]


def coordinates(rows: Matrix) -> Array:
    """Dense rows with the same distances between them, in no more columns than there are rows."""
    if not isinstance(rows, Sparse):
        return np.asarray(rows)
    products = (rows.csr @ rows.csr.T).toarray()
    np.fill_diagonal(products, rows.norms * (1 + 1e-9) + 1e-300)
    _factor(products, out := in_lanes(np.zeros_like(products)))
    return out


@kernel
def _factor(products: Array, out: Array) -> None:
    """Cholesky's method. LAPACK's would round by its count of threads."""
    for row in range(len(products)):
        for column in range(row + 1):
            total = lanes.repeat(0.0)
            for at in range(0, column, DOUBLES):
                total = lanes.add_product(
                    total, lanes.load(out, row, at), lanes.load(out, column, at)
                )
            rest = products[row, column] - lanes.lane_sum(total)
            out[row, column] = (
                rest / out[column, column] if column < row else max(rest, 1e-300) ** 0.5
            )
