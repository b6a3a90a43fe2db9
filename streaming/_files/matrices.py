"""Arrow's columns, of numbers and of vectors, as NumPy matrices."""

from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from trimstream.core._seam import Array

from .table import Table

# Lists are vectors if this share of them has one length. A higher share would lose a column to a
# few broken rows, and a lower one would take lists of tags or events for vectors.
_MIN_SHARE_OF_ONE_LENGTH = 0.75


def matrix_of(columns: Sequence[pa.ChunkedArray]) -> Array:
    """Columns of doubles, side by side. A null becomes NaN."""
    table = pa.table(list(columns), names=[str(position) for position in range(len(columns))])
    if len(table) == 0:
        return np.empty((0, len(columns)))
    batch = table.combine_chunks().to_batches()[0]
    return batch.to_tensor(null_to_nan=True).to_numpy()


def usual_length(lengths: Sequence[int]) -> int:
    """The length of a column's vectors, if most of its lists have one; otherwise 0."""
    if not lengths:
        return 0
    [(length, count)] = Counter(lengths).most_common(1)
    if length > 1 and count >= _MIN_SHARE_OF_ONE_LENGTH * len(lengths):
        return length
    return 0


def assembled(
    table: Table,
    cells: pa.Table,
    columns: Sequence[Hashable],
    as_doubles: Callable[[Any], pa.ChunkedArray],
) -> Array:
    """These columns of typed cells, as one matrix.

    An integer names a place in the table's vector. `as_doubles` gives any other column by its name.
    """
    places = [name for name in columns if isinstance(name, int)]
    scalars = [as_doubles(name) for name in columns if not isinstance(name, int)]
    if not places:
        return matrix_of(scalars)
    length = table.vector_lengths[table.vector]
    vectors = _vectors_as_rows(cells[table.vector], length)
    if not scalars:
        if places == list(range(length)):
            return vectors  # This usual case needs no copy.
        return vectors[:, places]
    matrix = np.empty((len(cells), len(columns)))
    is_place = np.array([isinstance(name, int) for name in columns])
    matrix[:, is_place] = vectors[:, places]
    matrix[:, ~is_place] = matrix_of(scalars)
    return matrix


def _vectors_as_rows(column: pa.ChunkedArray, length: int) -> Array:
    """Lists as rows, in their own precision. A null is all gaps, and another length is bad."""
    lists = column.combine_chunks()
    has_length = pc.equal(pc.list_value_length(lists), length).fill_null(False)
    values = lists.filter(has_length).flatten().to_numpy(zero_copy_only=False)
    good_rows = values.reshape(-1, length)
    if len(good_rows) == len(lists):
        return np.asarray(good_rows)
    narrowest_float = np.result_type(good_rows, np.float16)
    rows = np.full((len(lists), length), np.nan, narrowest_float)
    rows[lists.is_valid().to_numpy(zero_copy_only=False)] = np.inf
    rows[has_length.to_numpy(zero_copy_only=False)] = good_rows
    return rows
