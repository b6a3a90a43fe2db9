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
from .messages import mismatch, value_fault
from .values import DENSE_WIDTH, MAX_COLUMNS, MAX_FEATURES, as_floats, as_matrix

Names = tuple[Hashable, ...]

_SLICE_VALUES = 2**20


class Batch(NamedTuple):
    """Rows whose values are still unchecked. `Features.checked` lets them in."""

    matrix: Matrix
    names: Names
    frame: nw.DataFrame[Any] | None = None
    open_ended: bool = False  # one-hot and bag-of-words columns come and go, as a dict's keys do
    places: Any = None  # for a part of a batch: where its rows stood, for errors to name
    n_columns: int = 0  # of a very wide sparse matrix, of which only the columns in use are named

    @classmethod
    def of(cls, X: Any) -> Batch:
        if isinstance(X, Batch):
            return X
        if scipy.sparse.issparse(X):
            return cls._of_sparse(X)
        if isinstance(X, list | tuple) and X and all(isinstance(row, Mapping) for row in X):
            return cls.of_dicts(X)
        if (frame := as_frame(X)) is None:
            return cls._of_array(X)
        matrix, open_ended = contents(frame)
        return cls(matrix, tuple(frame.columns), frame, open_ended)

    @classmethod
    def fitting(cls, X: Any, names: Sequence[Hashable] = ()) -> Batch:
        """Columns that go by name if they have some of these names, and otherwise by position."""
        try:
            batch = cls.of(X)
        except nw.exceptions.DuplicateError:
            batch = cls._of_array(X)
        if batch.size and not batch.names and not batch.n_columns:
            raise ValueError("the rows have no columns")
        if not names or batch.names == names or batch.open_ended:
            return batch
        if batch.frame is not None and not set(names).isdisjoint(batch.names):
            if set(names) != set(batch.names):
                raise ValueError(mismatch(names, batch.names))
            return batch
        if batch.width != len(names):
            raise ValueError(f"expected {len(names)} columns, got {batch.width}")
        places: Any = batch.names if batch.n_columns else range(batch.width)
        own = tuple(names[place] for place in places)
        return batch._replace(names=own, n_columns=batch.n_columns * isinstance(names, range))

    @classmethod
    def of_dicts(cls, rows: Sequence[Mapping[Any, Any]]) -> Batch:
        keys, starts = list(chain.from_iterable(rows)), np.cumsum([0, *map(len, rows)])
        places = {name: place for place, name in enumerate(dict.fromkeys(keys))}
        values = as_floats(np.fromiter(chain.from_iterable(row.values() for row in rows), object))
        columns = np.fromiter(map(places.__getitem__, keys), np.int32, len(keys))
        matrix = Sparse.of(Sparse.of_parts(values, columns, starts, len(places)).csr)
        return cls(matrix, tuple(places), open_ended=True)

    @classmethod
    def _of_array(cls, X: Any) -> Batch:
        matrix = as_matrix(X)
        if len(matrix) and not matrix.shape[1]:
            raise ValueError("the rows have no columns")
        return cls(matrix, tuple(range(matrix.shape[1])))

    @classmethod
    def _of_sparse(cls, X: Any) -> Batch:
        if X.ndim != 2 or X.dtype.kind not in "fiub":
            raise ValueError(f"expected a 2-D matrix of real numbers, not {X.shape} of {X.dtype}")
        rows, width = Sparse.of(X), X.shape[1]
        if width <= MAX_FEATURES:
            return cls(rows, tuple(range(width)))
        if width > MAX_COLUMNS:
            raise ValueError(f"{width:,} columns are past the limit of {MAX_COLUMNS:,}")
        used, rows = rows.compacted()
        return cls(rows, tuple(used), n_columns=width)

    @property
    def size(self) -> int:
        return len(self.matrix)

    @property
    def width(self) -> int:
        return self.n_columns or len(self.names)

    @property
    def depth(self) -> float:
        """About how many non-zeros each row has."""
        if isinstance(self.matrix, Sparse):
            return len(self.matrix.values) / self.size
        return np.count_nonzero(as_floats(self.matrix[:64])) / min(self.size, 64)

    def only(self, rows: slice | Array) -> Batch:
        """The rows of a slice, or those at these positions."""
        places = range(self.size) if self.places is None else self.places
        if not isinstance(rows, slice) and isinstance(places, range):
            places = rows + places.start
        else:
            places = places[rows]
        return Batch(self.matrix[rows], self.names, None, self.open_ended, places, self.n_columns)

    def slices(self) -> list[slice]:
        """Parts that are small enough to convert at once."""
        sparse = isinstance(self.matrix, Sparse) and self.width > DENSE_WIDTH
        step = _SLICE_VALUES // (DENSE_WIDTH if sparse else max(len(self.names), 32))
        return [slice(start, start + step) for start in range(0, self.size, step)]

    def valid_rows(self) -> Array:
        return ~self._rows_with(lambda values: ~np.isfinite(values))

    def filled_rows(self) -> Array:
        """Whether each row has a value other than 0."""
        return self._rows_with(lambda values: values != 0)

    def faults(self) -> Iterator[tuple[int, str]]:
        """Each bad row's place, and what is wrong with it."""
        for row in np.flatnonzero(~self.valid_rows()).tolist():
            part = self.only(slice(row, row + 1))
            values = dense(part.matrix)[0]
            column = int(np.isfinite(as_floats(values)).argmin())
            yield int(part.places[0]), value_fault(self.names[column], values[column])

    def _rows_with(self, test: Callable[[Array], Array]) -> Array:
        found = np.zeros(self.size, bool)
        if isinstance(self.matrix, Sparse):
            found[self.matrix.owners[test(self.matrix.values)]] = True
            return found
        for part in self.slices():
            if (passed := test(as_floats(self.matrix[part]))).any():
                found[part] = passed.any(axis=1)
        return found
