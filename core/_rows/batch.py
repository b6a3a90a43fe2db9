"""Many rows as the user gave them: arrays and data frames become matrices with named columns."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np
import scipy.sparse

from .._kernels.forms import Matrix, dense
from .._kernels.jit import Array
from .._kernels.sparse import Sparse
from .frames import as_frame, contents
from .messages import mismatch
from .values import (
    DENSE_WIDTH,
    MAX_COLUMNS,
    MAX_FEATURES,
    NO_VALUE,
    NUMBER_KINDS,
    BadRowError,
    as_floats,
    as_matrix,
    check_width,
    value_fault,
)

Names = tuple[Hashable, ...]

# How many values are converted at once, which is 8 MiB of doubles. Larger slices take more memory
# beside the user's batch, and smaller ones take more calls.
_SLICE_VALUES = 2**20
# A narrower row counts as this wide in a slice, because the work on a slice also takes memory for
# each row, such as its label and its distance.
_MIN_SLICE_WIDTH = 32
# The non-zeros of a dense batch are counted in this many rows. A rough figure is enough, and an
# exact one would take a pass over the batch.
_DEPTH_ROWS = 64


class Batch(NamedTuple):
    """Rows whose values are still unchecked. `Features.checked` lets them in."""

    matrix: Matrix
    names: Names  # of the matrix's columns
    frame: nw.DataFrame[Any] | None = None  # the data frame that the rows came in, if any
    # Whether columns may come and go, as a dict's keys and a bag of words do.
    open_ended: bool = False
    # For a part of a batch: where each row stood in the whole, so that an error can name it.
    # It is a range or an array, and None for a whole batch.
    places: Any = None
    # The width of a sparse matrix that has too many columns to name them all, and otherwise 0.
    # Only the columns in use are then held, and each is named by its position in that matrix.
    n_columns: int = 0
    takes_gaps: bool = False  # whether NaN is a gap, and not a bad value

    @classmethod
    def of(cls, X: Any, missing: str | None = None) -> Batch:
        """From an array, a sparse matrix, a data frame, or a list of rows.

        `missing` is the option of the model that the rows are for.
        """
        if missing and is_list_of_dicts(X):
            return cls._of_dicts_with_gaps(X, missing)
        if missing:
            return cls.of(X)._replace(takes_gaps=True)
        if isinstance(X, Batch):
            return X
        if scipy.sparse.issparse(X):
            return cls._of_sparse(X)
        if is_list_of_dicts(X):
            return cls.of_dicts(X)
        frame = as_frame(X)
        if frame is None:
            return cls._of_array(X)
        matrix, open_ended = contents(frame)
        return cls(matrix, tuple(frame.columns), frame, open_ended)

    @classmethod
    def fitting(cls, X: Any, names: Sequence[Hashable] = (), missing: str | None = None) -> Batch:
        """A batch for a model that has these features, or has none yet.

        A frame's columns are matched by name if it has any of the names. Other columns are matched
        by position, unless the batch is open-ended.
        """
        try:
            batch = cls.of(X, missing)
        except nw.exceptions.DuplicateError:  # names that repeat cannot tell the columns apart
            batch = cls.of(cls._of_array(X), missing)
        if batch.size and not batch.width:
            raise ValueError("the rows have no columns")
        if not names or batch.names == names or batch.open_ended:
            return batch
        matched_by_name = batch.frame is not None and not set(names).isdisjoint(batch.names)
        if not matched_by_name:
            return _named_by_position(batch, names)
        if set(names) != set(batch.names) and missing != "absent":
            raise ValueError(mismatch(names, batch.names))
        return batch

    @classmethod
    def of_dicts(cls, rows: Sequence[Mapping[Any, Any]]) -> Batch:
        """A sparse batch, with a column for each key in the order that the keys first appear."""
        keys = list(chain.from_iterable(rows))
        row_starts = np.cumsum([0, *map(len, rows)])
        column_of = {name: column for column, name in enumerate(dict.fromkeys(keys))}
        given_values = chain.from_iterable(row.values() for row in rows)
        values = as_floats(np.fromiter(given_values, object))
        columns = np.fromiter(map(column_of.__getitem__, keys), np.int32, len(keys))
        as_given = Sparse.of_parts(values, columns, row_starts, len(column_of))
        matrix = Sparse.of(as_given.csr)  # this sorts each row's columns, and drops zeros
        return cls(matrix, tuple(column_of), open_ended=True)

    @classmethod
    def _of_dicts_with_gaps(cls, rows: Sequence[Mapping[Any, Any]], missing: str) -> Batch:
        """A dense batch, since the sparse form cannot tell an absent key from a 0."""
        names = tuple(dict.fromkeys(chain.from_iterable(rows)))
        check_width(len(names))
        values = (row.get(name) for row in rows for name in names)
        matrix = np.fromiter(values, object).reshape(len(rows), len(names))
        if missing == "nan":  # an absent key is 0, but that gives no value to a row that has none
            has_a_value = ~np.isnan(as_floats(matrix)).all(axis=1, keepdims=True)
            absent = np.array([[name not in row for name in names] for row in rows], bool)
            matrix[absent & has_a_value] = 0.0
        return cls(matrix, names, open_ended=True, takes_gaps=True)

    @classmethod
    def _of_array(cls, X: Any) -> Batch:
        matrix = as_matrix(X)
        n_rows, width = matrix.shape
        if n_rows and not width:
            raise ValueError("the rows have no columns")
        return cls(matrix, tuple(range(width)))

    @classmethod
    def _of_sparse(cls, X: Any) -> Batch:
        if X.ndim != 2 or X.dtype.kind not in NUMBER_KINDS:
            raise ValueError(f"expected a 2-D matrix of real numbers, not {X.shape} of {X.dtype}")
        rows = Sparse.of(X)
        width = X.shape[1]
        if width <= MAX_FEATURES:
            return cls(rows, tuple(range(width)))
        if width > MAX_COLUMNS:
            raise ValueError(f"{width:,} columns are past the limit of {MAX_COLUMNS:,}")
        columns_in_use, compact_rows = rows.compacted()
        return cls(compact_rows, tuple(columns_in_use), n_columns=width)

    @property
    def size(self) -> int:
        """The number of rows."""
        return len(self.matrix)

    @property
    def width(self) -> int:
        """The number of columns that the user gave, whether or not they are in use."""
        return self.n_columns or len(self.names)

    @property
    def depth(self) -> float:
        """About how many non-zeros each row has."""
        if isinstance(self.matrix, Sparse):
            return len(self.matrix.values) / self.size
        first_rows = as_floats(self.matrix[:_DEPTH_ROWS])
        return np.count_nonzero(first_rows) / len(first_rows)

    def only(self, rows: slice | Array) -> Batch:
        """The rows of a slice, or those at these positions."""
        places = range(self.size) if self.places is None else self.places
        if isinstance(places, range) and not isinstance(rows, slice):
            places = rows + places.start  # an array cannot index a range
        else:
            places = places[rows]
        # The frame has all the rows, so it does not describe a part.
        return self._replace(matrix=self.matrix[rows], frame=None, places=places)

    def row_as_given(self, position: int) -> Array | dict[Hashable, Any]:
        """A copy of one row to show to the user: a dict for a frame's, and otherwise an array.

        A sparse row that is too wide to be dense comes as a dict of its non-zeros.
        """
        values: Array = dense(self.matrix[position : position + 1])[0].copy()
        if isinstance(self.matrix, Sparse) and self.width > MAX_FEATURES:
            return {self.names[column]: values[column] for column in np.flatnonzero(values)}
        if self.frame is not None:
            return dict(zip(self.names, values.tolist(), strict=True))
        return values

    def slices(self) -> list[slice]:
        """Parts that are small enough to convert at once."""
        if isinstance(self.matrix, Sparse) and self.width > DENSE_WIDTH:
            values_per_row = DENSE_WIDTH  # the width says little about the size of such a row
        else:
            values_per_row = max(len(self.names), _MIN_SLICE_WIDTH)
        n_rows = _SLICE_VALUES // values_per_row
        return [slice(start, start + n_rows) for start in range(0, self.size, n_rows)]

    def valid_rows(self) -> Array:
        """Whether each row has only finite numbers. If gaps are taken, it needs just one."""
        if not self.takes_gaps:
            return ~self._rows_with_any(lambda values: ~np.isfinite(values))
        if isinstance(self.matrix, Sparse):  # the values that it leaves out are zeros
            gap_rows = self.matrix.owners[np.isnan(self.matrix.values)]
            has_a_value = np.bincount(gap_rows, minlength=self.size) < self.width
        else:
            has_a_value = self._rows_with_any(np.isfinite)
        return has_a_value & ~self._rows_with_any(np.isinf)

    def filled_rows(self) -> Array:
        """Whether each row has a value other than 0."""
        return self._rows_with_any(lambda values: values != 0)

    def faults(self) -> Iterator[tuple[int, str]]:
        """Each bad row's place in the whole batch, and what is wrong with its first bad value."""
        for position in np.flatnonzero(~self.valid_rows()).tolist():
            bad_row = self.only(slice(position, position + 1))
            values = dense(bad_row.matrix)[0]
            floats = as_floats(values)
            bad_columns = np.flatnonzero(
                np.isinf(floats) if self.takes_gaps else ~np.isfinite(floats)
            )
            fault = NO_VALUE
            if len(bad_columns):
                fault = value_fault(self.names[bad_columns[0]], values[bad_columns[0]])
            yield int(bad_row.places[0]), fault

    def check_valid(self) -> None:
        """Raise for the first row that is not valid."""
        first_fault = next(self.faults(), None)
        if first_fault is not None:
            place, fault = first_fault
            raise BadRowError(f"row {place}: {fault}")

    def _rows_with_any(self, test: Callable[[Array], Array]) -> Array:
        """Whether each row has a value that passes `test`. A sparse row's zeros are not tested."""
        has_any = np.zeros(self.size, bool)
        if isinstance(self.matrix, Sparse):
            passed = test(self.matrix.values)
            has_any[self.matrix.owners[passed]] = True
            return has_any
        for part in self.slices():
            passed = test(as_floats(self.matrix[part]))
            if passed.any():  # this is much faster than asking row by row, and often says no
                has_any[part] = passed.any(axis=1)
        return has_any


def is_list_of_dicts(X: Any) -> bool:
    if not isinstance(X, list | tuple) or not X:
        return False
    return all(isinstance(row, Mapping) for row in X)


def _named_by_position(batch: Batch, names: Sequence[Hashable]) -> Batch:
    """The same rows, where the user's column i has the name `names[i]`."""
    if batch.width != len(names):
        raise ValueError(f"expected {len(names)} columns, got {batch.width}")
    positions: Any = batch.names if batch.n_columns else range(batch.width)
    new_names = tuple(names[position] for position in positions)
    # `n_columns` says that the names are positions, which stays true only for a range.
    n_columns = batch.n_columns if isinstance(names, range) else 0
    return batch._replace(names=new_names, n_columns=n_columns)
